"""Passes before the read, for what must be known of all rows before any two are compared."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.errors import InputError
from fmmd_spark.distance import MOST_WHITENED, Covariance, Moments, Space
from fmmd_spark.scan.table import Batch, Scanned

_DIGITS, _BITS = 3, 16

Totals = dict[int, tuple[int, Any]]  # by width: the rows, and what was measured of them or None


# Sums of features that do not depend on the order of the rows, as those of floating-point numbers do.
# Each value becomes a whole number of 2^-48 of its feature's range, in three digits so small that every sum is
# exact.


@dataclass(frozen=True)
class ExactSums:
    least: Array
    most: Array
    sums: Array  # (digits, d) int64, the lowest digit first
    products: Array  # of each feature with itself, or of every two, by the sum of their digits' places

    @staticmethod
    def of(values: Array, least: Array, most: Array, every_two: bool = False) -> "ExactSums":
        """A missing value adds nothing."""
        steps = np.nan_to_num(np.subtract(values, least, dtype=np.float64) / _step(least, most), posinf=0, neginf=0)
        whole = np.rint(steps).astype(np.int64)
        digits = [(whole >> _BITS * place & 2**_BITS - 1).astype(np.float64) for place in range(_DIGITS)]
        products = np.zeros((2 * _DIGITS - 1, *[len(least)] * (2 if every_two else 1)), np.int64)
        for i, first in enumerate(digits):
            for j, second in enumerate(digits):
                product = first.T @ second if every_two else np.einsum("ij,ij->j", first, second)
                products[i + j] += product.astype(np.int64)
        return ExactSums(least, most, np.array([digit.sum(axis=0) for digit in digits], np.int64), products)

    def __add__(self, other: "ExactSums") -> "ExactSums":
        return ExactSums(self.least, self.most, self.sums + other.sums, self.products + other.products)

    def means(self, counts: Array | int) -> Array:
        return self.least + _whole(self.sums).astype(np.float64) / counts * _step(self.least, self.most)

    def moments(self, count: int) -> Moments:
        products = self._about_means(count)
        squares = products.diagonal() if products.ndim == 2 else products
        return Moments(count, self.means(count), squares, self.least, self.most)

    def covariance(self, count: int) -> Covariance:
        return Covariance(self.moments(count), self._about_means(count))

    def _about_means(self, count: int) -> Array:
        sums = _whole(self.sums)
        step = _step(self.least, self.most)
        times = np.outer if self.products.ndim == 3 else np.multiply
        return (count * _whole(self.products) - times(sums, sums)).astype(np.float64) / count * times(step, step)


def _step(least: Array, most: Array) -> Array:
    """A power of two, of which the range is less than three digits' worth."""
    return np.ldexp(1.0, np.frexp(1.001 * np.maximum(most - least, 1e-290))[1] - _DIGITS * _BITS)


def _whole(digits: Array) -> Array:
    """Join the digits into Python's integers, which have no limit."""
    return np.sum([digit.astype(object) << _BITS * place for place, digit in enumerate(digits)], axis=0)


@dataclass(frozen=True)
class FillStats:
    """What each feature holds where it is not missing."""

    rows: int
    counts: Array
    sums: Array
    least: Array
    most: Array
    categories: dict[int, Counter[float]]

    @staticmethod
    def of(is_code: Array | None, batch: Batch) -> "FillStats":
        values = batch.with_gaps().rows.values
        categories = {}
        given = np.isfinite(values)
        for column in [] if is_code is None else np.flatnonzero(is_code).tolist():
            codes, counts = np.unique(values[given[:, column], column], return_counts=True)
            categories[column] = Counter(dict(zip(codes.tolist(), counts.tolist(), strict=True)))
        sums = np.where(given, values, 0).sum(axis=0, dtype=float)
        least = np.where(given, values, np.inf).min(axis=0)
        most = np.where(given, values, -np.inf).max(axis=0)
        return FillStats(len(values), given.sum(axis=0), sums, least, most, categories)

    def __add__(self, other: "FillStats") -> "FillStats":
        for column, their_counts in other.categories.items():  # in place, as a feature may have very many
            self.categories[column].update(their_counts)
        least = np.minimum(self.least, other.least)
        most = np.maximum(self.most, other.most)
        rows = self.rows + other.rows
        counts = self.counts + other.counts
        sums = self.sums + other.sums
        return FillStats(rows, counts, sums, least, most, self.categories)

    @property
    def fills(self) -> Array:
        """Each feature's mean or commonest category. One that is always missing is 0, and so counts for nothing."""
        means = self.sums / np.maximum(self.counts, 1)
        # The mean of a constant can be a rounding off it, and scaling would make a whole feature of that.
        fills = np.where(self.counts > 0, np.clip(means, self.least, self.most), 0.0)
        for column, counts in self.categories.items():
            fills[column] = max(sorted(counts), key=counts.__getitem__, default=0)
        return fills

    def unanswered(self, table: Scanned) -> str | None:
        """A sentence on the features that no row has."""
        if self.counts.all():
            return None
        columns = np.flatnonzero(self.counts == 0).tolist()
        names = ", ".join(map(table.feature_name, columns[:5]))
        if len(columns) > 5:
            names += " and others"
        return f"No row has a usable value of the feature {names}, so there is none to fill in."

    def check(self, table: Scanned) -> None:
        if unanswered := self.unanswered(table):
            raise InputError(f"{unanswered} Leave it out, or if it is text, use metric='gower'.")

    def describe(self, table: Scanned) -> list[str]:
        """A sentence on how much was missing, if anything was."""
        if not (gaps := self.rows - self.counts).any():
            return []
        return [
            f"Filled: {gaps.sum():,} of {self.rows * len(gaps):,} values were missing or not numbers. "
            f"Feature {table.feature_name(int(gaps.argmax()))} lacks the most, {gaps.max():,}."
        ]


