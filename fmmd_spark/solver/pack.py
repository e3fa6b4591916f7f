"""For `min_distance`: as many rows as can be found with every pair at least a distance apart."""

import numpy as np

from fmmd_spark.core.effort import Tuning
from fmmd_spark.core.rows import Rows
from fmmd_spark.core.tasks import Mapper, in_turn
from fmmd_spark.distance import PAD, close_pairs
from fmmd_spark.problem import Problem, counts_within
from fmmd_spark.scan import coreset_of
from fmmd_spark.scan.plan import WHOLE_POOLS
from fmmd_spark.scan.sizing import rows_per_label
from fmmd_spark.solver.search.budget import IMPOSSIBLE, UNKNOWN, Budget, Verdict
from fmmd_spark.solver.search.compiler import prepare
from fmmd_spark.solver.search.conflicts import MOST_DECIDED, Conflicts
from fmmd_spark.solver.search.greedy import greedy
from fmmd_spark.solver.search.improve import affordable

_BRANCHES = 4_000_000  # steps for deciding whether the lower bounds can be met at all
_ONE_GO = 2  # there is one search and not several rounds, so it gets this many times the candidates and the swaps


def pack(problem: Problem, balls: Rows, picks: Rows, distance: float, tuning: Tuning, in_tasks: Mapper) -> Rows:
    """Find up to `problem.k` balls that fit within the limits, and at least as many as these valid picks."""
    rows = problem.usable(balls.where(balls.clearance >= distance))
    if len(picks) in (problem.k, len(rows)):
        return picks
    conflicts, budget = _search(problem, rows, picks, distance, tuning, in_tasks)
    return filled(problem, conflicts.most_picks(picks, problem.k, budget), rows, distance)


def fewest(problem: Problem, balls: Rows, distance: float, tuning: Tuning) -> Rows | Verdict:
    """Find just enough picks for the lower bounds. Where quotas overlap, the fewest may conflict and more may not."""
    rows = problem.usable(balls.where(balls.clearance >= distance))
    limits = problem.limits
    sizes = problem.sizes(rows)
    start = fill_gaps(problem, rows, distance)
    counts = counts_within(limits, None, 0 * sizes, sizes)
    if counts is None:
        return IMPOSSIBLE
    rows = rows[(limits.members @ limits.lower > 0)[rows.labels]]
    conflicts, budget = _search(problem, rows, start, distance, tuning)
    budget.branches = _BRANCHES
    verdict = IMPOSSIBLE if np.isin(rows.keys, conflicts.rows.keys).all() else UNKNOWN
    for k in range(int(counts.sum()), min(problem.k, int(limits.lower.sum())) + 1):
        found = conflicts.find(k, budget, share=0.5, start=start)
        if not isinstance(found, Verdict):
            return found
        verdict = UNKNOWN if found is UNKNOWN else verdict
    return verdict


def _search(
    problem: Problem, rows: Rows, start: Rows, distance: float, tuning: Tuning, in_tasks: Mapper = in_turn
) -> tuple[Conflicts, Budget]:
    """The conflicts within a pool of these rows, and the swaps to spend on them."""
    k = max(len(start), int(problem.limits.lower.max(initial=0)))
    size = _ONE_GO * tuning.effort.pool_size(k)
    if len(rows) > max(WHOLE_POOLS * size, MOST_DECIDED):
        weights = problem.sizes(start) + problem.lower + 0.5
        rows = coreset_of(problem.metric, rows, rows_per_label(1, size, weights), in_tasks)[0]
    pool = affordable(problem.metric, start, rows, distance)[0]
    swaps = _ONE_GO * tuning.effort.swaps(k, len(rows))
    prepare(swaps)
    return Conflicts.for_swaps(problem, pool, distance, tuning.seed, in_tasks), Budget(swaps)


def filled(problem: Problem, picks: Rows, rows: Rows, distance: float) -> Rows:
    if len(picks) == problem.k:
        return picks
    more = fill_gaps(problem.after(picks), rows.avoiding(problem.metric, picks), distance)
    return Rows.concat([picks, rows[rows.positions(more.keys)]])


def fill_gaps(problem: Problem, rows: Rows, distance: float) -> Rows:
    """Greedy picks, until there are k or no row that the quotas allow is the distance away from them all."""
    given, keys = rows, [rows.keys[:0]]
    while len(rows := problem.usable(rows.where(rows.clearance >= distance))):
        more = greedy(problem, rows, distance / PAD)
        # The traversal's distances are rough. Of a pair that is in fact too close, the later row waits a turn.
        late = [np.maximum(first, second) for first, second, _ in close_pairs(problem.metric, more.points, distance)]
        more = more[np.setdiff1d(np.arange(len(more)), np.concatenate([[], *late]))]
        keys, problem, rows = [*keys, more.keys], problem.after(more), rows.avoiding(problem.metric, more)
    return given[given.positions(np.concatenate(keys))]
