"""For `min_distance` with no k, where every row is at hand and so many fit that all close pairs can be listed."""

import math
from dataclasses import dataclass

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.effort import Tuning
from fmmd_spark.core.rows import Rows
from fmmd_spark.dedup.nearby import comparisons_nearby
from fmmd_spark.distance import PAD, Density, Graph, PairFinder, all_of
from fmmd_spark.problem import Problem
from fmmd_spark.solver.search.budget import Budget
from fmmd_spark.solver.search.compiler import prepare
from fmmd_spark.solver.search.conflicts import Conflicts
from fmmd_spark.solver.search.greedy import in_order_of_graph
from fmmd_spark.solver.search.improve import MAX_EDGES

LEAST_PICKS = 2_000  # fewer are found sooner by farthest-first, which needs no list of pairs
_TRIED_AS_SPARE = 200  # picks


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
        comparisons = comparisons_nearby(problem.metric, rows.points, np.zeros(len(rows), np.int8), distance, 0)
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
