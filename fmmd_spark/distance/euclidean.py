"""Euclidean distances by matrix products, with the same result on every processor.

|x - y|^2 is |x|^2 - 2 x.y + |y|^2, so BLAS can compute it. But BLAS adds in an order that depends on the
processor, and the last bits of a sum depend on its order. So the points are first rounded to a lattice that is
coarse enough for every product and sum to be exact. That moves a distance by at most sqrt(d) steps of the lattice.
The distances that are too small to bear that error are computed again from differences.
"""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.spatial.distance import cdist

from fmmd_spark.core.arrays import Array
from fmmd_spark.distance.metrics import (
    PAD,
    ROUGH,
    Metric,
    NearestAmong,
    Screen,
    Screened,
    lengths,
    pair_distances,
    row_minima,
    tiles,
)

_BITS = 25  # points at most 2^25 steps long have sums of products below 2^53, which float64 holds exactly
_STEPS_IN_FLOAT32 = 4_000  # likewise: just under 2^12, for dot products below 2^24
_FINEST = 2.0**-500  # the square of a smaller step would underflow
_WIDE = 128  # features from which the product, not its result, takes the time
_CROWDED = 1 / 16  # if more of a block's pairs pass in float32, a second test in float64 repays its time
_COARSE = 0.01  # of the squared radius. Where float32 adds less to that, few pairs pass that are not close
_WORTH_SCREENING = 100  # points, and centres for each nearest one that is wanted
_FEW_VALUES = 64  # among so few, rounding the other side costs as much as measuring it
_LEAST_PRODUCT = 100_000  # multiplications from which BLAS repays the rounding


class Euclidean(Metric):
    power, rounds = 2, True

    def exact(self, a: Array, b: Array) -> Array:
        return cdist(a, b)

    def paired(self, a: Array, b: Array) -> Array:
        return lengths(a - b, "euclidean")

    def cross(self, a: Array, b: Array) -> Array:
        return self.to(b)(a) if _worth_blas(len(a), len(b), a.shape[1]) else self.exact(a, b)

    def to(self, points: Array) -> Callable[[Array], Array]:
        if len(points) * points.shape[1] < _FEW_VALUES:
            return lambda block: self.exact(block, points)
        lattice = _Lattice(points)
        factor = functools.cache(
            lambda step: _factor((lattice if step == lattice.step else _Lattice(points, lattice, step)).rows)
        )

        def cross(block: Array) -> Array:
            if not _worth_blas(len(block), len(points), points.shape[1]):
                return self.exact(block, points)
            left = lattice if block is points else _Lattice(block, lattice, lattice.step)
            squares = left.rows @ factor(left.step)
            rows, columns = np.divmod(np.flatnonzero(squares <= left.least**2), len(points))
            if len(rows) > squares.size // 4:
                return self.exact(block, points)
            distances = np.sqrt(squares, out=squares)
            distances[rows, columns] = pair_distances(self, block, rows, columns, points)
            return distances

        return cross

    def rough(self) -> Metric:
        return _Rough()

    def nearest_among(self, points: Array) -> NearestAmong:
        plain = super().nearest_among(points)
        lattice = _Lattice(points)

        def nearest(rows: Array, centres: Array, within: float) -> tuple[Array, Array]:
            width = points.shape[1]
            if self.suits_tree(len(centres), width) or not _worth_blas(len(rows), len(centres), width):
                return plain(rows, centres, within)
            factor = _factor(lattice.rows[centres])
            index = np.empty(len(rows), np.intp)
            squares = np.empty(len(rows))
            for tile in tiles(len(rows), len(centres) + width):
                index[tile], squares[tile] = row_minima(lattice.rows.take(rows[tile], axis=0) @ factor)
            distance = np.sqrt(squares)
            if len(again := np.flatnonzero(distance <= lattice.least)):
                index[again], distance[again] = plain(rows[again], centres, within)
            return index, distance

        return nearest

    def exactly_nearest(self, points: Array, centres: Array) -> tuple[Array, Array]:
        if not self._worth_screening(points, centres):
            return super().exactly_nearest(points, centres)
        index, distance = self._screened_nearest(points, centres, 1)
        return index[:, 0], distance[:, 0]

    def few_nearest(self, points: Array, centres: Array, count: int) -> tuple[Array, Array]:
        if len(centres) < _WORTH_SCREENING * count or not self._worth_screening(points, centres):
            return super().few_nearest(points, centres, count)
        return self._screened_nearest(points, centres, count)

    def _worth_screening(self, points: Array, centres: Array) -> bool:
        return min(len(points), len(centres)) >= _WORTH_SCREENING and not self.suits_tree(*centres.shape)

    def _screened_nearest(self, points: Array, centres: Array, count: int) -> tuple[Array, Array]:
        """One product in float32 leaves few centres that could be among the nearest, and those are measured."""
        rounded, halves = _for_screening(np.concatenate([centres, points]), np.zeros(1))
        factor, rounded = rounded[: len(centres)], rounded[len(centres) :]
        factor[:, -2], factor[:, -1] = 0, -halves[: len(centres)]
        doubt = (halves[len(centres) :] + halves[: len(centres)].max()) * (
            4 * _error_in_float32(points.shape[1])
        ) + 1e-30
        index, distance = np.empty((len(points), count), np.intp), np.empty((len(points), count))
        for tile in tiles(len(points), len(centres)):
            could_be = _near_the_highest(rounded[tile] @ factor.T, count, doubt[tile])
            if np.count_nonzero(could_be) > _CROWDED * could_be.size + count * len(could_be):
                rough = self.cross(points[tile], centres)
                could_be = rough <= PAD * np.partition(rough, count - 1, axis=1)[:, count - 1, None]
            rows, columns = np.divmod(np.flatnonzero(could_be), len(centres))
            distances = pair_distances(self, points[tile], rows, columns, centres)
            firsts = np.searchsorted(rows, np.arange(len(could_be)))
            best = np.lexsort((distances, rows))[firsts[:, None] + np.arange(count)]
            index[tile], distance[tile] = columns[best], distances[best]
        return index, distance

    def screen(self, points: Array, radii: Array) -> Screen:
        """Test by one product in float32."""
        rounded, halves = _for_screening(points, radii)
        widening = _error_in_float32(points.shape[1]) * halves
        squared_radii = halves - rounded[:, -2]  # halved, as the widening is

        def against(columns: Array) -> Callable[[Array, int], Screened]:
            factor = rounded.take(columns, axis=0)
            factor[:, -2] = -1
            factor[:, -1] = -halves[columns]

            def test(rows: Array, skipped: int) -> Screened:
                passed = rounded.take(rows, axis=0) @ factor[skipped:].T >= 0
                is_coarse = widening[rows].max() + widening[columns].max() > _COARSE * squared_radii[rows].min()
                if is_coarse and np.count_nonzero(passed) > _CROWDED * passed.size + len(rows):
                    passed = self.cross(points[rows], points[columns[skipped:]]) < radii[rows, None] * PAD
                return Screened(passed)

            return test

        return against

    def packing(self, count: int) -> float:
        # The squared distances of all pairs add up to at most count^2, and the least is below their mean.
        return float(np.sqrt(2 * count / (count - 1)))


