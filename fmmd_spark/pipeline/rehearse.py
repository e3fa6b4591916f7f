"""A run up to the point where it would search: one pass that counts the rows, and the refusals that follow from it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from fmmd_spark.distance import METRICS, Space
from fmmd_spark.errors import NothingFits
from fmmd_spark.passes import Batch, RowCounts, Table
from fmmd_spark.passes.counting import Counting, Tally, merge_counts, of_usual_width, tally
from fmmd_spark.pipeline.describe import check_may_be_empty
from fmmd_spark.pipeline.objectives import objective_of
from fmmd_spark.pipeline.options import Options
from fmmd_spark.pipeline.plan import check_counted, k_for
from fmmd_spark.pipeline.record import LabelCount
from fmmd_spark.pipeline.run import limits_for
from fmmd_spark.pipeline.thin.run import goal_of
from fmmd_spark.problem import Limits, check_names


@dataclass(frozen=True)
class Rehearsal:
    rows: int
    dropped_rows: int
    remarks: list[str]
    excluded_rows: int = 0
    k: int | None = 0  # None where only the search can tell
    labels: list[LabelCount] = field(default_factory=list)  # with no picks
    has_quotas: bool = False
    repairs: list[str] = field(default_factory=list)


def rehearse(table: Table, space: Space, options: Options, in_groups: bool) -> Rehearsal:
    """in_groups: whether each group has a k and quotas of its own, so that the table has none."""
    try:
        counted = _counted(table, space, options)
        k, limits = (None, None) if in_groups else _asked(table, options, counted)
    except NothingFits as cause:
        if not in_groups:
            check_may_be_empty(options, cause)
        return Rehearsal(cause.rows, cause.dropped, [f"Nothing would be picked. {cause}"])
    repairs = check_names(options.quotas, counted.labels, table.label_names) if in_groups else []
    shown = limits or Limits.by_label(0 * counted.sizes, counted.sizes, counted.labels, repairs)
    rows, lower, upper = shown.totals(counted.sizes).tolist(), shown.lower.tolist(), shown.upper.tolist()
    return Rehearsal(
        counted.rows,
        counted.dropped_rows,
        remarks=[f"Would drop: {text}" for text in counted.dropped],
        excluded_rows=counted.excluded_rows,
        k=k,
        labels=[
            LabelCount(label, rows[i], 0, lower[i], upper[i], column) for i, (column, label) in enumerate(shown.names)
        ],
        has_quotas=limits is not None,
        repairs=list(shown.repairs),
    )


def _asked(table: Table, options: Options, counted: Tally) -> tuple[int | None, Limits | None]:
    if options.thins:
        goal = None if options.k is None else goal_of(options, table.label_names, counted)
        return (None, None) if goal is None else (goal.k, goal.limits)
    objective = objective_of(options)
    k = k_for(objective, counted, table.label_names)
    check_counted(counted, objective, k, counted.width)
    limits = limits_for(options, counted, table.label_names, k or counted.rows, objective.exactly_k)
    objective.narrowed(limits.less(counted.kept_sizes), counted, k or counted.rows)
    return k if objective.exactly_k else None, limits


def _counted(table: Table, space: Space, options: Options) -> Tally:
    scan = partial(_scan, space, options.on_invalid == "fill")
    counts = of_usual_width(table.run(scan, merge_counts, extras=False))
    METRICS[options.metric].check_width(counts.width)
    return tally(table, counts, space, options.on_invalid == "drop")


def _scan(space: Space, fills: bool, batches: Iterator[Batch]) -> Iterator[RowCounts]:
    by_width: dict[int, Counting] = {}
    for batch in batches:
        if batch.width not in by_width:
            # What is filled in does not change the counts.
            by_width[batch.width] = Counting(space.filling(np.ones(batch.width)) if fills else space)
        by_width[batch.width].add(batch)
    return (counting.by_width[width] for width, counting in by_width.items())
