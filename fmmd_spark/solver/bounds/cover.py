"""How small a radius lets a few centres cover every row."""

import numpy as np

from fmmd_spark.core.arrays import Array, largest
from fmmd_spark.core.rows import Rows
from fmmd_spark.distance import PAD, Metric

_ROUNDS, _MOVES = 4, 10
_NEW_ROWS = 500  # that a round takes in, or five for each centre
_AFFORDABLE = 2e9  # multiplications for one round


def can_move(metric: Metric, balls: Rows, centres: Array) -> bool:
    looks = len(balls) + 3 * _MOVES * max(_NEW_ROWS, 5 * len(centres))
    return metric.power is not None and metric.work(looks, centres) <= _AFFORDABLE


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
        centres = _moved(metric, outline, centres, turn)
        reach = _reach(metric, balls, centres)[1]
        best = min(best, float(reach.max()))
    return best * PAD


def _reach(metric: Metric, balls: Rows, centres: Array) -> tuple[Array, Array]:
    """Give each ball's nearest centre, and the radius that the ball asks for."""
    owner, distance = metric.nearest(balls.points, centres)
    return owner, np.minimum(distance + balls.radii, (balls.clearance + balls.radii) / 2)


def _moved(metric: Metric, rows: Rows, centres: Array, turn: int) -> Array:
    """Ever shorter steps towards the farthest row approach the centre of the smallest ball around them."""
    centres = centres.copy()
    for move in range(_MOVES):
        owner, reach = _reach(metric, rows, centres)
        order = np.argsort(-reach, kind="stable")
        owners, first = np.unique(owner[order], return_index=True)
        centres[owners] += (rows.points[order[first]] - centres[owners]) / (3 + move + 4 * turn)
    return centres
