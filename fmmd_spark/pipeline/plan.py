"""Before any feature is read: refuse what can be seen to fail, and size the read."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fmmd_spark.arrays import Array
from fmmd_spark.bounds.certify import MOST_CERTIFIED
from fmmd_spark.distance import METRICS
from fmmd_spark.effort import EFFORTS
from fmmd_spark.errors import InputError, NothingFits
from fmmd_spark.methods.apply import BASELINES, MAX_BASELINE_K, ROW_LIMITS, SEARCHING
from fmmd_spark.passes import Reading, Table
from fmmd_spark.passes.outliers import sample_for
from fmmd_spark.passes.reading import NO_ROWS
from fmmd_spark.passes.sizing import Sizing, check_k
from fmmd_spark.pipeline.options import Options
from fmmd_spark.problem import is_derived, overlapping, resolve, rules_by_column
from fmmd_spark.stages import Stages

_COUNTED_FROM = 2_000  # a larger k is worth a count of the labels, which sizes the coreset
_CERTIFIED_ROWS = 40_000  # balls for `certify`, where the table is too large to be held whole
_EXACTLY_COVERED = 400  # rows; the integer program has a variable for every pair
_WORK_PER_SECOND = 1_000  # multiplications for each row, to find those: a longer proof repays a longer read


def plan(table: Table, options: Options, exactly_k: bool, avoiding: bool, stages: Stages) -> Sizing:
    check_options(table, options, avoiding)
    k, rule, counted = options.k, options.rule, None
    large, covering = (k or 0) > _COUNTED_FROM, options.objective == "coverage"
    needed = not options.k_is_known or options.method in ROW_LIMITS or (large and not covering)
    # Coverage takes two passes already, so it does not count just to refuse sooner.
    may_fail = not covering and ((not is_derived(rule) and options.quotas is not None) or overlapping(rule, []))
    if needed or large or may_fail:
        with stages("count", "counting the labels"):
            counted = table.count(needed)
    if counted is not None:
        labels, sizes = counted
        if not sizes.any():
            raise NothingFits(NO_ROWS)
        k = _counted_k(options, labels, table.label_names, sizes)
        _check_size(options, k, int(sizes.sum()), table.width or 1, overlapping(rule, labels))
        # Dropping rows changes the labels and their shares, and with them what is asked.
        if exactly_k and options.on_invalid != "drop":
            resolve(rule, k, labels, table.label_names, sizes, np.zeros_like(sizes))
    effort = EFFORTS[options.effort]
    if options.certify and (k or 1) <= MOST_CERTIFIED:
        work = max(effort.row_work, int(_WORK_PER_SECOND * options.certify))
        effort = replace(effort, pool=_CERTIFIED_ROWS, row_work=work, small_table=EFFORTS["thorough"].small_table)
    whole_rows = 2**62 if METRICS[options.metric].needs_every_row else ROW_LIMITS.get(options.method, 0)
    scored, sample = options.score is not None, sample_for(options.outliers or 0)
    to_cover = 0
    if options.objective == "coverage":  # which searches a sample, and not a pool of balls
        to_cover, effort = effort.to_cover(k), replace(effort, pool=1, per_pick=1)
    return Sizing(
        k or None, rule, effort, table.pieces(), counted, whole_rows, scored, options.spread == 0, sample, to_cover
    )


def _counted_k(options: Options, labels: Sequence[Hashable], names: Sequence[Any], sizes: Array) -> int:
    """The count includes invalid rows. A label that has no bound may be dropped with those, so the read must tell."""
    try:
        return options.k_for(int(sizes.sum()), labels, names, sizes)
    except InputError:
        if options.on_invalid != "drop":
            raise
        return 0


def check_options(table: Table, options: Options, avoiding: bool) -> None:
    """The refusals that need no row."""
    if avoiding and options.method not in SEARCHING:
        raise InputError(f"method={options.method!r} cannot take rows to avoid. Use 'auto' or 'exact'.")
    if table.width is not None:
        METRICS[options.metric].check_width(table.width)
    _check_size(options, None, 0, 1, overlapping(options.rule, []))
    if table.label_names and overlapping(options.rule, []):
        rules_by_column(options.rule, table.label_names)


def check_reading(reading: Reading, options: Options, k: int) -> None:
    """The same refusals, where only the read could tell."""
    METRICS[options.metric].check_width(reading.width)
    overlaps = overlapping(options.rule, reading.labels)
    _check_size(options, k, reading.rows, reading.balls.points.shape[1], overlaps)


def _check_size(options: Options, k: int | None, rows: int, width: int, overlaps: bool) -> None:
    method = options.method
    check_k(k or 1, width)
    if method == "exact" and options.objective == "coverage" and rows > _EXACTLY_COVERED:
        raise InputError(
            f"With objective='coverage', method='exact' takes at most {_EXACTLY_COVERED} rows, and the input has "
            f"{rows:,}. Use method='auto'."
        )
    if rows > ROW_LIMITS.get(method, rows):
        raise InputError(
            f"method={method!r} takes at most {ROW_LIMITS[method]:,} rows, and the input has {rows:,}. "
            "Use method='auto', with certify=SECONDS for a proof, or filter the input."
        )
    if method in BASELINES and (k or 1) > MAX_BASELINE_K:
        raise InputError(f"method={method!r} takes k up to {MAX_BASELINE_K:,}, not {k:,}. Use 'auto' or 'breach'.")
    if overlaps and method not in SEARCHING:
        raise InputError(f"method={method!r} cannot take margins or tags. Use 'auto' or 'exact'.")
