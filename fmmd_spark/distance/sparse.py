"""Sparse rows, and their metrics: Jaccard on sets, and the numeric ones on vectors too wide to make dense."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.records import Record
from fmmd_spark.distance.metrics import ROUGH, Metric, Screen, Screened, pair_distances

COLUMNS = 2**62
_MOST_DENSE = 2**26  # bytes
_STRIP, _BLOCK = 256, 2_048


class Sparse(Record):
    """Sparse rows, with as much of an array's behaviour as the pipeline uses. It is passed where an Array is."""

    def __init__(self, rows: sparse.csr_matrix) -> None:
        self.rows = rows

    @staticmethod
    def of(starts: Array, columns: Array, values: Array | None = None) -> Any:
        """Make sparse rows from the arrays of the CSR format. Without values, the rows are sets."""
        data = np.ones(len(columns), bool) if values is None else values.astype(np.float64)
        rows = sparse.csr_matrix((data, columns.astype(np.int64), starts.astype(np.int64)), (len(starts) - 1, COLUMNS))
        if rows.nnz:  # with no rows, SciPy takes 32-bit indices and then fails
            rows.sum_duplicates()
            rows.eliminate_zeros()
        return Sparse(rows)

    def to_fields(self) -> dict[str, Any]:
        return {"starts": self.rows.indptr, "columns": self.rows.indices, "values": self.rows.data}

    @classmethod
    def from_fields(cls, **fields: Any) -> Self:
        arrays = fields["values"], fields["columns"], fields["starts"]
        return cls(sparse.csr_matrix(arrays, (len(fields["starts"]) - 1, COLUMNS)))

    def __len__(self) -> int:
        return self.rows.shape[0]

    @property
    def shape(self) -> tuple[int, int]:
        """The second number is what a row costs, as a dense one's width."""
        return len(self), self.rows.nnz // max(len(self), 1) + 1

    def __getitem__(self, index: Array | slice) -> "Sparse":
        if isinstance(index, slice):  # SciPy's own slicing looks at every column number
            first, end, step = index.indices(len(self))
            if step == 1:
                starts = self.rows.indptr[first : max(first, end) + 1]
                span = slice(starts[0], starts[-1])
                arrays = self.rows.data[span], self.rows.indices[span], starts - starts[0]
                return Sparse(sparse.csr_matrix(arrays, (len(starts) - 1, self.rows.shape[1])))
        return Sparse(self.rows[np.arange(len(self))[index]])

    def take(self, index: Array, axis: int) -> "Sparse":
        return Sparse(self.rows[index])

    def __neg__(self) -> "Sparse":
        return Sparse(-self.rows)

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        if function is np.concatenate:
            return Sparse(sparse.vstack([part.rows for part in arguments[0]], "csr"))
        return NotImplemented

    def sums(self, values: Array) -> Array:
        """Each row's sum of these, which stand in the place of its own values."""
        return np.bincount(np.repeat(np.arange(len(self)), self.sizes), values, len(self))

    @property
    def sizes(self) -> Array:
        """How many members each row has, or values that are not 0."""
        return np.diff(self.rows.indptr)

    def fingerprints(self) -> Array:
        mixed = (self.rows.indices.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ mixed >> np.uint64(31) ^ self.rows.data.astype(np.float64).view(np.uint64)) * mixed
        return np.diff(np.append(np.uint64(0), np.cumsum(mixed ^ mixed >> np.uint64(29)))[self.rows.indptr])


class Vocabulary:
    """The columns that some rows use, numbered from 0. Any other column gets the number after the last."""

    def __init__(self, points: Any) -> None:
        used, self._table = points.rows.indices, None
        small = len(used) and used.max() < 2**16
        self.columns = np.flatnonzero(np.bincount(used)) if small else np.unique(used)
        if small:
            self._table = np.full(self.columns[-1] + 2, len(self.columns), np.int32)
            self._table[self.columns] = np.arange(len(self.columns))

    def narrowed(self, points: Any, kind: type) -> sparse.csr_matrix:
        rows, count = points.rows, len(self.columns)
        if self._table is not None:
            places = self._table.take(rows.indices, mode="clip")
        else:
            places = np.searchsorted(self.columns, rows.indices)
            places[np.append(self.columns, -1)[places] != rows.indices] = count
        return sparse.csr_matrix((rows.data.astype(kind), places, rows.indptr), (len(points), count + 1))


def _products(points: Any, kind: type) -> Callable[[Any], Array]:
    """The dot products of a block of rows with these."""
    vocabulary = Vocabulary(points)
    right = vocabulary.narrowed(points, kind).T
    # A dense factor is some ten times quicker for each product, and most of those are zero.
    if right.shape[0] * len(points) <= min(_MOST_DENSE / right.dtype.itemsize, 200 * right.nnz):
        dense = right.toarray(order="C")
        return lambda block: vocabulary.narrowed(block, kind) @ dense
    right = right.tocsr()
    return lambda block: (vocabulary.narrowed(block, kind) @ right).toarray()


class _SparseMetric(Metric):
    def exact(self, a: Array, b: Array) -> Array:
        return self.to(b)(a) if len(a) >= len(b) else self.to(a)(b).T.copy()

    def centre(self, points: Array) -> Array:
        return points[:1]


