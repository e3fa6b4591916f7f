"""The objective "coverage" of `thin`: any number of rows that are near to all others, each with its weight."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fmmd_spark.cells.covering import Covering, cover
from fmmd_spark.core.arrays import Array
from fmmd_spark.core.engine import Dataset, flat_map
from fmmd_spark.dedup.decisions import Decisions, decisions_of, with_mask
from fmmd_spark.dedup.rounds import to_pages
from fmmd_spark.dedup.trimming import counts_for, trim
from fmmd_spark.distance import Space
from fmmd_spark.objectives.coverage import coverage_defaults, narrow_limits, weight_column, with_coverage
from fmmd_spark.objectives.in_blocks import BlockRun, ThinnedRows, in_blocks, limits_of_thin
from fmmd_spark.pipeline.histogram import Histogram
from fmmd_spark.pipeline.options import Options
from fmmd_spark.pipeline.plan import check_has_weight
from fmmd_spark.pipeline.run import label_weights
from fmmd_spark.pipeline.task import Outcome, Task
from fmmd_spark.problem import Limits, default_quotas
from fmmd_spark.scan import Tally


def _thin(run: BlockRun) -> Outcome:
    options, stages, blocks, counted = run.task.options, run.task.stages, run.blocks, run.counted
    assert run.k is not None and run.limits is not None
    if run.task.to_avoid:
        with stages("avoid", "reading the rows to avoid"):
            blocks = replace(blocks, avoided=run.avoid_reader.copy())
    limits, weights = narrow_limits(options, run.limits, counted, run.k), label_weights(counted)
    own = options.cover == "own"
    covering = Covering(blocks.space, run.k, limits, counted.sizes, counted.sizes, weights, own, blocks.width)
    covered = cover(covering, blocks.rows, blocks.avoid, blocks.avoided.count, stages)

    with stages("mark", f"giving every row to one of the {run.k:,} that stay"):
        by_page = covered.node_decisions().map(flat_map(to_pages))
        decided = decisions = decisions_of(blocks.row_indexes, by_page, blocks.batch_width, blocks.pages)
        counts = counts_for(run.k, limits, counted.sizes, covered.counts)
        if covered.counts.sum() < run.k:  # copies make up the count
            decided = decisions.materialise()
            decisions = trim(decided, counts, math.inf)
        decisions = decisions.map(flat_map(with_mask)).materialise()
        decided.free()
        covered.free()
        distances, histogram = _measure(blocks.space, len(counts), decisions)
    figures = {"guarantee": "not proven optimal", "coverage": float(distances.sum() / weights.sum())}
    outcome = run.outcome(counts, ThinnedRows(decisions), blocks.avoided.rows, **figures)
    labels = with_coverage(outcome.figures["labels"], run.limits, distances, weights)
    return replace(outcome, figures=outcome.figures | {"labels": labels, "coverage_within": histogram.by_share()})


def _measure(space: Space, labels: int, decisions: Dataset) -> tuple[Array, Histogram]:
    """Give each label's sum of distances times weights, and how all distances are spread."""
    distances, histogram = decisions.of_type(Decisions).map(flat_map(_sums, space, labels)).reduce(_add)
    return distances, histogram


def _sums(space: Space, labels: int, decisions: Decisions) -> Iterator[tuple[Array, Histogram]]:
    weights = decisions.row_weights
    distances = np.where(decisions.keepers == decisions.ids, 0, space.in_user_unit(decisions.distances))
    counted = weights > 0
    yield np.bincount(decisions.labels, weights * distances, labels), Histogram.of(distances[counted], weights[counted])


def _add(parts: Iterator[tuple[Array, Histogram]]) -> Iterator[tuple[Array, Histogram]]:
    for distances, histogram in parts:
        for more_distances, another in parts:
            distances, histogram = distances + more_distances, histogram + another
        yield distances, histogram


def _if_empty(options: Options) -> dict[str, Any]:
    return {"coverage": math.inf}


def _limits(task: Task, counted: Tally) -> tuple[int | None, Limits | None]:
    check_has_weight(counted)
    k, limits = limits_of_thin(task, counted)
    assert k is not None and limits is not None
    narrow_limits(task.options, limits, counted, k)  # for its refusals
    return k, limits


def _defaults(options: Options) -> dict[str, Any]:
    if options.cover == "own":
        return coverage_defaults(options)
    return {"quotas": options.quotas or default_quotas(takes_margins=False)}


THIN_COVERAGE = in_blocks(
    "coverage",
    _thin,
    _if_empty,
    takes=["k", "quotas", "row_weight", "cover"],
    limits=_limits,
    defaults=_defaults,
    columns=weight_column,
    optimises="coverage",
)
