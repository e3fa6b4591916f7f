"""From a request to its result, and to a stored one."""

from dataclasses import replace
from typing import Any

from fmmd_spark.api.group_selections import GroupSelections
from fmmd_spark.api.request import Others, Request
from fmmd_spark.api.table_result import TableResult
from fmmd_spark.api.table_selection import TableSelection
from fmmd_spark.api.thinned_table import ThinnedTable
from fmmd_spark.errors import FmmdError, InputError
from fmmd_spark.spark.failures import explained
from fmmd_spark.spark.locations import Location
from fmmd_spark.spark.write.history import History, Overtaken
from fmmd_spark.spark.write.stored import Plan
from fmmd_spark.stages import log

_ATTEMPTS = 5


def selected(request: Request, avoid: Any, exclude: Any) -> TableResult:
    return _selected(request, Others(request.rows_to_avoid(avoid), request.rows_to_exclude(exclude)))


def selected_and_stored(request: Request, avoid: str | None, exclude: Any, plan: Plan) -> TableResult:
    """The destination is checked before the input is read. `avoid` and `exclude` may be the output itself.

    They then mean its earlier runs, and if another run lands meanwhile, this one selects again.
    """
    with request.stages("check", f"checking {plan.output.location}"):
        plan.check()
    notes: list[str] = []
    for _ in range(_ATTEMPTS):
        others, history = others_of_job(request, avoid, exclude, plan)
        result = _selected(request, others)
        try:
            with request.stages("write", f"writing run {plan.run_id!r}"):
                result._store(plan, history, notes)
            return result
        except Overtaken as error:
            result.release()
            log.info("write: %s Selecting again.", error)
            notes = [f"{error} So it selected again, and avoids that run too."]
    raise FmmdError(
        f"Other runs were stored in {plan.output.location} each of the {_ATTEMPTS} times that this one selected, so "
        "its picks could repeat theirs. Nothing was written. Run it again, or let fewer runs go at once."
    )


def others_of_job(
    request: Request, avoid: str | None, exclude: Any, plan: Plan | None
) -> tuple[Others, History | None]:
    """And the output's history, if one of them is that."""
    avoids_own, excludes_own = (plan is not None and _is_output(plan, place) for place in (avoid, exclude))
    history, earlier = None, None
    if plan is not None and (avoids_own or excludes_own):
        history = History.of(plan.output.spark, plan.output.location, plan.run_id)
        history, earlier = replace(history, goes_by_features=avoids_own, goes_by_ids=excludes_own), history.earlier
    to_avoid = earlier if avoids_own else request.rows_to_avoid(avoid)
    return Others(to_avoid, earlier if excludes_own else request.rows_to_exclude(exclude)), history


def _selected(request: Request, others: Others) -> TableResult:
    if request.options.thins:
        return ThinnedTable(request, others)
    if request.options.by:
        return GroupSelections(request, others)
    return TableSelection(request, others)


def _is_output(plan: Plan, place: Any) -> bool:
    if not isinstance(place, str):
        return False
    with explained(f"Cannot read {place}", InputError):
        return plan.output.place.is_same(Location.of(place))
