"""Running a request on Spark, and making its result."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from pyspark.sql import DataFrame

from fmmd_spark.api.request import Others, Request
from fmmd_spark.api.table_results import GroupSelections, TableResult, TableSelection, ThinnedTable
from fmmd_spark.core.errors import InputError, in_avoid, listing
from fmmd_spark.dataframe.avoided import AvoidedTable
from fmmd_spark.dataframe.each import EachGroup
from fmmd_spark.dataframe.matching import in_both
from fmmd_spark.dataframe.materialised import MaterialisedTable
from fmmd_spark.dataframe.table import FrameTable
from fmmd_spark.dataframe.thinned import ThinnedFrames
from fmmd_spark.pipeline.options import TableOptions
from fmmd_spark.pipeline.plan import check_options
from fmmd_spark.pipeline.sequence import run
from fmmd_spark.pipeline.task import Outcome
from fmmd_spark.results.result import announce

_IDS_NAMED = 5


def run_on_table(data: Any, options: TableOptions, avoid: Any, exclude: Any = None) -> Any:
    """Open the table and the other rows, and give the result that the options ask for."""
    request = Request(data, options)
    others = Others(request.rows_to_avoid(avoid), request.rows_to_exclude(exclude))
    return request.run_with_retries(partial(run_request, request, others))


def run_request(request: Request, others: Others) -> TableResult:
    with request.reading(*others.avoid.values()):
        table = request.table_to_pick_from(others)
        to_avoid = request.tables_to_avoid(others)
        if request.objective.on_executors:
            return _thin(request, others, table, to_avoid)
        if request.options.by:
            return _select_in_groups(request, others, table, to_avoid)
        return _select(request, others, table, to_avoid)


def _select(request: Request, others: Others, table: FrameTable, to_avoid: dict[str, FrameTable]) -> TableSelection:
    outcome = run(request.task(table, to_avoid))
    with request.stages("fetch", f"assembling the {outcome.figures['k']:,} rows"):
        picks, id_column = table.whole_rows.on_driver(outcome.rows.rows)
    ids = None if id_column is None else id_column.column(0)
    warnings = list(table.warnings_about(picks, ids))
    if ids is not None:
        outcome = replace(outcome, figures=outcome.figures | {"ids": ids})
    if ids and others.avoid:
        warnings += _avoided_ids(request, others, picks.frame())
    return TableSelection(_announce(outcome, request, others, warnings), request, picks, id_column)


def _select_in_groups(
    request: Request, others: Others, table: FrameTable, to_avoid: dict[str, FrameTable]
) -> GroupSelections:
    check_options(request.task(table, to_avoid))
    each = EachGroup(table, request.options, to_avoid)
    warnings = each.check_whole_table()
    with request.stages("select", "selecting from each group"):
        frames = each.split(request.workspace.materialise(each.frame))
        figures, remarks = frames.totals()
    warnings += _avoided_ids(request, others, frames.picks)
    figures["parameters"] = request.options.parameters()
    outcome = Outcome(request.objective, request.options, figures, frames, remarks=remarks)
    return GroupSelections(_announce(outcome, request, others, warnings), request)


def _thin(request: Request, others: Others, table: FrameTable, to_avoid: dict[str, FrameTable]) -> ThinnedTable:
    workspace = request.workspace_of_any_size()
    with request.stages("copy", "copying the input, so that it cannot change"):
        copy = MaterialisedTable(table, request.options.by, workspace)
    avoided = {}
    for position, (name, other) in enumerate(to_avoid.items()):
        with in_avoid(name, to_avoid):
            avoided[name] = AvoidedTable(other, position, copy)
    outcome = run(request.task(copy, avoided))
    frames = ThinnedFrames(copy, avoided, outcome.rows, outcome.figures["input_rows"], table.space)
    if request.options.k is None:
        outcome = replace(outcome, figures=outcome.figures | _count_dropped(request, frames, outcome))
    return ThinnedTable(_announce(outcome, request, others, copy.warnings()), request, frames)


def _count_dropped(request: Request, frames: ThinnedFrames, outcome: Outcome) -> dict[str, Any]:
    across, by_source = 0, dict.fromkeys(frames.avoided, 0)
    if outcome.figures["thinned_rows"] and request.options.labels:
        with request.stages("labels", "counting the rows that were dropped for one of another label"):
            across = frames.count_across_labels()
    if outcome.figures["thinned_rows"] and frames.avoided:
        with request.stages("sources", "counting the rows that were dropped for each source to avoid"):
            by_source = frames.count_by_source()
    return {"across_labels": across, "by_source": by_source}


def _announce(outcome: Outcome, request: Request, others: Others, warnings: Iterable[str]) -> Outcome:
    """Add where the rows came from."""
    parameters = dict(outcome.figures["parameters"])
    for role, sources in (("avoid", list(others.avoid.values())), ("exclude", list(filter(None, [others.exclude])))):
        parameters[f"{role}_source"] = _one_or_all([source.name for source in sources])
        parameters[f"{role}_version"] = _one_or_all([source.version for source in sources])
    source = request.source
    warnings = [*request.table.decoder.warnings, *warnings]
    return announce(
        outcome, request.stages, warnings, parameters=parameters, source=source.name, source_version=source.version
    )


def _one_or_all(values: list[Any]) -> Any:
    return values if len(values) > 1 else next(iter(values), None)


def _avoided_ids(request: Request, others: Others, picks: DataFrame) -> Iterator[str]:
    """Warn if rows to avoid are among the picks, as their features have changed."""
    options = request.options
    ids = []
    for source in others.avoid.values() if options.id_col is not None else ():
        with suppress(InputError):  # it has no such column
            both = in_both(picks, source.df, [str(options.id_col), *options.by])
            ids += [value for (value,) in both.limit(len(options.keep) + _IDS_NAMED).collect()]
    if ids := [value for value in ids if str(value) not in map(str, options.keep)]:
        yield (
            f"Some picks have the id of a row in avoid, such as {listing(sorted(ids))}. avoid goes by features, "
            "which may have changed. To never pick an id again, give those rows as exclude."
        )
