"""Upper bounds on the optimum that cost no pass. All rest on pigeonholes: k picks cannot fit in fewer small balls."""

import numpy as np

from fmmd_spark.core.arrays import Array, groups, largest
from fmmd_spark.core.rows import Rows
from fmmd_spark.distance import PAD, Metric, farthest_first, tiles
from fmmd_spark.problem import Problem
from fmmd_spark.scan import Reading

_ROUNDS, _MOVES = 4, 10
_NEW_ROWS = 500  # that a round takes in, or five for each centre
_AFFORDABLE_MOVES = 2e9  # multiplications for one round

_AFFORDABLE = 2e10  # multiplications, for centres that ignore the quotas and so cover better
_OUTLINE = 1_000  # rows


# How small a radius lets a few centres cover every row.


def can_move(metric: Metric, balls: Rows, centres: Array) -> bool:
    looks = len(balls) + 3 * _MOVES * max(_NEW_ROWS, 5 * len(centres))
    return metric.power is not None and metric.work(looks, centres) <= _AFFORDABLE_MOVES


def covering_radius(metric: Metric, balls: Rows, centres: Array, outline: Rows, rounds: int = _ROUNDS) -> float:
    """A radius within which some centres, as many as these, have every row of the balls.

    A row that is within twice the radius of one to avoid needs no cover: picking it gives no more than that.

    Far-apart rows lie at the edge of the data and make poor centres. Where any point may be one, each is moved
    towards the row that it covers worst. That looks only at `outline` and at the balls that were worst so far.
    """
    reach = _reach(metric, balls, centres)[1]
    best = float(reach.max())
    count = max(_NEW_ROWS, 5 * len(centres))
    for turn in range(rounds * can_move(metric, balls, centres)):
        worst = largest(reach, count)
        outline = outline.extended(balls[worst])
        centres = _move_centres(metric, outline, centres, turn)
        reach = _reach(metric, balls, centres)[1]
        best = min(best, float(reach.max()))
    return best * PAD


def _reach(metric: Metric, balls: Rows, centres: Array) -> tuple[Array, Array]:
    """Give each ball's nearest centre, and the radius that the ball asks for."""
    owner, distance = metric.nearest(balls.points, centres)
    return owner, np.minimum(distance + balls.radii, (balls.clearance + balls.radii) / 2)


def _move_centres(metric: Metric, rows: Rows, centres: Array, turn: int) -> Array:
    """Ever shorter steps towards the farthest row approach the centre of the smallest ball around them."""
    centres = centres.copy()
    for move in range(_MOVES):
        owner, reach = _reach(metric, rows, centres)
        order = np.argsort(-reach, kind="stable")
        owners, first = np.unique(owner[order], return_index=True)
        centres[owners] += (rows.points[order[first]] - centres[owners]) / (3 + move + 4 * turn)
    return centres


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
