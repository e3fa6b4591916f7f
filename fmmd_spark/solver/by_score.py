"""For `score`: among selections whose picks are a distance apart, one with a high total."""

from dataclasses import replace

import numpy as np

from fmmd_spark.core.arrays import Array, groups, largest, places
from fmmd_spark.core.effort import Tuning
from fmmd_spark.core.rows import Rows
from fmmd_spark.distance import Density
from fmmd_spark.problem import Limits, Problem
from fmmd_spark.scan import coreset_of
from fmmd_spark.scan.sizing import rows_per_label
from fmmd_spark.solver.search.compiler import prepare
from fmmd_spark.solver.search.conflicts import Conflicts
from fmmd_spark.solver.search.greedy import in_order
from fmmd_spark.solver.search.improve import affordable
from fmmd_spark.solver.search.integer import best_by_program

_SMALL, _NODES = 120, 500  # so few rows also go to HiGHS, for so many nodes
_VERY_NEAR = 1 / 3  # of the distance


def best_first(rows: Rows, scores: Array) -> Rows:
    return rows[np.argsort(-scores[rows.keys], kind="stable")]


def by_score(
    problem: Problem, rows: Rows, scores: Array, start: Rows, distance: float, tuning: Tuning, exact: bool = False
) -> tuple[Rows, bool]:
    """The picks, and whether it is proven that no selection of these rows has a higher total.

    rows: those that may be picked, best first. start: any valid selection. scores: by key.
    """
    top = top_within_quotas(problem, rows, scores)
    if problem.k == 1 or not distance or problem.diversity(top) >= distance:
        return top, True
    greedy = in_order(problem, rows, distance)
    if len(greedy) == problem.k and problem.limits.met_by(greedy.labels):
        start = max(start, greedy, key=lambda picks: scores[picks.keys].sum())
    nodes = None if exact else _NODES * (len(rows) <= _SMALL)
    pool = _pool(problem, rows, scores, start, distance, tuning.effort.score_pool(problem.k)) if nodes == 0 else rows
    conflicts = Conflicts.among(problem, best_first(pool, scores), distance, tuning.seed)
    prepare(steps := tuning.effort.moves(problem.k, len(pool)))
    return conflicts.best_scoring(start, scores, steps, nodes)


def top_within_quotas(problem: Problem, rows: Rows, scores: Array) -> Rows:
    """The highest total within the quotas, at any distance."""
    if problem.limits.plain:
        return in_order(problem, rows, 0.0)
    rows = rows[places(rows.labels) < problem.upper[rows.labels]]
    return rows[best_by_program(problem.limits, problem.k, None, rows.labels, scores[rows.keys], None)[0]]  # type: ignore[index]


def _pool(problem: Problem, rows: Rows, scores: Array, start: Rows, distance: float, size: int) -> Rows:
    """Take each label's best rows. If more of them could replace the worst pick, half are the best of a ball each."""
    sizes = rows_per_label(2, size, problem.sizes(start) + problem.k / problem.m / 4)
    rows = rows[(places(rows.labels) < sizes[rows.labels]) | (scores[rows.keys] > scores[start.keys].min())]
    if (many := (problem.sizes(rows) > sizes)[rows.labels]).any():
        crowd, half = rows[many], sizes // 2
        owners = coreset_of(problem.metric.rough(), crowd, half)[2]
        rows = Rows.concat([rows[~many], crowd[best_rows(scores[crowd.keys], crowd.labels, owners, half)]])
    # A row that is very near a better one of its label adds little choice, and slows every move.
    if Density(problem.metric, rows.points, problem.m + 1).degree(_VERY_NEAR * distance) > 1:
        unlimited = replace(problem, k=len(rows), limits=Limits.none(problem.m))
        rows = Rows.concat([in_order(unlimited, rows[group], _VERY_NEAR * distance) for group in groups(rows.labels)])
    return affordable(problem.metric, start, rows, distance)[0]


def best_rows(scores: Array, labels: Array, owners: Array, top: Array) -> Array:
    """A mask of the top[i] highest scores of label i, and of the highest in each ball. Ties go to the earlier row."""
    best = np.zeros(len(scores), bool)
    of_ball = np.full(owners.max(initial=0) + 2, -np.inf)
    np.maximum.at(of_ball, owners, scores)
    leading = np.flatnonzero(scores == of_ball[owners])
    best[leading[np.unique(owners[leading], return_index=True)[1]]] = True
    for group in groups(labels):
        best[group[largest(scores[group], max(1, int(top[labels[group[0]]])))]] = True
    return best
