"""Raising the diversity among given candidates: by swaps within a budget, or all the way to their optimum."""

from dataclasses import replace

import numpy as np

from fmmd_spark.core.arrays import Array, groups
from fmmd_spark.core.engine import Mapper, in_turn
from fmmd_spark.core.rows import Rows
from fmmd_spark.distance import Density, Metric, above, traversals
from fmmd_spark.problem import Answer, Problem
from fmmd_spark.solver.search.climb import UNKNOWN, Budget, Verdict, climb
from fmmd_spark.solver.search.conflicts import Conflicts

MAX_EDGES = 32_000_000  # in both directions: 256 MB, and three times that while they are sorted
_GROWTH, _MORE_NEIGHBOURS = 2, 8  # a graph has this many times the neighbours that the start needs, and so many more
_WIDER = 1.001  # it reaches at least this far beyond the start's diversity
_ROUGHLY = 1 - 1e-6  # a diversity that is read off a graph may be this much too low


def improve(
    problem: Problem, start: Answer, pool: Rows, swaps: int, seed: int, in_tasks: Mapper = in_turn
) -> tuple[Rows, Rows]:
    """Picks from the pool and the start's own that are at least as diverse, and the most useful candidates."""
    budget, best = Budget(swaps), start.picks
    conflicts = _reaching_beyond(problem, start, pool, seed, in_tasks)

    def ask(target: float, share: float) -> Rows | Verdict:
        nonlocal conflicts, best
        if budget.swaps <= 0:
            return UNKNOWN
        if target > conflicts.distance and above(conflicts.diversity(best)) > conflicts.distance:
            conflicts = _reaching_beyond(problem, Answer(best, start.upper_bound), conflicts.rows, seed, in_tasks)
        fresh = not conflicts.has_searched
        found = conflicts.find(problem.k, budget, share, best if fresh else None, min(target, conflicts.distance))
        best = best if isinstance(found, Verdict) else found
        return found

    # The lambda follows `conflicts` when that is built anew.
    climb(ask, lambda picks: conflicts.diversity(picks), Answer(best, start.upper_bound * _ROUGHLY))
    # The last word goes to float64.
    return max(start.picks, best, key=problem.diversity), conflicts.most_used()


def optimum(problem: Problem, start: Answer, rows: Rows, budget: Budget, stride: float = 0) -> Answer:
    """Ask for better picks until there are none or the budget ends. The bound holds for selections of these rows."""

    def ask(target: float, share: float) -> Rows | Verdict:
        return Conflicts.among(problem, rows, target).find(problem.k, budget)

    return climb(ask, problem.diversity, start, stride)


def _reaching_beyond(problem: Problem, start: Answer, pool: Rows, seed: int, in_tasks: Mapper) -> Conflicts:
    """Conflicts at a distance somewhat above the start's diversity, so that one graph serves many targets."""
    diversity = problem.diversity(start.picks)
    rows, density = affordable(problem.metric, start.picks, pool, diversity)
    degree = min(_GROWTH * density.degree(above(diversity)) + _MORE_NEIGHBOURS, MAX_EDGES / len(rows))
    distance = max(density.radius(degree), _WIDER * diversity) or density.least
    rough = replace(problem, metric=problem.metric.rough())  # swaps prove nothing
    return Conflicts.for_swaps(rough, rows, min(distance, _WIDER * start.upper_bound) or 1.0, seed, in_tasks)


def affordable(metric: Metric, picks: Rows, pool: Rows, distance: float) -> tuple[Rows, Density]:
    """The picks and the pool, less as many near-duplicates as keep their graph within MAX_EDGES."""
    rows = picks.extended(pool)
    while True:
        density = Density(metric, rows.points, min(len(rows), MAX_EDGES // len(rows)) + 1)
        if density.degree(above(_WIDER * distance)) * len(rows) < 0.8 * MAX_EDGES or len(rows) == len(picks):
            return rows, density
        rows = picks.extended(rows[_most_distinct(metric, rows, (len(rows) - len(picks)) // 2)])


def _most_distinct(metric: Metric, rows: Rows, size: int) -> Array:
    members = groups(rows.labels)
    orders = list(traversals(metric, rows.points, members, [len(group) // 2 + 1 for group in members]))
    gaps = np.concatenate([traversal.gaps for _, traversal in orders])
    best = np.argsort(-gaps, kind="stable")[: min(size, np.count_nonzero(gaps))]
    return np.concatenate([group[traversal.order] for group, traversal in orders])[best]
