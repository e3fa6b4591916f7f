"""The one sequence of a run: of a table, an array, a graph or one group, to select or to thin, in earnest or dry."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from fmmd_spark.core.errors import AllText, InputError, InvalidRows, NothingFits
from fmmd_spark.distance import METRICS, Space
from fmmd_spark.pipeline.describe import check_may_be_empty, empty_selection, label_counts
from fmmd_spark.pipeline.plan import check_options
from fmmd_spark.pipeline.task import Leniency, Outcome, Task
from fmmd_spark.problem import Limits, check_names
from fmmd_spark.scan import Batch, Counting, RowCounts, tally
from fmmd_spark.scan.counting import merge_counts, of_usual_width


def run(task: Task) -> Outcome:
    """Refuse what needs no row to be seen, and then run the objective."""
    check_options(task)
    try:
        return task.objective.run(task)
    except NothingFits as cause:
        if task.table.keep:
            raise InputError(f"{cause} So the rows in keep cannot be picked.") from None
        check_may_be_empty(task.options, cause)
        return empty_selection(task, cause)


def run_group(task: Task) -> tuple[Outcome, str | None]:
    """Run one group among many. It gives what it can, and a note on how that falls short of what was asked."""
    leniency = Leniency()
    try:
        outcome = task.objective.run(replace(task, leniency=leniency))
    except InvalidRows:
        raise
    except InputError as error:
        dropped = error.dropped if isinstance(error, NothingFits) else leniency.dropped_rows
        figures = {"k": 0} if isinstance(error, AllText) else {"k": 0, "dropped_rows": dropped}
        return Outcome(task.objective, task.options, figures), f"No picks. {error}"
    return outcome, " ".join(leniency.notes) or None


def dry_run(task: Task, in_groups: bool) -> Outcome:
    """Count the rows in one pass, and refuse what a run would before it searches.

    in_groups: whether each group has a k and quotas of its own, so that the table has none.
    """
    options, table = task.options, task.table
    check_options(task)
    figures = {"dry_run": True, "k": 0, "excluded_rows": 0, "labels": [], "repairs": [], "has_quotas": False}
    try:
        with task.stages("count", "counting the rows"):
            scan = partial(_count, task.space, options.on_invalid == "fill")
            counts = of_usual_width(table.run(scan, merge_counts, extras=False))
        METRICS[options.metric].check_width(counts.width)
        counted = tally(table, counts, task.space, options.on_invalid == "drop")
        k, limits = (None, None) if in_groups else task.objective.limits(task, counted)
    except NothingFits as cause:
        if not in_groups:
            check_may_be_empty(options, cause)
        figures |= {"input_rows": cause.rows, "dropped_rows": cause.dropped}
        return Outcome(task.objective, options, figures, remarks=[f"Nothing would be picked. {cause}"])

    repairs = check_names(options.quotas, counted.labels, table.label_names) if in_groups else []
    shown = limits or Limits.by_label(0 * counted.sizes, counted.sizes, counted.labels, repairs)
    figures |= {
        "k": k,
        "input_rows": counted.rows,
        "dropped_rows": counted.dropped_rows,
        "excluded_rows": counted.excluded_rows,
        "labels": label_counts(shown, counted.sizes, 0 * counted.sizes),
        "repairs": [repair.text for repair in shown.repairs],
        "has_quotas": limits is not None,
    }
    return Outcome(task.objective, options, figures, remarks=[f"Would drop: {text}" for text in counted.dropped])


def _count(space: Space, fills: bool, batches: Iterator[Batch]) -> Iterator[RowCounts]:
    by_width: dict[int, Counting] = {}
    for batch in batches:
        if batch.width not in by_width:
            # What is filled in does not change the counts.
            by_width[batch.width] = Counting(space.filling(np.ones(batch.width)) if fills else space)
        by_width[batch.width].add(batch)
    return (counting.by_width[width] for width, counting in by_width.items())
