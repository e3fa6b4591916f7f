"""Exactly the pairs that are closer than a radius, among chosen rows of an array of points.

A quick test lets through every pair that could be close, and those are measured in float64. So the answer depends
neither on the processor nor on the order of the rows.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from fmmd_spark.arrays import Array
from fmmd_spark.distance.euclidean import Euclidean
from fmmd_spark.distance.metrics import PAD, Metric, Pairs, pair_distances, tiles

Comparison = tuple[Array, Array | None]  # some rows, and others to compare them with; None for each other
Candidates = Iterator[tuple[Array, Array]]

_ROWS, _COLUMNS = 384, 1_536  # of a block of distances
_AT_ONCE = 2**14  # candidates that are measured together
_FROM_TREE = 2**22  # about the most pairs that a tree is asked for at once
_PROBED = 100  # one in so many rows has its neighbours counted, to tell that
_CROWDED = 1 / 16  # if more of a block's pairs pass in float32, a second test in float64 repays its time


class PairFinder:
    def __init__(self, metric: Metric, points: Array, radius: float) -> None:
        self._metric, self._points, self._radius = metric, points, radius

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

    def _measured(self, candidates: list[tuple[Array, Array]]) -> Pairs:
        first, second = (np.concatenate(side) for side in zip(*candidates, strict=True))
        distances = pair_distances(self._metric, self._points, first, second)
        close = distances < self._radius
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
        radius, power = self._radius * (1 + 1e-9), self._metric.power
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
        right = rows if others is None else others
        in_float32 = isinstance(self._metric, Euclidean)
        for start in range(0, len(right), _COLUMNS):
            columns = right[start : start + _COLUMNS]
            if in_float32:
                factor = self._rounded.take(columns, axis=0)
                factor[:, -2:] = -factor[:, :-3:-1]
            else:
                to_columns = self._metric.to(self._points.take(columns, axis=0))
            for first in range(0, len(rows) if others is not None else start + len(columns), _ROWS):
                strip = rows[first : first + _ROWS]
                skipped = max(0, first - start) if others is None else 0  # columns that lie below the diagonal
                if in_float32:
                    passed = self._in_float32(strip, columns[skipped:], factor[skipped:])
                else:
                    passed = to_columns(self._points.take(strip, axis=0))[:, skipped:] < self._radius * PAD
                row, column = np.divmod(np.flatnonzero(passed), passed.shape[1])
                column += skipped
                once = slice(None) if others is not None else first + row < start + column
                yield strip[row[once]], columns[column[once]]

    def _in_float32(self, rows: Array, columns: Array, factor: Array) -> Array:
        passed = self._rounded.take(rows, axis=0) @ factor.T >= 0
        if np.count_nonzero(passed) <= _CROWDED * passed.size + len(rows):
            return passed
        return self._metric.cross(self._points[rows], self._points[columns]) < self._radius * PAD

    @cached_property
    def _rounded(self) -> Array:
        """Rows (x, h, 1) such that x.y - h(x) - h(y) is not negative for a close pair, however float32 rounds it."""
        points, width = self._points, self._points.shape[1]
        origin = points[:: len(points) // 64 + 1].mean(axis=0)
        longest = math.sqrt(width) * float(max(points.max() - origin.min(), origin.max() - points.min()))
        unit = math.ldexp(1.0, math.frexp(longest)[1]) if longest > 1e-290 else 1.0
        rounded = np.ones((len(points), width + 2), np.float32)
        for tile in tiles(len(points), width):
            np.multiply(points[tile] - origin, 1 / unit, out=rounded[tile, :-2], casting="same_kind")
        squares = np.einsum("ij,ij->i", rounded[:, :-2], rounded[:, :-2])
        radius = min(self._radius / unit, 4) * 1.001
        rounded[:, -2] = squares * (1 - (width + 10) * 2.0**-21) / 2 - (radius**2 / 4 + 1e-30)
        return rounded


def pairs_between(metric: Metric, points: Array, others: Array, radius: float) -> Pairs:
    """Each close pair of one of the points and one of the others, by their positions."""
    rows = np.arange(len(points) + len(others))
    finder = PairFinder(metric, np.concatenate([points, others]), radius)
    first, second, distances = all_of(finder.pairs([(rows[: len(points)], rows[len(points) :])]))
    return first, second - len(points), distances


def all_of(blocks: Iterable[Pairs]) -> Pairs:
    none = np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0)
    first, second, distances = (np.concatenate(column) for column in zip(none, *blocks, strict=True))
    return first, second, distances
