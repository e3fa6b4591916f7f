"""The step after every search: put the picks in order, check them against the quotas, and measure them anew."""

import sys
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.errors import FmmdError
from fmmd_spark.core.rows import Rows
from fmmd_spark.distance import above, farthest_first, nearest_others, pair_distances, tiles
from fmmd_spark.distance.farthest import ONE_BY_ONE
from fmmd_spark.pipeline.assigner import Assigner
from fmmd_spark.pipeline.plan import may_pick_most_rows
from fmmd_spark.pipeline.run import Run, Solution
from fmmd_spark.problem import Problem
from fmmd_spark.scan import Reading

_ROUNDED = 1e-7  # the most that rounding takes off a distance, which is off an angle of nearly a half turn


@dataclass(frozen=True)
class Spacing:
    """How far apart the picks are, in the user's unit."""

    closest: tuple[int, int, float] | None  # the positions of the two nearest picks, and their distance
    nearest: Array  # from each pick to the nearest other, or to a nearer row to avoid
    diversity: float
    upper_bound: float
    optimal: bool  # whether the two meet


def spacing_of(picks: Rows, solution: Solution, least_distance: float) -> Spacing:
    """picks: with the kept rows. least_distance: that was promised, and that all but those miss by rounding at most."""
    reading, space = solution.reading, solution.reading.space
    if not solution.limits.met_by(picks.labels) or len(np.unique(picks.keys)) < len(picks):
        raise FmmdError("Internal error: the selection breaks the quotas. Please report this.")
    other, nearest = _nearest(reading, picks.points)
    by_rounding = (nearest < least_distance) & (nearest > least_distance * (1 - _ROUNDED))
    nearest[by_rounding] = least_distance
    diversity = float(nearest.min())

    # The bound is in the solver's unit, so it is compared with the diversity in that.
    found, closest = picks.clearance.min(), None
    if len(picks) > 1:
        apart = pair_distances(space.metric, picks.points, np.arange(len(picks)), other)
        first, second = sorted([int(apart.argmin()), int(other[apart.argmin()])])
        distance = space.distances(picks.points[first : first + 1], picks.points[second : second + 1])[0]
        found = min(found, apart.min())
        closest = (first, second, max(diversity, float(distance)))
    bound = min(solution.answer.upper_bound, Problem(0, solution.limits, space.metric).diversity(reading.kept))
    if above(bound) < found:
        raise FmmdError(
            f"Internal error: the upper bound {bound!r} is below the diversity {found!r}. Please report this."
        )
    upper_bound = space.ceiling(solution.answer.upper_bound, len(picks))
    if len(reading.kept):
        upper_bound = min(upper_bound, float(_nearest(reading, reading.kept.points)[1].min()))
    # A proof ends within a rounding of the diversity as it measured that, which may be a rounding off this one.
    optimal = bool(bound <= above(above(found)))
    if space.is_coarse(found):
        optimal = optimal and upper_bound <= above(diversity)
    upper_bound = diversity if optimal else max(diversity, upper_bound)
    return Spacing(closest, nearest, diversity, upper_bound, optimal)


def diversity_with_kept(reading: Reading, picks: Rows) -> float:
    """Measure the diversity of these picks and the kept rows, in the user's unit."""
    return float(_nearest(reading, Rows.concat([reading.kept, picks]).points)[1].min())


def _nearest(reading: Reading, points: Array) -> tuple[Array, Array]:
    """Find each point's nearest other, and in the user's unit the distance to that or to a nearer row to avoid."""
    space, avoid = reading.space, reading.avoid
    other, nearest = nearest_others(space.metric, points)
    avoided = None if avoid is None else space.nearest(points, avoid)[0]
    for tile in tiles(len(points), points.shape[1]):
        if len(points) > 1:
            nearest[tile] = space.distances(points[tile], points.take(other[tile], axis=0))
        if avoid is not None and avoided is not None:
            to_avoided = space.distances(points[tile], space.points(avoid.take(avoided[tile], axis=0)))
            nearest[tile] = np.minimum(nearest[tile], to_avoided)
    return other, nearest


@dataclass(frozen=True)
class Ranked:
    run: Run
    solution: Solution
    picks: Rows  # with the kept rows, in the order of their rank. An objective adds its stored columns here
    spacing: Spacing
    assigner: Assigner

    def with_figures(self, **figures: Any) -> "Ranked":
        return replace(self, solution=self.solution.with_figures(**figures))


def rank(run: Run, solution: Solution, is_ordered: bool = False) -> Ranked:
    """is_ordered: whether the picks keep their order, after the kept rows. Otherwise all go farthest-first."""
    reading = solution.reading
    with run.stages("rank", "ordering the picks"):
        most = ONE_BY_ONE if may_pick_most_rows(run.objective, run.options) else sys.maxsize
        picks = _with_kept(solution) if is_ordered else _in_order(solution, most)
        spacing = spacing_of(picks, solution, run.options.min_distance or 0.0)
    return Ranked(run, solution, picks, spacing, Assigner(reading.space, reading.raw.values.take(picks.keys, axis=0)))


def _with_kept(solution: Solution) -> Rows:
    reading = solution.reading
    if not len(reading.kept):
        return solution.answer.picks
    picks = Rows.concat([reading.kept, solution.answer.picks])
    return picks.assign(clearance=reading.clearance(picks.points))


def _in_order(solution: Solution, most: int) -> Rows:
    """Put up to `most` of the kept rows and the picks in farthest-first order, which spreads the first few."""
    reading, picks = solution.reading, solution.answer.picks
    if picks is solution.farthest and len(reading.labels) == 1 and not len(reading.kept):
        return picks
    picks = _with_kept(solution)
    order = farthest_first(reading.space.metric, picks.points, min(len(picks), most), picks.clearance).order
    return picks[np.append(order, np.delete(np.arange(len(picks)), order))]
