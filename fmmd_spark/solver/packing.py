"""For `min_distance`: as many rows as can be found with every pair at least that far apart."""

import math
from dataclasses import dataclass

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.effort import Tuning
from fmmd_spark.core.engine import Mapper, in_turn
from fmmd_spark.core.rows import Rows
from fmmd_spark.dedup.nearby import comparisons_nearby
from fmmd_spark.distance import PAD, Density, Graph, PairFinder, all_of, close_pairs
from fmmd_spark.problem import Problem, counts_within
from fmmd_spark.scan import coreset_of
from fmmd_spark.scan.plan import WHOLE_POOLS
from fmmd_spark.scan.sizing import rows_per_label
from fmmd_spark.solver.search.climb import IMPOSSIBLE, UNKNOWN, Budget, Verdict
from fmmd_spark.solver.search.compiler import prepare
from fmmd_spark.solver.search.conflicts import MOST_DECIDED, Conflicts
from fmmd_spark.solver.search.greedy import greedy, in_order_of_graph
from fmmd_spark.solver.search.improve import MAX_EDGES, affordable

_BRANCHES = 4_000_000  # steps for deciding whether the lower bounds can be met at all
_ONE_GO = 2  # there is one search and not several rounds, so it gets this many times the candidates and the swaps

LEAST_PICKS = 2_000  # fewer are found sooner by farthest-first, which needs no list of pairs
_TRIED_AS_SPARE = 200  # picks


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


# For `min_distance` with no k, where every row is at hand and so many fit that all close pairs can be listed.


@dataclass(frozen=True)
class AllPairs:
    problem: Problem
    rows: Rows  # all that may be picked, by label
    graph: Graph

    @staticmethod
    def among(problem: Problem, balls: Rows, distance: float) -> "AllPairs | None":
        """List the close pairs as `thin` does, exactly. None if they are too many. balls: in a random order."""
        rows = problem.usable(balls.where(balls.clearance >= distance))
        if min(len(rows), problem.upper.sum()) < LEAST_PICKS or not problem.metric.triangle:
            return None
        degree = Density(problem.metric, rows.points, min(len(rows), MAX_EDGES // len(rows)) + 1).degree(distance)
        if degree * len(rows) > MAX_EDGES or len(rows) < LEAST_PICKS * math.sqrt(1 + degree):
            return None
        comparisons = comparisons_nearby(problem.metric, rows.assign(marks=np.zeros(len(rows), np.int8)), distance, 0)
        first, second, _ = all_of(PairFinder(problem.metric, rows.points, distance).pairs(comparisons))
        by_label = np.argsort(rows.labels, kind="stable")
        places = np.empty(len(rows), np.int64)
        places[by_label] = np.arange(len(rows))
        first, second = places[first], places[second]
        pairs = np.sort(np.minimum(first, second) * len(rows) + np.maximum(first, second))
        first, second = np.divmod(pairs[np.diff(pairs, prepend=-1) != 0], len(rows))  # a pair may be in two cells
        graph = Graph.of_pairs(len(rows), [(first, second, np.zeros(len(first)))], distance)
        return AllPairs(problem, rows[by_label], graph)

    def filled(self, picks: Rows, scores: Array | None = None) -> Rows:
        """The picks, and each further row that fits: by its score, which is by key, or the sparsest first."""
        priority = np.diff(self.graph.starts) if scores is None else -scores[self.rows.keys]
        order = np.argsort(priority, kind="stable")
        start = self.rows.positions(picks.keys)
        return self.rows[in_order_of_graph(self.problem, self.rows, self.graph, order, start)]

    def most(self, picks: Rows, tuning: Tuning) -> Rows:
        """Find at least as many picks as these valid ones. Where pairs are few, few swaps gain all there is."""
        budget = Budget(min(tuning.effort.swaps(len(picks), len(self.rows)), 4 * len(self.graph.targets)))
        prepare(budget.swaps)
        conflicts = Conflicts(self.rows, self.graph, self.problem.limits, tuning.seed)
        return self.filled(conflicts.most_picks(picks, min(self.problem.k, len(self.rows)), budget))

    def bound(self, picks: Rows) -> float:
        """Bound the diversity of as many rows.

        Two of those share one of the balls around all of these picks but one.
        """
        metric = self.problem.metric
        positions = self.rows.positions(picks.keys)
        tried = picks.points[:_TRIED_AS_SPARE]
        nearest = metric.few_nearest(tried, picks.points, 2)[1][:, 1]
        centres = np.delete(positions, nearest.argmin())
        is_covered = np.zeros(len(self.rows), bool)
        is_covered[centres] = True
        is_covered[self.graph.targets[np.repeat(is_covered, np.diff(self.graph.starts))]] = True
        others = metric.nearest(self.rows.points[np.flatnonzero(~is_covered)], self.rows.points[centres])[1]
        return 2 * PAD * max(self.graph.radius, float(others.max(initial=0)))
