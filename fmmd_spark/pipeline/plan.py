"""Before any feature is read: refuse what can be seen to fail, and size the read."""

import sys
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from fmmd_spark.arrays import Array
from fmmd_spark.distance import METRICS
from fmmd_spark.effort import EFFORTS
from fmmd_spark.errors import InputError, NothingFits
from fmmd_spark.methods.apply import BASELINES, MAX_BASELINE_K, ROW_LIMITS, SEARCHING
from fmmd_spark.passes import Table
from fmmd_spark.passes.counting import NO_ROWS, Tally
from fmmd_spark.passes.outliers import sample_for
from fmmd_spark.passes.sizing import Needs, check_k
from fmmd_spark.pipeline.objectives import Objective
from fmmd_spark.pipeline.options import Options
from fmmd_spark.pipeline.run import label_weights
from fmmd_spark.problem import is_derived, most_allowed, overlapping, resolve, rules_by_column
from fmmd_spark.stages import Stages

Counted = tuple[list[Hashable], Array]  # the table's labels, and the rows of each
_COUNTED_FROM = 2_000  # a larger k is worth a count of the labels, which sizes the coreset


def plan(table: Table, objective: Objective, stages: Stages, refuses_early: bool) -> tuple[Needs, Counted | None]:
    options, k = objective.options, objective.options.k
    counted = _counted(table, objective, stages)
    if counted is not None:
        labels, sizes = counted
        if not sizes.any():
            raise NothingFits(NO_ROWS)
        k = _counted_k(objective, labels, table.label_names, sizes)
        _check_size(objective, k, int(sizes.sum()), table.width or 1, labels)
        # Dropping or weighing rows changes the labels' shares, and with them what is asked.
        has_shares = options.on_invalid != "drop" and options.row_weight is None
        if k is not None and refuses_early and objective.exactly_k and has_shares:
            resolve(options.quotas, k, labels, table.label_names, sizes, np.zeros_like(sizes))
    whole_rows = sys.maxsize if METRICS[options.metric].needs_every_row else ROW_LIMITS.get(options.method, 0)
    usual = Needs(
        k,
        options.quotas,
        EFFORTS[options.effort],
        whole_up_to=whole_rows,
        may_stream=not table.excludes,  # a block's share would count rows that it cannot give
        whole_if_it_fits=objective.wants_every_row,
        label_sample=sample_for(options.outliers or 0),
    )
    return objective.needs_of_read(usual), counted


def _counted(table: Table, objective: Objective, stages: Stages) -> Counted | None:
    """The labels and their rows, if the read cannot be sized without them, or if they may spare it."""
    options, quotas = objective.options, objective.options.quotas
    needed = not _k_is_known(objective) or options.method in ROW_LIMITS or (options.k or 0) > _COUNTED_FROM
    may_refuse = objective.exactly_k and (not is_derived(quotas) or overlapping(quotas, []))
    if not (needed or may_refuse or objective.wants_every_row):
        return None
    with stages("count", "counting the labels"):
        return table.count(needed)


def _k_is_known(objective: Objective) -> bool:
    """Before any row is counted."""
    k = objective.options.k
    return isinstance(k, int) or (k is None and not objective.exactly_k)


def k_for(objective: Objective, counted: Tally, names: Sequence[Any]) -> int | None:
    """k for this table, whose label columns have these names; None if the objective leaves it open."""
    options = objective.options
    if _k_is_known(objective):
        return options.k
    if options.k is not None:
        return max(1, round(options.k * counted.rows))
    sizes = counted.pickable
    if sizes.any() and (k := most_allowed(options.quotas, counted.labels, names, sizes, counted.kept_sizes)):
        return k
    cause = "The input has no row that the quotas allow. Check the input, its filter and the quotas."
    raise NothingFits(cause, counted.rows, counted.dropped_rows)


def _counted_k(objective: Objective, labels: Sequence[Hashable], names: Sequence[Any], sizes: Array) -> int | None:
    """The count includes invalid rows. A label that has no bound may be dropped with those, so the read must tell."""
    all_valid = Tally(0, list(labels), sizes, sizes, np.zeros_like(sizes), {}, int(sizes.sum()), [])
    try:
        return k_for(objective, all_valid, names)
    except InputError:
        if objective.options.on_invalid != "drop":
            raise
        return None


def check_options(table: Table, options: Options, avoiding: bool) -> None:
    """The refusals that need no row."""
    if avoiding and options.method not in SEARCHING:
        raise InputError(f"method={options.method!r} cannot take rows to avoid. Use 'auto' or 'exact'.")
    if table.width is not None:
        METRICS[options.metric].check_width(table.width)
    _check_overlap(options, [])
    if table.label_names and overlapping(options.quotas, []):
        rules_by_column(options.quotas, table.label_names)


def check_counted(counted: Tally, objective: Objective, k: int | None, width: int) -> None:
    """The same refusals, where only a pass could tell. width: of the points, which for sets is their mean size."""
    METRICS[objective.options.metric].check_width(counted.width)
    if not label_weights(counted).any():
        cause = "Every row has a weight of 0, so there is nothing to cover. Check row_weight."
        raise NothingFits(cause, counted.rows, counted.dropped_rows)
    _check_size(objective, k, counted.rows, width, counted.labels)


def _check_size(objective: Objective, k: int | None, rows: int, width: int, labels: Sequence[Hashable]) -> None:
    method = objective.options.method
    check_k(k or 1, width)
    objective.check_rows(rows)
    if rows > ROW_LIMITS.get(method, rows):
        raise InputError(
            f"method={method!r} takes at most {ROW_LIMITS[method]:,} rows, and the input has {rows:,}. "
            "Use method='auto', with certify=SECONDS for a proof, or filter the input."
        )
    if method in BASELINES and (k or 1) > MAX_BASELINE_K:
        raise InputError(f"method={method!r} takes k up to {MAX_BASELINE_K:,}, not {k:,}. Use 'auto' or 'breach'.")
    _check_overlap(objective.options, labels)


def _check_overlap(options: Options, labels: Sequence[Hashable]) -> None:
    if options.method not in SEARCHING and overlapping(options.quotas, labels):
        raise InputError(f"method={options.method!r} cannot take margins or tags. Use 'auto' or 'exact'.")
