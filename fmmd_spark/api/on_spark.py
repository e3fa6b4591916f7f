"""From a request to its result, and to a stored one."""

from typing import Any

from fmmd_spark.api.group_selections import GroupSelections
from fmmd_spark.api.request import Request
from fmmd_spark.api.table_result import TableResult
from fmmd_spark.api.table_selection import TableSelection
from fmmd_spark.api.thinned_table import ThinnedTable
from fmmd_spark.errors import FmmdError, InputError
from fmmd_spark.spark.failures import explained
from fmmd_spark.spark.locations import Location
from fmmd_spark.spark.read.sources import Source
from fmmd_spark.spark.write.history import History, Overtaken
from fmmd_spark.spark.write.stored import Plan
from fmmd_spark.stages import log

_ATTEMPTS = 5


def selected(request: Request, avoid: Any) -> TableResult:
    return _selected(request, request.rows_to_avoid(avoid))


def selected_and_stored(request: Request, avoid: str | None, plan: Plan) -> TableResult:
    """The destination is checked before the input is read. `avoid` may be the output itself."""
    with request.stages("check", f"checking {plan.output.location}"):
        plan.check()
    if avoid is not None and _is_output(plan, avoid):
        return _after_earlier_runs(request, plan)
    result = selected(request, avoid)
    with request.stages("write", f"writing run {plan.run_id!r}"):
        result._store(plan, None, [])
    return result


def _selected(request: Request, avoid: Source | None) -> TableResult:
    if request.options.thins:
        return ThinnedTable(request, avoid)
    if request.options.by:
        return GroupSelections(request, avoid)
    return TableSelection(request, avoid)


def _is_output(plan: Plan, place: str) -> bool:
    with explained(f"Cannot read {place}", InputError):
        return plan.output.place.is_same(Location.of(place))


def _after_earlier_runs(request: Request, plan: Plan) -> TableResult:
    """Select and store rows that are far from the output's earlier runs, and again if another run lands meanwhile."""
    notes: list[str] = []
    for _ in range(_ATTEMPTS):
        history = History.of(plan.output.spark, plan.output.location, plan.run_id)
        result = _selected(request, history.earlier)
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
