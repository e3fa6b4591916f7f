"""Upper bounds on the optimum that cost no pass. All rest on pigeonholes: more picks than balls."""

import numpy as np

from fmmd_spark.core.arrays import Array, groups
from fmmd_spark.core.rows import Rows
from fmmd_spark.distance import PAD, farthest_first, tiles
from fmmd_spark.problem import Problem
from fmmd_spark.scan import Reading
from fmmd_spark.solver.bounds.cover import can_move, covering_radius

_AFFORDABLE = 2e10  # multiplications, for centres that ignore the quotas and so cover better
_OUTLINE = 1_000  # rows


def free_bound(problem: Problem, coreset: Rows, reading: Reading, uncovered: float, picks: Rows) -> float:
    """A diversity that no valid selection of the table exceeds.

    uncovered: the most clearance of a row that the coreset does not cover. A selection with such a row has no more.
    picks: any valid selection that is far apart.
    """
    metric, balls = problem.metric, reading.balls
    if reading.whole and len(balls) == problem.k:  # there is no choice
        return problem.diversity(picks)
    clearest = _kth_clearance(problem.k, balls)
    if problem.k == 1:
        return max(clearest, reading.uncovered)
    if not metric.triangle:  # every row is then a ball
        return min(clearest, _widest_cell(problem, balls.points))
    apart = min(_across_labels(problem, coreset, balls, picks), max(uncovered, _by_label(problem, coreset)))
    return min(
        metric.diameter, metric.packing(problem.k) * reading.radius, max(reading.uncovered, min(clearest, apart))
    )


def _kth_clearance(k: int, balls: Rows) -> float:
    """Some pick is no further from the rows to avoid. A ball with a radius may hold all k."""
    clearance = balls.clearance + balls.radii
    single = np.sort(clearance[balls.radii == 0])
    return max(float(single[-k]) if len(single) >= k else 0.0, clearance[balls.radii > 0].max(initial=0) * PAD)


def _across_labels(problem: Problem, coreset: Rows, balls: Rows, picks: Rows) -> float:
    """Two picks share one of k - 1 balls, and all k lie in the one ball around the middle."""
    metric = problem.metric
    centres = picks.points[: problem.k - 1]
    counts = problem.sizes(picks)
    held_back = np.any((counts <= problem.lower) | (counts >= problem.upper))  # or the picks are farthest-first's own
    if problem.m > 1 and held_back and metric.work(len(coreset), centres) < _AFFORDABLE:
        centres = coreset.points[farthest_first(metric, coreset.points, problem.k - 1, coreset.clearance).order]
    outline = coreset[coreset.ranks <= _OUTLINE // problem.m][:: 1 + problem.m // _OUTLINE]
    middle = float((metric.nearest(balls.points, metric.centre(centres))[1] + balls.radii).max()) * PAD
    in_one_ball = metric.packing(problem.k) * middle
    # With one label, its own traversal has measured the cover. In many dimensions, a few balls rule it out.
    if not can_move(metric, balls, centres) and (
        problem.m == 1 or 2 * covering_radius(metric, balls[:_OUTLINE], centres, outline, 0) >= in_one_ball
    ):
        return in_one_ball
    return min(2 * covering_radius(metric, balls, centres, outline), in_one_ball)


def _by_label(problem: Problem, coreset: Rows) -> float:
    """More than j picks of a label put two within twice the reach of its first j rows."""
    allowed = []  # per label: the best diversity that its 1st, 2nd, ... pick allows
    for members in groups(coreset.labels):
        label = coreset.labels[members[0]]
        reach = coreset.reach[members]
        # A label may take more picks than the coreset has rows of it.
        reach = np.pad(reach, (0, max(0, problem.upper[label] - len(reach))), "edge")
        allowed.append((label, np.append(np.inf, 2 * reach)[: problem.upper[label]]))
    required = min(
        clearances[problem.lower[label] - 1] if problem.lower[label] else np.inf for label, clearances in allowed
    )
    return float(min(required, np.sort(np.concatenate([clearances for _, clearances in allowed]))[-problem.k]))


def _widest_cell(problem: Problem, points: Array) -> float:
    """Two picks share one of k - 1 cells, whose widths are read off, not inferred."""
    metric = problem.metric
    centres = points[farthest_first(metric, points, problem.k - 1).order]
    cells = [points[members] for members in groups(metric.nearest(points, centres)[0])]
    return max(float(metric.exact(cell[tile], cell).max()) for cell in cells for tile in tiles(len(cell), len(cell)))