class Jaccard(_SparseMetric):
    """1 - shared / either. Two empty sets are at distance 0."""

    diameter = 1.0

    def to(self, points: Any) -> Callable[[Any], Array]:
        sizes = points.sizes
        shared = _products(points, np.int16 if sizes.max(initial=0) < 2**15 else np.int32)
        return lambda block: _jaccard(shared(block), block.sizes[:, None], sizes)

    def nearest(self, points: Any, centres: Any, within: float = np.inf) -> tuple[Array, Array]:
        """The nearest has the most shared members for the two sizes together, which float32 tells of small sets."""
        sizes = centres.sizes
        point_sizes = points.sizes
        if not (len(point_sizes) and sizes.all() and max(sizes.max(), point_sizes.max()) < 1_000):
            return super().nearest(points, centres)
        index = np.zeros(len(points), np.intp)
        shared = np.zeros(len(points), np.int16)
        best = np.full(len(points), -1, np.float32)
        for start in range(0, len(centres), _STRIP):
            products = _products(centres[start : start + _STRIP], np.int16)
            strip = sizes[start : start + _STRIP].astype(np.float32)
            for first in range(0, len(points), 4 * _BLOCK):
                rows = slice(first, first + 4 * _BLOCK)
                block = products(points if len(points) <= 4 * _BLOCK else points[rows])
                ratios = point_sizes[rows, None].astype(np.float32) + strip
                np.divide(block, ratios, out=ratios)
                places = np.arange(len(block)), ratios.argmax(axis=1)
                better = ratios[places] > best[rows]
                for values, new in ((best, ratios[places]), (index, start + places[1]), (shared, block[places])):
                    np.copyto(values[rows], new, where=better)
        return index, _jaccard(shared, point_sizes, sizes[index])

    def paired(self, a: Any, b: Any) -> Array:
        return _jaccard(np.diff(a.rows.multiply(b.rows).indptr), a.sizes, b.sizes)

    def screen(self, points: Any, radii: Array) -> Screen:
        """Compare the shared members with how many it takes, and divide only for the pairs that pass."""
        sizes = points.sizes
        radius = radii.max()
        if radius >= 1 or sizes.max() >= 2**14:
            return super().screen(points, radii)
        needed = np.floor(sizes * ((1 - radius) / (2 - radius))).astype(np.int16)

        def against(columns: Array) -> Callable[[Array, int], Screened]:
            products = _products(points[columns], np.int16)

            def test(rows: Array, skipped: int) -> Screened:
                shared = products(points[rows])[:, skipped:]
                others = columns[skipped:]
                passed = shared - needed[others] >= needed[rows, None]
                return Screened(passed, lambda a, b: _jaccard(shared[a, b], sizes[rows[a]], sizes[others[b]]))

            return test

        return against


def _jaccard(shared: Array, a: Array, b: Array) -> Array:
    either = np.add(a, b, dtype=np.float64)
    either -= shared
    if not (a.all() or b.all()):
        shared = np.where(either, shared, 1)
        either = np.maximum(either, 1)
    return np.subtract(1, np.divide(shared, either, out=either), out=either)


class SparseEuclidean(_SparseMetric):
    rounds = True

    def exact(self, a: Array, b: Array) -> Array:
        return self.to(b, 1e-2)(a) if len(a) >= len(b) else self.to(a, 1e-2)(b).T.copy()

    def to(self, points: Any, doubt: float = 1e-8) -> Callable[[Any], Array]:
        """doubt: below this share of the two squared lengths, cancellation could spoil a squared distance."""
        products = _products(points, np.float64)
        norms = points.sums(points.rows.data**2)

        def cross(block: Any) -> Array:
            both = block.sums(block.rows.data**2)[:, None] + norms
            squares = both - 2 * products(block)
            rows, columns = np.nonzero(squares < doubt * both)
            squares[rows, columns] = pair_distances(self, block, rows, columns, points) ** 2
            return np.sqrt(squares, out=squares)

        return cross

    def paired(self, a: Any, b: Any) -> Array:
        apart = Sparse(a.rows - b.rows)
        return np.sqrt(apart.sums(apart.rows.data**2))

    def packing(self, count: int) -> float:
        return float(np.sqrt(2 * count / (count - 1)))


class SparseManhattan(_SparseMetric):
    def to(self, points: Any) -> Callable[[Any], Array]:
        """No product gives this distance, so a few points at a time are made dense in the columns that they use."""
        parts = [points[start : start + 8] for start in range(0, len(points), 8)]

        def part_of(block: Any, part: Any) -> Array:
            vocabulary = Vocabulary(part)
            left = vocabulary.narrowed(block, np.float64)
            np.abs(left.data, out=left.data, where=left.indices == left.shape[1] - 1)
            return cdist(left.toarray(), vocabulary.narrowed(part, np.float64).toarray(), "cityblock")

        return lambda block: np.hstack([part_of(block, part) for part in parts])

    def paired(self, a: Any, b: Any) -> Array:
        apart = Sparse(a.rows - b.rows)
        return apart.sums(np.abs(apart.rows.data))

    def screen(self, points: Any, radii: Array) -> Screen:
        """|a - b| is at least (√|a| - √|b|)², and one product gives the sum of that."""
        sizes = np.abs(points.rows.data)
        roots = Sparse.of(points.rows.indptr, points.rows.indices, np.sqrt(sizes))
        totals = points.sums(sizes) * (1 - ROUGH)

        def against(columns: Array) -> Callable[[Array, int], Screened]:
            products = _products(roots[columns], np.float64)

            def test(rows: Array, skipped: int) -> Screened:
                least = totals[rows, None] + totals[columns[skipped:]] - 2 * products(roots[rows])[:, skipped:]
                return Screened(least < radii[rows, None])

            return test

        return against
