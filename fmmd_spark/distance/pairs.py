"""Exactly the pairs that are closer than a radius, among chosen rows of an array of points.

A quick test lets through every pair that could be close, and those are measured in float64. So the answer depends
neither on the processor nor on the order of the rows.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import cast

import numpy as np
from scipy.spatial import cKDTree

from fmmd_spark.core.arrays import Array, fingerprints, firsts
from fmmd_spark.distance.euclidean import Euclidean
from fmmd_spark.distance.grouping import Comparison, split_by_group
from fmmd_spark.distance.metrics import Metric, Pairs, Screen, Screened, pair_distances

Candidates = Iterator[tuple[Array, Array, Array | None]]  # two ends, and the distances if those are known

_ROWS, _COLUMNS = 384, 1_536  # of a block of distances
_AT_ONCE = 2**14  # candidates that are measured together
_FROM_TREE = 2**22  # about the most pairs that a tree is asked for at once
_PROBED = 100  # one in so many rows has its neighbours counted, to tell that
_DENSE = 0.03  # where a larger share of all pairs is close, a tree is no quicker than testing every pair
_FEW_VALUES = 2**15  # in all pairs of a group, for those to be measured sooner than the group is searched
_FOR_LIMITS = 1_000  # points


class PairFinder:
    """radius: one for all, or where there is no tree, one for each point. A pair then goes by its first point's.
    groups: a number for each point, if only those with the same one can make a pair.
    """

    def __init__(self, metric: Metric, points: Array, radius: float | Array, groups: Array | None = None) -> None:
        self._metric = metric
        self._points = points
        self._radius = radius
        self._groups = groups

    def pairs(self, comparisons: Iterable[Comparison]) -> Iterator[Pairs]:
        """List the close pairs that these comparisons hold, in blocks."""
        held: list[tuple[Array, Array]] = []
        count = 0
        for comparison in comparisons:
            for first, second, distances in self._candidates_in_groups(comparison):
                if distances is not None:
                    yield self._only_close(first, second, distances)
                    continue
                held.append((first, second))
                count += len(first)
                if count >= _AT_ONCE:
                    yield self._measure(held)
                    held, count = [], 0
        if count:
            yield self._measure(held)

    def nearest(self, rows: Array, others: Array) -> Iterator[Pairs]:
        """List each row's pair with the nearest of the others, if that is close, and few of its other pairs."""
        large, small = self._by_group((rows, others))
        yield from (self._measure([pairs]) for pairs in small)
        for rows_of_group, others_of_group in large:
            yield from self._nearest(rows_of_group, cast(Array, others_of_group))

    def _nearest(self, rows: Array, others: Array) -> Iterator[Pairs]:
        blocks: Iterable[tuple[Array, Array]] = [(rows, others)]
        if not self._metric.suits_tree(len(others), self._points.shape[1]):
            screened = self._blocks(rows, others)
            blocks = ((a[block.passed.any(axis=1)], b[block.passed.any(axis=0)]) for a, b, block in screened)
        for first, second in blocks:
            if len(first):
                points, centres = (self._points.take(side, axis=0) for side in (first, second))
                nearest, distances = self._metric.exactly_nearest(points, centres)
                yield self._only_close(first, second[nearest], distances)

    def _measure(self, candidates: list[tuple[Array, Array]]) -> Pairs:
        first, second = (np.concatenate(side) for side in zip(*candidates, strict=True))
        return self._only_close(first, second, pair_distances(self._metric, self._points, first, second))

    def _only_close(self, first: Array, second: Array, distances: Array) -> Pairs:
        is_close = distances < (self._radius[first] if isinstance(self._radius, np.ndarray) else self._radius)
        return (
            (first, second, distances) if is_close.all() else (first[is_close], second[is_close], distances[is_close])
        )

    def _by_group(self, comparison: Comparison) -> tuple[list[Comparison], Iterator[tuple[Array, Array]]]:
        if self._groups is None:
            return [comparison], iter(())
        return split_by_group(self._groups, *comparison, _FEW_VALUES // (self._points.shape[1] + 10))

    def _candidates_in_groups(self, comparison: Comparison) -> Candidates:
        large, small = self._by_group(comparison)
        yield from ((first, second, None) for first, second in small)
        for rows, others in large:
            yield from self._candidates(rows, others)

    def _candidates(self, rows: Array, others: Array | None) -> Candidates:
        if not len(rows) or (others is not None and not len(others)):
            return iter(())
        if self._metric.suits_tree(max(len(rows), 0 if others is None else len(others)), self._points.shape[1]):
            return self._by_tree(self._tree(rows), None if others is None else self._tree(others))
        return self._by_blocks(rows, others)

    # With few features.

    def _tree(self, rows: Array) -> tuple[cKDTree, Array]:
        return cKDTree(self._points.take(rows, axis=0), leafsize=24, balanced_tree=False), rows

    def _by_tree(self, side: tuple[cKDTree, Array], other_side: tuple[cKDTree, Array] | None) -> Candidates:
        """A tree gives all of its pairs at once. Where they would be too many, each half of the rows goes alone."""
        tree, rows = side
        other_tree, others = other_side or side
        radius = self._radius * (1 + 1e-9)
        power = self._metric.power
        probes = tree.data[tree.indices[::_PROBED]]
        expected = other_tree.query_ball_point(probes, radius, power, return_length=True).mean() * len(rows)
        if expected > _DENSE * len(rows) * len(others):
            yield from self._by_blocks(rows, None if other_side is None else others)
        elif expected > _FROM_TREE and len(rows) > 1:
            first_half, second_half = (self._tree(rows[half]) for half in np.array_split(tree.indices, 2))
            yield from self._by_tree(first_half, other_side)
            yield from self._by_tree(second_half, other_side)
            if other_side is None:
                yield from self._by_tree(first_half, second_half)
        elif other_side is None:
            found = tree.query_pairs(radius, power, output_type="ndarray")
            yield rows[found[:, 0]], rows[found[:, 1]], None
        else:
            found = tree.sparse_distance_matrix(other_tree, radius, power, output_type="ndarray")
            yield rows[found["i"]], others[found["j"]], None

    # With many.

    @cached_property
    def _screen(self) -> Screen:
        return self._metric.screen(self._points, np.broadcast_to(self._radius, len(self._points)))

    def _by_blocks(self, rows: Array, others: Array | None) -> Candidates:
        for first, second, block in self._blocks(rows, others):
            row, column = np.divmod(np.flatnonzero(block.passed), len(second))
            yield first[row], second[column], None if block.distances is None else block.distances(row, column)

    def _blocks(self, rows: Array, others: Array | None) -> Iterator[tuple[Array, Array, Screened]]:
        """Screen some rows against some columns at a time. Each pair comes once."""
        every_column = rows if others is None else others
        for start in range(0, len(every_column), _COLUMNS):
            columns = every_column[start : start + _COLUMNS]
            test = self._screen(columns)
            for first in range(0, len(rows) if others is not None else start + len(columns), _ROWS):
                strip = rows[first : first + _ROWS]
                skipped = max(0, first - start) if others is None else 0  # columns that lie below the diagonal
                block = test(strip, skipped)
                if others is None and first + len(strip) > start:
                    square = block.passed[:, : len(strip)]
                    square &= ~np.tri(len(square), square.shape[1], first - start - skipped, dtype=bool)
                yield strip, columns[skipped:], block


def close_pairs(metric: Metric, points: Array, radius: float, part: int = 0, parts: int = 1) -> Iterator[Pairs]:
    """List the close pairs among all of the points, in blocks. Each pair is in one of the parts."""
    comparisons = (
        [(np.arange(len(points)), None)] if parts == 1 else _share_of_pairs(metric, points, radius, part, parts)
    )
    return PairFinder(metric, points, radius).pairs(comparisons)


def _share_of_pairs(metric: Metric, points: Array, radius: float, part: int, parts: int) -> Iterator[Comparison]:
    """A part has some rows, with their pairs among themselves and with all later rows."""
    tree = metric.tree(points)
    if tree is None:
        rows = np.arange(len(points))
        for start in range(part * _COLUMNS, len(points), parts * _COLUMNS):
            strip = rows[start : start + _COLUMNS]
            yield from [(strip, None), (rows[start + _COLUMNS :], strip)]
        return
    start, end = (len(points) * place // parts for place in (part, part + 1))
    region = tree.indices[start:end]
    later = tree.indices[end:]
    least = points[region].min(axis=0) - radius
    most = points[region].max(axis=0) + radius
    yield from [(region, None), (region, later[((points[later] >= least) & (points[later] <= most)).all(axis=1)])]


def pairs_between(metric: Metric, points: Array, others: Array, radius: float, groups: Array | None = None) -> Pairs:
    """List each close pair of one of the points and one of the others, by their positions. groups: of both."""
    rows = np.arange(len(points) + len(others))
    finder = PairFinder(metric, np.concatenate([points, others]), radius, groups)
    first, second, distances = all_of(finder.pairs([(rows[: len(points)], rows[len(points) :])]))
    return first, second - len(points), distances


def nearest_within(metric: Metric, points: Array, others: Array, radius: float, groups: Array | None = None) -> Pairs:
    """Pair each point that has one of the others close with the nearest of those, by their positions."""
    rows = np.arange(len(points) + len(others))
    finder = PairFinder(metric, np.concatenate([points, others]), radius, groups)
    first, second, distances = shortest_of_each(all_of(finder.nearest(rows[: len(points)], rows[len(points) :])))
    return first, second - len(points), distances


def shortest_of_each(pairs: Pairs) -> Pairs:
    """One pair for each first end."""
    first, second, distances = pairs
    order = np.lexsort((second, distances))
    best = order[firsts(first[order])]
    return first[best], second[best], distances[best]


def nearest_others(metric: Metric, points: Array) -> tuple[Array, Array]:
    """Find each point's nearest other. Copies are set aside first, as every search would compare each with all."""
    _, distinct, kinds = np.unique(fingerprints(points), return_index=True, return_inverse=True)
    if len(distinct) == len(points):
        return _nearest_distinct(metric, points)
    own = np.arange(len(points))
    other = distinct[kinds]
    copies = own[other != own]
    other[distinct] = distinct[_nearest_distinct(metric, points.take(distinct, axis=0))[0]]
    other[distinct[kinds[copies]]] = copies
    return other, pair_distances(metric, points, own, other)


def _nearest_distinct(metric: Metric, points: Array) -> tuple[Array, Array]:
    """Among many wide points, a few first give each a limit to search within."""
    if not isinstance(metric, Euclidean) or len(points) < 4 * _FOR_LIMITS or metric.suits_tree(*points.shape):
        return metric.nearest_others(points)
    some = np.arange(_FOR_LIMITS) * len(points) // _FOR_LIMITS
    other = some[metric.nearest(points, points[some])[0]]
    other[some] = some[metric.nearest_others(points[some])[0]]
    nearest = pair_distances(metric, points, np.arange(len(points)), other)
    widest_first = np.argsort(-nearest, kind="stable")
    for first, second, distances in PairFinder(metric, points, nearest.copy()).pairs([(widest_first, None)]):
        ends = np.append(first, second)
        others = np.append(second, first)
        distances = np.tile(distances, 2)
        nearer = np.flatnonzero(distances < nearest[ends])
        nearer = nearer[np.argsort(distances[nearer], kind="stable")]
        best = nearer[firsts(ends[nearer])]
        other[ends[best]] = others[best]
        nearest[ends[best]] = distances[best]
    return other, nearest


def all_of(blocks: Iterable[Pairs]) -> Pairs:
    none = np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0)
    first, second, distances = (np.concatenate(column) for column in zip(none, *blocks, strict=True))
    return first, second, distances
