"""Cells: a partition of the balls, with a bound on how far apart the rows of any two cells can be."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from fmmd_spark.core.arrays import Array, groups
from fmmd_spark.core.rows import Rows
from fmmd_spark.distance import ROUNDING, Metric, farthest_first, tiles

_PROBES = 16
_HULL_WIDTH = 3


@dataclass(frozen=True)
class Cell:
    members: Array  # positions among the balls
    representatives: Array  # of each label, the member with most clearance, or else the outermost
    centre: Array  # (1, d), with `radius` one ball around all the cell's rows
    radius: float
    probes: Array  # (p, d), with `probe_radii` a few smaller balls that together hold them
    probe_radii: Array
    ball_radius: float  # the largest radius of a ball, which no split reduces
    extent: float  # the part of the cell's width that a split does reduce


class Cells:
    """`far[a, b]` is at least the distance between any row of cell a and any row of cell b."""

    def __init__(self, metric: Metric, balls: Rows) -> None:
        self.metric, self.balls = metric, balls
        self.owner = np.zeros(len(balls), np.intp)
        self.cells: list[Cell] = []
        self.far = np.empty((0, 0))
        self._outwards = metric.exact(metric.centre(balls.points), balls.points)[0]
        # The most that any row of a ball has.
        self.clearance = (balls.clearance + balls.radii) * np.where(balls.radii > 0, 1 + ROUNDING, 1.0)
        self._put({0: np.arange(len(balls))})

    def __len__(self) -> int:
        return len(self.cells)

    def representatives(self) -> Array:
        return np.concatenate([cell.representatives for cell in self.cells])

    def split_widest(self, culprits: Array) -> bool:
        """Split the widest cell of each row of `culprits`, or if none of those can be, any. Returns whether it did."""
        widest = culprits[np.arange(len(culprits)), self.far[culprits, culprits].argmax(axis=1)]
        for cells in (widest, culprits) if self.metric.triangle else (culprits,):
            if splittable := list(filter(self.can_split, np.unique(cells).tolist())):
                self.split(splittable)
                return True
        return False

    def can_split(self, number: int) -> bool:
        cell = self.cells[number]
        return len(cell.members) > 1 and (cell.extent > cell.ball_radius / 8 or not self.metric.triangle)

    def split(self, numbers: list[int]) -> None:
        """Cut each cell between its two poles."""
        parts, added = {}, len(self)
        for number in numbers:
            members = self.cells[number].members
            points = self.balls.points[members]
            poles = self._poles(points)
            side = self.metric.nearest(points, points[poles])[0]
            side[poles] = np.arange(len(poles))
            for place, part in enumerate(groups(side)):
                parts[added if place else number] = members[part]
                added += place > 0
        self._put(parts)

    def _poles(self, points: Array) -> Array:
        first = int(self.metric.exact(points[:1], points)[0].argmax())
        distances = self.metric.exact(points[first : first + 1], points)[0]
        distances[first] = -1
        return np.array([first, distances.argmax()])

    def _put(self, parts: dict[int, Array]) -> None:
        for number, members in sorted(parts.items()):
            self.cells[number : number + 1] = [self._cell(members)]
            self.owner[members] = number
        self.far = np.pad(self.far, (0, len(self) - len(self.far)))
        centres, probes, probe_radii = (
            np.concatenate([getattr(cell, name) for cell in self.cells]) for name in ("centre", "probes", "probe_radii")
        )
        radii = np.array([cell.radius for cell in self.cells])
        starts = np.cumsum([0] + [len(cell.probes) for cell in self.cells[:-1]])
        for number in parts:
            cell = self.cells[number]
            to_probes = [
                self._apart(cell.probes[tile], cell.probe_radii[tile], probes, probe_radii).max(axis=0)
                for tile in tiles(len(cell.probes), len(probes))
            ]
            far = np.maximum.reduceat(np.max(to_probes, axis=0), starts)
            if self.metric.triangle:
                far = np.minimum(far, self._apart(cell.centre, radii[[number]], centres, radii)[0])
            self.far[number] = self.far[:, number] = far

    def _apart(self, a: Array, a_radii: Array, b: Array, b_radii: Array) -> Array:
        """The most that points of two balls can be apart: exactly the distance, if both are single points."""
        radii = a_radii[:, None] + b_radii
        return (self.metric.exact(a, b) + radii) * np.where(radii > 0, 1 + ROUNDING, 1.0)

    def _corners(self, balls: Rows) -> Array | None:
        """A few balls that are furthest from any point outside: all of a small cell's, or a convex hull's corners."""
        points = balls.points
        if len(points) <= _PROBES:
            return np.arange(len(points))
        if self.metric.power is None or not 1 < points.shape[1] <= _HULL_WIDTH or balls.radii.any():
            return None
        try:
            corners = ConvexHull(points - points[0]).vertices
        except QhullError:  # they lie in a plane
            return None
        return corners if len(corners) <= 3 * _PROBES else None

    def _cell(self, members: Array) -> Cell:
        balls = self.balls[members]
        outwards = np.lexsort((-self._outwards[members], -self.clearance[members]))
        representatives = members[outwards[np.unique(balls.labels[outwards], return_index=True)[1]]]
        if not self.metric.triangle:
            # Every row is a probe, so `far` is read off the distances and infers nothing.
            return Cell(members, representatives, balls.points[:1], 0, balls.points, balls.radii, 0, 0)
        if (corners := self._corners(balls)) is not None:
            probes = balls.points[corners]
            ball_radius = float(balls.radii.max())
            centre = self.metric.centre(probes)
            radius = float(self.metric.exact(centre, probes).max())
            # Qhull leaves out a point that is only just a corner, hence a trace of a radius.
            radii = balls.radii[corners] + (1e-11 * radius if len(corners) < len(balls) else 0)
            return Cell(members, representatives, centre, radius + radii.max(), probes, radii, ball_radius, radius)
        traversal = farthest_first(self.metric, balls.points, _PROBES)
        distinct = traversal.gaps > 0
        radii = traversal.radii(balls.radii)[:-1]
        # A probe that repeats an earlier one adds nothing, unless rows were counted to it.
        needed = distinct | (radii > 0)
        probes = balls.points[traversal.order[needed]]
        centre = self.metric.centre(probes[distinct[needed]])
        radius = float((self.metric.exact(centre, balls.points)[0] + balls.radii).max())
        extent = float(traversal.gaps[1]) / 2 if len(balls) > 1 else 0.0
        return Cell(members, representatives, centre, radius, probes, radii[needed], float(balls.radii.max()), extent)