def measure_fills(table: Scanned, space: Space) -> FillStats | None:
    """Count what each feature has and lacks, in one pass. None if no row has features."""
    return _total(table, partial(FillStats.of, space.is_code))


def measure_whitening(table: Scanned, space: Space) -> Space:
    covariance = _total(table, partial(_covariance, space))
    return space if covariance is None else space.whitened(covariance)


def _covariance(space: Space, batch: Batch) -> Covariance | None:
    values = _valid_values(space, batch)
    return Covariance.of(values.astype(np.float64)) if len(values) else None


def _valid_values(space: Space, batch: Batch) -> Array:
    if space.scale == "whiten" and batch.width > MOST_WHITENED:
        raise InputError(
            f"scale='whiten' takes at most {MOST_WHITENED:,} features, not {batch.width:,}. Reduce them, for example "
            "by PCA, and use scale='standard'."
        )
    rows, is_valid, _ = batch.check(space)
    return space.filled(rows.where(is_valid).values)


# The same with one more pass, for figures that are the same to the last bit in any order of the rows.


def measure_fills_exactly(table: Scanned, space: Space) -> FillStats | None:
    if (fill_stats := measure_fills(table, space)) is None:
        return None
    least, most = (np.where(fill_stats.counts > 0, end, 0) for end in (fill_stats.least, fill_stats.most))
    sums = _total(table, partial(_sums_of_given, least, most))
    return replace(fill_stats, sums=sums.means(np.maximum(fill_stats.counts, 1)) * fill_stats.counts)


def scale_exactly(table: Scanned, space: Space) -> Space:
    extent = None if space.scale == "none" else _total(table, partial(_moments, space))
    if extent is None or space.scale == "minmax":
        return space.fitted(extent)
    sums = _total(table, partial(_sums_of_valid, space, extent))
    if space.scale == "whiten":
        return space.whitened(sums.covariance(extent.count))
    return space.fitted(sums.moments(extent.count))


def _moments(space: Space, batch: Batch) -> Moments | None:
    values = _valid_values(space, batch)
    return Moments.of(values) if len(values) else None


def _sums_of_given(least: Array, most: Array, batch: Batch) -> ExactSums | None:
    return ExactSums.of(batch.with_gaps().rows.values, least, most) if batch.width == len(least) else None


def _sums_of_valid(space: Space, extent: Moments, batch: Batch) -> ExactSums | None:
    if batch.width != len(extent.least):
        return None
    return ExactSums.of(_valid_values(space, batch), extent.least, extent.most, every_two=space.scale == "whiten")


def _total(table: Scanned, measure: Callable[[Batch], Any]) -> Any:
    """The sum of a measure over the rows of the usual width; None if it gave none. The read reports the others."""
    totals = next(_summed(table.run(partial(_scan, measure), _summed, extras=False)))
    return totals[max(totals, key=lambda width: (totals[width][0], width))][1] if totals else None


def _scan(measure: Callable[[Batch], Any], batches: Iterator[Batch]) -> Iterator[Totals]:
    return _summed({batch.width: (len(batch.rows), measure(batch))} for batch in batches if batch.width)


def _summed(parts: Iterable[Totals]) -> Iterator[Totals]:
    totals: Totals = {}
    for part in parts:
        for width, (rows, new) in part.items():
            before, old = totals.get(width, (0, None))
            totals[width] = before + rows, old + new if old and new else old or new
    yield totals
