"""Storing a job's run, where the rows that it avoids or excludes may be those of its own output."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pyspark.sql import DataFrame

from fmmd_spark.api.on_spark import run_request
from fmmd_spark.api.request import Others, Request
from fmmd_spark.api.table_results import TableResult
from fmmd_spark.core.errors import FmmdError, InputError, listing
from fmmd_spark.core.stages import log
from fmmd_spark.dataframe.matching import in_both
from fmmd_spark.io.delta.history import History, Overtaken
from fmmd_spark.io.delta.stored import WritePlan
from fmmd_spark.io.locations import Location
from fmmd_spark.io.sources import Source
from fmmd_spark.spark.failures import translate_errors

_ATTEMPTS = 5


def run_and_store(
    request: Request, avoid: list[str], exclude: Any, plan: WritePlan, before_storing: Callable[[TableResult], None]
) -> TableResult:
    """The destination is checked before the input is read. `avoid` and `exclude` may name the output itself.

    They then mean its earlier runs; and the later ones too, for a rerun whose picks change. If another run lands
    meanwhile, this one selects again.
    """
    with request.stages("check", f"checking {plan.output.location}"):
        plan.check()
    notes: list[str] = []
    for _ in range(_ATTEMPTS):
        output_in_use = OwnOutput.of(plan, avoid, exclude)
        result = run_request(request, output_in_use.others(request, avoid, exclude))
        history = output_in_use.history
        if history is not None and history.others is not None and not output_in_use.holds(request, result.ranked):
            log.info(
                "write: the picks of %r have changed. Selecting again, to keep off the later runs too.", plan.run_id
            )
            result.release()
            result = run_request(request, output_in_use.others(request, avoid, exclude, with_later=True))
            history = (
                history if output_in_use.holds(request, result.ranked) else replace(history, outdated=history.followers)
            )
        if history is not None and history.outdated:
            notes.append(
                f"A rerun of {plan.run_id!r} has changed its picks. The later runs {listing(history.outdated)} avoided "
                "or excluded the old picks, so they may have left out rows that they could now take. Nothing in the "
                "table is repeated. To bring those runs up to date, rerun them in that order."
            )
        result._figures["warnings"] += notes
        before_storing(result)
        try:
            with request.stages("write", f"writing run {plan.run_id!r}"):
                result._store(plan, history)
            return result
        except Overtaken as error:
            result.release()
            log.info("write: %s Selecting again.", error)
            notes = [f"{error} So it selected again, and avoids that run too."]
    raise FmmdError(
        f"Other runs were stored in {plan.output.location} each of the {_ATTEMPTS} times that this one selected, so "
        "its picks could repeat theirs. Nothing was written. Run it again, or let fewer runs go at once."
    )


@dataclass(frozen=True)
class OwnOutput:
    """How a job keeps off the picks of its other runs."""

    avoids: Sequence[str] = ()  # those of the places to avoid that are the output
    excludes: bool = False
    history: History | None = None  # if it does either

    @staticmethod
    def of(plan: WritePlan | None, avoid: list[str], exclude: Any) -> "OwnOutput":
        avoids = [place for place in avoid if plan is not None and _is_output(plan, place)]
        excludes = plan is not None and _is_output(plan, exclude)
        if plan is None or not (avoids or excludes):
            return OwnOutput()
        return OwnOutput(avoids, excludes, History.of(plan.output.spark, plan.output.location, plan.run_id))

    def others(self, request: Request, avoid: list[str], exclude: Any, with_later: bool = False) -> Others:
        picks = None if self.history is None else self.history.others if with_later else self.history.earlier
        to_avoid = request.rows_to_avoid([picks if place in self.avoids else place for place in avoid])
        return Others(to_avoid, picks if self.excludes else request.rows_to_exclude(exclude))

    def holds(self, request: Request, picks: DataFrame) -> bool:
        """Whether the run has these picks already, as far as other runs can tell."""
        assert self.history is not None and self.history.replaced is not None
        stored = self.history.replaced
        with translate_errors(f"Cannot read {stored.name}"):
            has_features = not self.avoids or _have_same_features(request, Source(picks), stored)
            return has_features and (not self.excludes or _have_same_ids(request, picks, stored.df))


def _have_same_features(request: Request, first: Source, second: Source) -> bool:
    def features(source: Source) -> DataFrame:
        table = request.table_of(source)
        (keys,) = table.used.columns.find(by=request.options.by)
        sent, unpack = table.used.project()
        columns = [*(named.column for named in keys), *(sent[name] for name in unpack.feature_columns)]
        return table.used.select({str(position): column for position, column in enumerate(columns)})

    new, old = features(first), features(second)
    return new.exceptAll(old).union(old.exceptAll(new)).isEmpty()


def _have_same_ids(request: Request, first: DataFrame, second: DataFrame) -> bool:
    return first.count() == second.count() == in_both(first, second, [request.options.id_col or ""]).count()


def _is_output(plan: WritePlan, place: Any) -> bool:
    if not isinstance(place, str):
        return False
    with translate_errors(f"Cannot read {place}", InputError):
        return plan.output.place.is_same(Location.of(place))