class _Rough(Euclidean):
    """A Euclidean metric that multiplies wide points in float32. That is twice as quick, on a far coarser lattice."""

    def cross(self, a: Array, b: Array) -> Array:
        """Give all distances, with the most that the lattice can lose added."""
        steps, step = _in_float32(a) if a is b else (a, 0)
        if not step:
            return super().cross(a, b)
        products = steps @ steps.T
        norms = products.diagonal().astype(np.float64)
        error = 1.01 * math.sqrt(a.shape[1])
        squares = norms[:, None] + norms - 2 * products
        rows, columns = np.divmod(np.flatnonzero(squares < (20 * error) ** 2), len(a))
        if len(rows) > 8 * len(a):  # many near-duplicates, whose order needs every digit
            return super().cross(a, b)
        distances = (np.sqrt(squares, out=squares) + error) * step
        twins = rows != columns
        distances[rows[twins], columns[twins]] = pair_distances(self, a, rows[twins], columns[twins])
        np.fill_diagonal(distances, 0)
        return distances

    def screen(self, points: Array, radii: Array) -> Screen:
        """Test and measure at once. The distances are off by half a step, so the radius must be thousands of steps."""
        steps, step = _in_float32(points)
        if not 0 < step * _STEPS_IN_FLOAT32 < 3 * radii.min() <= 3 * radii.max() < 1e16:
            return super().screen(points, radii)
        halves = _norms(steps) / 2
        limits = ((radii / step) ** 2 / 2).astype(np.float32)

        def against(columns: Array) -> Callable[[Array, int], Screened]:
            factor = steps.take(columns, axis=0)

            def test(rows: Array, skipped: int) -> Screened:
                block = steps.take(rows, axis=0) @ factor[skipped:].T
                np.subtract(halves[columns[skipped:]], block, out=block)
                block += halves[rows, None]  # which makes half the squared distances
                passed = block < limits[rows, None]
                return Screened(passed, lambda *pairs: np.sqrt(2 * block[pairs].clip(0), dtype=np.float64) * step)

            return test

        return against


