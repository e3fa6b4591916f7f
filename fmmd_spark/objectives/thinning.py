"""The objectives of `thin`: drop the rows that are too near to others, at a given distance or until k are left."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from fmmd_spark.core.errors import NothingFits
from fmmd_spark.core.stages import log
from fmmd_spark.dedup.avoiding import Avoided, is_small
from fmmd_spark.dedup.bisecting import Goal
from fmmd_spark.dedup.blocks import Sample, sample_of
from fmmd_spark.dedup.curve import kept_at
from fmmd_spark.dedup.measures import least_distance, share_missed
from fmmd_spark.dedup.search import SearchStats
from fmmd_spark.dedup.table import Blocks, Thinned, by_distance
from fmmd_spark.dedup.to_count import to_count
from fmmd_spark.distance import METRICS, Space
from fmmd_spark.objectives.in_blocks import NO_EXCLUDE, BlockRun, ThinnedRows, in_blocks
from fmmd_spark.pipeline.describe import check_may_be_empty
from fmmd_spark.pipeline.options import Options
from fmmd_spark.pipeline.task import Outcome, Task

_BEYOND = 1.02  # times the distance. Rows to avoid that are so near mostly tell the kept rows' least distance too
_STEPS = 10  # of the curve
_MOST_MISSED = 0.005  # of the kept rows
_LAST_INEXACT = 1e-15  # of the pairs. A search that aims lower, and still misses too many, gives way to the exact one
_NO_DISTANCE = (
    "The distance is 0: to make the count, rows were kept that have equal features, or those of a row to avoid. "
    "Lower k, or loosen the quotas."
)


def _thin(run: BlockRun) -> Outcome:
    options, stages, blocks = run.task.options, run.task.stages, run.blocks
    if run.task.to_avoid:
        with stages("avoid", "reading the rows to avoid"):
            radius = None if options.min_distance is None else blocks.space.too_near(options.min_distance)
            blocks = replace(blocks, avoided=_read_avoided(run, radius))
    goal = None if run.k is None or run.limits is None else Goal(run.k, run.limits, blocks.sizes)
    thinned, missed, measured_on = _thin_until_few_are_missed(run.task, blocks, run.sample, goal)

    distance = float(blocks.space.in_user_unit(np.array(thinned.distance)))
    deferred = {} if measured_on is not None else {"diversity": cache(partial(_diversity, run, blocks, thinned))}
    if deferred and goal is not None:
        with stages("measure", "finding the two nearest of the kept rows"):
            distance = deferred["diversity"]()
    figures = _figures(options, distance, missed, measured_on, thinned.found.listed) | {"pairs": thinned.pairs}
    curve = partial(_curve, blocks.space, figures["min_distance"], thinned)
    rows = ThinnedRows(thinned.decisions, blocks.avoided.sifted, curve)
    outcome = replace(run.outcome(thinned.kept, rows, blocks.avoided.rows, **figures), deferred=deferred)
    if thinned.holding_down is not None:
        outcome.figures["held_down_by"] = outcome.figures["labels"][thinned.holding_down]
    if goal is not None and not distance:
        return replace(outcome, warnings=[_NO_DISTANCE, *outcome.warnings])
    return outcome if thinned.kept.any() else _with_nothing_kept(outcome)


def _with_nothing_kept(outcome: Outcome) -> Outcome:
    cause = NothingFits(f"No row is {outcome.options.min_distance:g} from the rows to avoid. Lower min_distance.")
    check_may_be_empty(outcome.options, cause)
    figures = outcome.figures | {"guarantee": "no row fits"}
    return replace(outcome, figures=figures, remarks=[*outcome.remarks, f"Nothing was kept. {cause}"])


def _read_avoided(run: BlockRun, radius: float | None) -> Avoided:
    """radius: beyond which no row to avoid matters; None if that is not known."""
    blocks, rows = run.blocks, int(run.blocks.sizes.sum())
    if radius is None or not is_small(rows, blocks.width):
        return run.avoid_reader.copy()
    whole = run.sample if run.sample.rate == 1 else sample_of(blocks.rows, blocks.space, rows)
    assert whole is not None
    return run.avoid_reader.sift(whole.rows, _BEYOND * radius, blocks.reads.with_items)


def _thin_until_few_are_missed(
    task: Task, blocks: Blocks, sample: Sample, goal: Goal | None
) -> tuple[Thinned, float, int | None]:
    """Thin, and give the share of the kept rows that have a twin, with the size of its sample unless it is exact."""
    while True:
        if goal is None:
            thinned = by_distance(blocks, sample, blocks.space.too_near(task.options.min_distance or 0), task.stages)
        else:
            thinned = to_count(blocks, sample, goal, task.stages)
        query = replace(thinned.found.query, radius=thinned.distance)
        if not query.missed or task.options.min_distance == 0:  # copies always meet
            return thinned, 0.0, None
        with task.stages("measure", "comparing some of the kept rows with all"):
            kept, k = blocks.kept(thinned.decisions), int(thinned.kept.sum())
            missed, measured_on = share_missed(query, kept, k, blocks.avoid, blocks.avoided.count)
        if missed < _MOST_MISSED or task.options.effort == "fast":
            return thinned, missed, measured_on
        # The table's close pairs are unlike the trial pairs that the clusters were fitted to.
        log.info("measure: %.1f%% of the kept rows have another too near, so the search is widened", 100 * missed)
        thinned.decisions.free()
        blocks = replace(blocks, missed=blocks.missed**2 if blocks.missed > _LAST_INEXACT else 0)


def _diversity(run: BlockRun, blocks: Blocks, thinned: Thinned) -> float:
    """A pair that is short of a given distance by rounding alone counts as that far apart."""
    kept = blocks.kept(thinned.decisions)
    k = int(thinned.kept.sum())
    least = least_distance(thinned.found.query, kept, k, blocks.avoid, blocks.avoided.count)
    if k and least > blocks.avoided.reach:  # a row that the sifting let go may be nearer
        blocks = replace(blocks, avoided=_read_avoided(run, least))
        least = least_distance(thinned.found.query, kept, k, blocks.avoid, blocks.avoided.count)
    return float(max(run.task.options.min_distance or 0, blocks.space.in_user_unit(np.array(least))))


def _curve(space: Space, distance: float, thinned: Thinned) -> tuple[list[tuple[float, int]], str]:
    """Give distances up to the run's with the rows that each would keep, and how those counts may be off."""
    assert thinned.parts is not None
    smaller = [float(f"{distance * step / _STEPS:.12g}") for step in range(1, _STEPS) if distance]
    kept = kept_at(thinned.parts, thinned.found.owners, np.array(list(map(space.too_near, smaller))))
    caveat = "" if thinned.found.owners.is_one else "All but the last are estimates."
    if len(thinned.found.representatives.rows):
        caveat = "All but the last are too low: some rows lie in dense clumps, and count as dropped at any distance."
    return [*zip(smaller, kept.tolist(), strict=True), (distance, int(thinned.kept.sum()))], caveat


