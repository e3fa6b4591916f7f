"""Each point's neighbours within a radius: as a sparse graph, nearest first, or as an estimate of their number."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse import csr_matrix

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.engine import Mapper, in_turn
from fmmd_spark.distance.metrics import Metric, Pairs, tiles
from fmmd_spark.distance.pairs import close_pairs

_POINTS_PER_PART = 25_000  # a part of a graph should repay a task
_MOST_PARTS = 16

_PROBES = 256  # the points whose neighbours are counted
_MOST_DISTANCES = 2**22  # without a tree, they are measured against only so many of the others
_JUST_PAST = 1.001


@dataclass(frozen=True)
class Graph:
    """The neighbours of point v are `targets[starts[v] : starts[v + 1]]`.

    A distance is kept as a whole level, from 0 to just under `top` at the radius, so that a search
    adds and compares integers alone and ends the same way on every machine.
    """

    starts: Array  # (n + 1,) int64
    targets: Array  # int32
    levels: Array  # int32, ascending within a point's neighbours
    radius: float
    top: int

    @staticmethod
    def of_pairs(count: int, pairs: Iterable[Pairs], radius: float) -> "Graph":
        packing = EdgePacking(count, radius)
        return packing.graph([packing.pack(pairs)])

    def __len__(self) -> int:
        return len(self.starts) - 1

    def level(self, distance: float) -> int:
        """The least level whose pairs are all at least this far apart."""
        return max(1, math.ceil(min(distance / self.radius, 1) * self.top))

    def distance(self, level: int) -> float:
        """The least of a level's pairs."""
        return level / self.top * self.radius

    def below(self, distance: float, dtype: type = np.float64) -> csr_matrix:
        """The pairs closer than a distance, as a symmetric matrix."""
        close = np.flatnonzero(self.levels < self.level(distance))
        starts = np.searchsorted(close, self.starts).astype(np.int32)
        return csr_matrix((np.ones(len(close), dtype), self.targets[close], starts), shape=(len(self), len(self)))


class EdgePacking:
    """An edge as one integer, which NumPy sorts fastest. From the highest bits down: point, level and neighbour."""

    def __init__(self, count: int, radius: float) -> None:
        self._count, self._radius = count, radius
        point_bits = max(1, (count - 1).bit_length())
        level_bits = min(30, 63 - 2 * point_bits)
        self._top = 1 << level_bits
        self._level_shift = point_bits
        self._point_shift = point_bits + level_bits
        self._neighbour_mask = (1 << point_bits) - 1

    def pack(self, pairs: Iterable[Pairs]) -> Array:
        """One edge for each pair."""
        edges = [np.empty(0, np.int64)]
        for point, neighbour, distance in pairs:
            level = np.minimum((distance / self._radius * self._top).astype(np.int64), self._top - 1)
            edges.append((point.astype(np.int64) << self._point_shift) | (level << self._level_shift) | neighbour)
        return np.concatenate(edges)

    def graph(self, parts: list[Array]) -> Graph:
        """Join the parts' edges. It empties the list and works in place, as edges can be most of a run's memory."""
        both_ways = np.empty((2, sum(map(len, parts))), np.int64)
        filled = 0
        while parts:
            part = parts.pop()
            both_ways[0, filled : filled + len(part)] = part
            both_ways[1, filled : filled + len(part)] = self._reverse(part)
            filled += len(part)
        edges = both_ways.ravel()
        edges.sort()

        starts = np.searchsorted(edges, np.arange(self._count) << self._point_shift)
        targets = edges.astype(np.int32)
        targets &= self._neighbour_mask
        edges >>= self._level_shift
        levels = edges.astype(np.int32)
        levels &= self._top - 1
        return Graph(np.append(starts, len(edges)), targets, levels, self._radius, self._top)

    def _reverse(self, edges: Array) -> Array:
        level_mask = (self._top - 1) << self._level_shift
        turned = (edges & self._neighbour_mask) << self._point_shift
        turned |= edges & level_mask
        turned |= edges >> self._point_shift
        return turned


def neighbour_graph(metric: Metric, points: Array, radius: float, in_tasks: Mapper = in_turn) -> Graph:
    parts = max(1, min(_MOST_PARTS, len(points) // _POINTS_PER_PART))
    find_edges = partial(_edges, metric, points, radius, parts)
    return EdgePacking(len(points), radius).graph((in_tasks if parts > 1 else in_turn)(find_edges, range(parts)))


def _edges(metric: Metric, points: Array, radius: float, parts: int, part: int) -> Array:
    return EdgePacking(len(points), radius).pack(close_pairs(metric, points, radius, part, parts))


class Density:
    """`least` is just past the least distance above 0 that it has seen."""

    def __init__(self, metric: Metric, points: Array, most: int) -> None:
        """`most` is the largest mean that will be asked about."""
        probes = points[np.unique(np.linspace(0, len(points) - 1, _PROBES).astype(np.intp))]
        distances, share_seen = _from_probes(metric, probes, points, most)
        self._per_distance = 1 / share_seen / len(probes)  # the neighbours that each distance stands for
        self.least = _JUST_PAST * float(np.min(distances, where=distances > 0, initial=distances.max()))
        needed = min(len(distances), int((most + 2) / self._per_distance) + 1)
        self._smallest = np.sort(np.partition(distances, needed - 1)[:needed])

    def degree(self, radius: float) -> float:
        with_itself = float(np.searchsorted(self._smallest, radius)) * self._per_distance
        return max(0.0, with_itself - 1)

    def radius(self, degree: float) -> float:
        """The largest radius with at most this many neighbours; just past all distances if there are not so many."""
        place = int((degree + 1) / self._per_distance)
        if place < len(self._smallest):
            return float(self._smallest[place])
        return _JUST_PAST * float(self._smallest[-1])


def _from_probes(metric: Metric, probes: Array, points: Array, most: int) -> tuple[Array, float]:
    """Distances from the probes, the smallest among them; and the share of the points that they were taken to."""
    nearest = min(len(points), 8 * most + 1)  # crowded probes hold more than their share of the smallest distances
    tree = metric.tree(points)
    if tree is not None and nearest < len(points) // 50:  # for more, a tree is no quicker
        return tree.query(probes, nearest, p=metric.power)[0].ravel(), 1.0
    others = points[:: len(probes) * len(points) // _MOST_DISTANCES + 1]
    to_probes = metric.to(probes)
    distances = [to_probes(others[tile]).ravel() for tile in tiles(len(others), len(probes))]
    return np.concatenate(distances), len(others) / len(points)