def _for_screening(points: Array, radii: Array) -> tuple[Array, Array]:
    """Give float32 rows (x, h, 1) and halves g, such that x.y - h(x) - g(y) >= 0 for a close pair, however rounded."""
    width = points.shape[1]
    origin = points[:: len(points) // 64 + 1].mean(axis=0)
    longest = math.sqrt(width) * float(max(points.max() - origin.min(), origin.max() - points.min()))
    unit = math.ldexp(1.0, math.frexp(longest)[1]) if longest > 1e-290 else 1.0
    rounded = np.ones((len(points), width + 2), np.float32)
    for tile in tiles(len(points), width):
        np.multiply(points[tile] - origin, 1 / unit, out=rounded[tile, :-2], casting="same_kind")
    halves = _norms(rounded[:, :-2]) * (1 - _error_in_float32(width)) / 2
    rounded[:, -2] = halves - (1.001 * np.minimum(radii / unit, 4)) ** 2 / 2 - 1e-30
    return rounded, halves


def _near_the_highest(values: Array, count: int, doubt: Array) -> Array:
    """Give a mask of each row's so many highest values, and of all within its doubt of those. It spoils the values."""
    rows = np.arange(len(values))
    highest = []
    for _ in range(count):
        highest.append(values.argmax(axis=1))
        least = values[rows, highest[-1]]
        values[rows, highest[-1]] = -np.inf
    mask = values >= (least - doubt)[:, None]
    mask[rows, np.array(highest)] = True
    return mask


def _error_in_float32(width: int) -> float:
    """Give the most that rounding can do to a product, as a share of the mean of the two squared lengths."""
    return (width + 10) * 2.0**-21


def _in_float32(points: Array) -> tuple[Array, float]:
    """The points as whole numbers of steps, and the step. That is 0 if they are narrow, or out of float32's range."""
    if points.shape[1] <= _WIDE:
        return points, 0
    with np.errstate(over="ignore"):
        steps = np.subtract(points, _origin(points), out=np.empty(points.shape, np.float32))
        step = math.sqrt(_norms(steps).max()) / _STEPS_IN_FLOAT32
    if not 1e-15 < step < 1e15:
        return points, 0
    steps *= np.float32(1 / step)
    return np.rint(steps, out=steps), step


class _Lattice:
    """Points about a nearby origin, in whole multiples of `step`, as rows (x, |x|^2, 1).

    like: a lattice whose origin to share. finest: the least step to use.
    """

    def __init__(self, points: Array, like: "_Lattice | None" = None, finest: float = _FINEST) -> None:
        self.origin: Array = _origin(points) if like is None else like.origin
        self.rows = np.zeros((len(points), points.shape[1] + 2))
        centred = np.subtract(points, self.origin, out=self.rows[:, :-2])
        longest = max(math.sqrt(_norms(centred).max()), _FINEST)
        self.step: float = max(finest, math.ldexp(1.0, math.frexp(longest)[1] - _BITS))
        # Next to this number, float64 has room for whole steps only.
        self.rows += 1.5 * 2**52 * self.step
        self.rows -= 1.5 * 2**52 * self.step
        self.rows[:, -2] = _norms(centred)
        self.rows[:, -1] = 1
        self.least = 1.01 * math.sqrt(points.shape[1]) * self.step / ROUGH  # larger distances are within ROUGH


def product(a: Array, b: Array) -> Array:
    """a @ b, as precise as float64 allows. A row of it depends neither on the processor nor on a's other rows.

    Each factor is cut into three slices of so few bits that their products are exact.
    """
    total = np.zeros((len(a), b.shape[1]))
    bits = (53 - len(b).bit_length()) // 2
    right = list(_slices(b, bits, axis=0))
    for number, left in enumerate(_slices(a, bits, axis=1)):
        for factor in right[: len(right) - number]:
            total += left @ factor
    return total


def _slices(matrix: Array, bits: int, axis: int) -> Iterator[Array]:
    step = np.ldexp(1.0, np.frexp(np.maximum(np.abs(matrix).max(axis, keepdims=True, initial=0), _FINEST))[1])
    for _ in range(3):
        step = step / 2**bits
        yield (part := np.rint(matrix / step) * step)
        matrix = matrix - part


def _origin(points: Array) -> Array:
    return points[:: len(points) // 64 + 1].mean(axis=0)


def _factor(rows: Array) -> Array:
    """Columns (-2y, 1, |y|^2), whose product with a lattice's row is |x - y|^2."""
    return np.column_stack([-2 * rows[:, :-2], rows[:, -1], rows[:, -2]]).T


def _norms(points: Array) -> Array:
    return np.einsum("ij,ij->i", points, points)


def _worth_blas(rows: int, columns: int, width: int) -> bool:
    return min(rows, columns) >= 4 and rows * columns * (width + 4) > _LEAST_PRODUCT
