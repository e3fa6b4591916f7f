"""Exactly the pairs that are closer than a radius, among chosen rows of an array of points.

A quick test lets through every pair that could be close, and those are measured in float64. So the answer depends
neither on the processor nor on the order of the rows.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from scipy.spatial import cKDTree

from fmmd_spark.arrays import Array, firsts
from fmmd_spark.distance.euclidean import Euclidean
from fmmd_spark.distance.metrics import PAD, Metric, Pairs, pair_distances, tiles

Comparison = tuple[Array, Array | None]  # some rows, and others to compare them with; None for each other
Candidates = Iterator[tuple[Array, Array]]

_ROWS, _COLUMNS = 384, 1_536  # of a block of distances
_AT_ONCE = 2**14  # candidates that are measured together
_FROM_TREE = 2**22  # about the most pairs that a tree is asked for at once
_PROBED = 100  # one in so many rows has its neighbours counted, to tell that
_FOR_LIMITS = 1_000  # points
_CROWDED = 1 / 16  # if more of a block's pairs pass in float32, a second test in float64 repays its time


class PairFinder:
    """radius: one for all, or where there is no tree, one for each point. A pair then goes by its first point's."""

    def __init__(self, metric: Metric, points: Array, radius: float | Array) -> None:
        self._metric, self._points, self._radii = metric, points, np.broadcast_to(radius, len(points))
        self._rounded, self._halves = np.empty((0, 0), np.float32), np.empty(0)

    def pairs(self, comparisons: Iterable[Comparison]) -> Iterator[Pairs]:
        held: list[tuple[Array, Array]] = []
        count = 0
        for rows, others in comparisons:
            for first, second in self._candidates(rows, others):
                held.append((first, second))
                count += len(first)
                if count >= _AT_ONCE:
                    yield self._measured(held)
                    held, count = [], 0
        if count:
            yield self._measured(held)

    def nearest(self, rows: Array, others: Array) -> Iterator[Pairs]:
        """Each row's pair with the nearest of the others, if that is close, and few of its other pairs."""
        if self._metric.suits_tree(len(others), self._points.shape[1]):
            blocks: Iterable[tuple[Array, Array]] = [(rows, others)]
        else:
            blocks = ((a[passed.any(axis=1)], b[passed.any(axis=0)]) for a, b, passed in self._blocks(rows, others))
        for first, second in blocks:
            if len(first):
                points, centres = (self._points.take(side, axis=0) for side in (first, second))
                nearest, distances = self._metric.exactly_nearest(points, centres)
                close = distances < self._radii[first]
                yield first[close], second[nearest[close]], distances[close]

    def _measured(self, candidates: list[tuple[Array, Array]]) -> Pairs:
        first, second = (np.concatenate(side) for side in zip(*candidates, strict=True))
        distances = pair_distances(self._metric, self._points, first, second)
        close = distances < self._radii[first]
        return first[close], second[close], distances[close]

    def _candidates(self, rows: Array, others: Array | None) -> Candidates:
        if not len(rows) or (others is not None and not len(others)):
            return iter(())
        if self._metric.suits_tree(max(len(rows), 0 if others is None else len(others)), self._points.shape[1]):
            return self._by_tree(self._tree(rows), None if others is None else self._tree(others))
        return self._by_blocks(rows, others)

    # With few features.

    def _tree(self, rows: Array) -> tuple[cKDTree, Array]:
        return cKDTree(self._points.take(rows, axis=0), leafsize=24, balanced_tree=False), rows

    def _by_tree(self, own: tuple[cKDTree, Array], other: tuple[cKDTree, Array] | None) -> Candidates:
        """A tree gives all of its pairs at once. Where they would be too many, each half of the rows goes alone."""
        (tree, rows), (other_tree, others) = own, other or own
        radius, power = self._radii[0] * (1 + 1e-9), self._metric.power
        probes = tree.data[tree.indices[::_PROBED]]
        expected = other_tree.query_ball_point(probes, radius, power, return_length=True).mean() * len(rows)
        if expected > _FROM_TREE and len(rows) > 1:
            first_half, second_half = (self._tree(rows[half]) for half in np.array_split(tree.indices, 2))
            yield from self._by_tree(first_half, other)
            yield from self._by_tree(second_half, other)
            if other is None:
                yield from self._by_tree(first_half, second_half)
        elif other is None:
            found = tree.query_pairs(radius, power, output_type="ndarray")
            yield rows[found[:, 0]], rows[found[:, 1]]
        else:
            found = tree.sparse_distance_matrix(other_tree, radius, power, output_type="ndarray")
            yield rows[found["i"]], others[found["j"]]

    # With many.

    def _by_blocks(self, rows: Array, others: Array | None) -> Candidates:
        for first, second, passed in self._blocks(rows, others):
            row, column = np.divmod(np.flatnonzero(passed), passed.shape[1])
            yield first[row], second[column]

    def _blocks(self, rows: Array, others: Array | None) -> Iterator[tuple[Array, Array, Array]]:
        """Some rows, some columns, and a mask of their pairs that could be close. Each pair comes once."""
        right = rows if others is None else others
        in_float32 = isinstance(self._metric, Euclidean)
        if in_float32 and not len(self._rounded):
            self._round()
        for start in range(0, len(right), _COLUMNS):
            columns = right[start : start + _COLUMNS]
            if in_float32:
                factor = self._rounded.take(columns, axis=0)
                factor[:, -2], factor[:, -1] = -1, -self._halves[columns]
            else:
                to_columns = self._metric.to(self._points.take(columns, axis=0))
            for first in range(0, len(rows) if others is not None else start + len(columns), _ROWS):
                strip = rows[first : first + _ROWS]
                skipped = max(0, first - start) if others is None else 0  # columns that lie below the diagonal
                if in_float32:
                    passed = self._in_float32(strip, columns[skipped:], factor[skipped:])
                else:
                    passed = to_columns(self._points.take(strip, axis=0))[:, skipped:] < self._radii[strip, None] * PAD
                if others is None and first + len(strip) > start:
                    square = passed[:, : len(strip)]
                    square &= ~np.tri(len(square), square.shape[1], first - start - skipped, dtype=bool)
                yield strip, columns[skipped:], passed

    def _in_float32(self, rows: Array, columns: Array, factor: Array) -> Array:
        passed = self._rounded.take(rows, axis=0) @ factor.T >= 0
        if np.count_nonzero(passed) <= _CROWDED * passed.size + len(rows):
            return passed
        return self._metric.cross(self._points[rows], self._points[columns]) < self._radii[rows, None] * PAD

    def _round(self) -> None:
        """Rows (x, h, 1) and halves g, such that x.y - h(x) - g(y) >= 0 for a close pair, however it is rounded."""
        points, width = self._points, self._points.shape[1]
        origin = points[:: len(points) // 64 + 1].mean(axis=0)
        longest = math.sqrt(width) * float(max(points.max() - origin.min(), origin.max() - points.min()))
        unit = math.ldexp(1.0, math.frexp(longest)[1]) if longest > 1e-290 else 1.0
        self._rounded = rounded = np.ones((len(points), width + 2), np.float32)
        for tile in tiles(len(points), width):
            np.multiply(points[tile] - origin, 1 / unit, out=rounded[tile, :-2], casting="same_kind")
        self._halves = np.einsum("ij,ij->i", rounded[:, :-2], rounded[:, :-2]) * (1 - (width + 10) * 2.0**-21) / 2
        rounded[:, -2] = self._halves - (1.001 * np.minimum(self._radii / unit, 4)) ** 2 / 2 - 1e-30


def pairs_between(metric: Metric, points: Array, others: Array, radius: float) -> Pairs:
    """Each close pair of one of the points and one of the others, by their positions."""
    rows = np.arange(len(points) + len(others))
    finder = PairFinder(metric, np.concatenate([points, others]), radius)
    first, second, distances = all_of(finder.pairs([(rows[: len(points)], rows[len(points) :])]))
    return first, second - len(points), distances


def nearest_within(metric: Metric, points: Array, others: Array, radius: float) -> Pairs:
    """Each point that has one of the others close, with the nearest of those, by their positions."""
    rows = np.arange(len(points) + len(others))
    finder = PairFinder(metric, np.concatenate([points, others]), radius)
    first, second, distances = shortest_of_each(all_of(finder.nearest(rows[: len(points)], rows[len(points) :])))
    return first, second - len(points), distances


def shortest_of_each(pairs: Pairs) -> Pairs:
    """One pair for each first end."""
    first, second, distances = pairs
    order = np.lexsort((second, distances))
    best = order[firsts(first[order])]
    return first[best], second[best], distances[best]


def nearest_others(metric: Metric, points: Array) -> tuple[Array, Array]:
    """As the metric's own, but several times quicker for many wide points: some give each a limit to search within."""
    if not isinstance(metric, Euclidean) or len(points) < 4 * _FOR_LIMITS or metric.suits_tree(*points.shape):
        return metric.nearest_others(points)
    some = np.arange(_FOR_LIMITS) * len(points) // _FOR_LIMITS
    other = some[metric.nearest(points, points[some])[0]]
    other[some] = some[metric.nearest_others(points[some])[0]]
    nearest = pair_distances(metric, points, np.arange(len(points)), other)
    widest_first = np.argsort(-nearest, kind="stable")
    for first, second, distances in PairFinder(metric, points, nearest.copy()).pairs([(widest_first, None)]):
        own, others, distances = np.append(first, second), np.append(second, first), np.tile(distances, 2)
        nearer = np.flatnonzero(distances < nearest[own])
        nearer = nearer[np.argsort(distances[nearer], kind="stable")]
        best = nearer[firsts(own[nearer])]
        other[own[best]], nearest[own[best]] = others[best], distances[best]
    return other, nearest


def all_of(blocks: Iterable[Pairs]) -> Pairs:
    none = np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0)
    first, second, distances = (np.concatenate(column) for column in zip(none, *blocks, strict=True))
    return first, second, distances