def _figures(
    options: Options, reached: float, missed: float, measured_on: int | None, listed: SearchStats
) -> dict[str, Any]:
    distance = reached if options.min_distance is None else float(options.min_distance)
    similarity = METRICS[options.metric].similarity
    guarantee = f"an estimated {missed:.1%} of the kept rows have another that is too near"
    return {
        "min_distance": distance,
        "max_similarity": similarity.of(distance) if similarity and distance < np.inf else None,
        "missed": missed,
        "measured_on": measured_on,
        "exact": measured_on is None,
        "guarantee": "no close pair was missed" if measured_on is None else guarantee,
        "held_down_by": None,
        "tasks": {"count": listed.tasks, "most_rows": listed.largest, "rows": listed.visits},
    }


def _if_empty(options: Options) -> dict[str, Any]:
    return _figures(options, np.inf, 0.0, None, SearchStats()) | {"guarantee": "no row fits", "pairs": 0}


def _errors_by_distance(options: Options) -> Iterator[str]:
    if options.min_distance is None:
        yield "thin needs min_distance, max_similarity or k."


THINNING_BY_DISTANCE = in_blocks(
    "diversity",
    _thin,
    _if_empty,
    takes=["min_distance", "score", "by", "report", "explain"],
    errors=_errors_by_distance,
    optimises="k",
    exactly_k=False,
    refusals={
        "quotas": "With min_distance, thin keeps all the rows that fit, and takes no quotas. Give k in its place.",
        "exclude": NO_EXCLUDE,
    },
)
THINNING_TO_COUNT = in_blocks(
    "diversity", _thin, _if_empty, takes=["k", "quotas"], asked_by=frozenset({"k"}), optimises="min_distance"
)
