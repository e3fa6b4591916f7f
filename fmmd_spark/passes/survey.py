"""Passes before the read, for what must be known of all rows before any two can be compared."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fmmd_spark.arrays import Array
from fmmd_spark.distance import MOST_WHITENED, Covariance, Space
from fmmd_spark.errors import InputError
from fmmd_spark.passes.table import Batch, Table

Totals = dict[int, tuple[int, Any]]  # by width: the rows, and what was measured of them or None


@dataclass(frozen=True)
class Answers:
    """What each feature holds where it is not missing."""

    rows: int
    counts: Array
    sums: Array
    least: Array
    most: Array
    categories: dict[int, Counter[float]]

    @staticmethod
    def of(is_code: Array | None, batch: Batch) -> "Answers":
        values, categories = batch.with_gaps().values, {}
        given = np.isfinite(values)
        for column in [] if is_code is None else np.flatnonzero(is_code).tolist():
            codes, counts = np.unique(values[given[:, column], column], return_counts=True)
            categories[column] = Counter(dict(zip(codes.tolist(), counts.tolist(), strict=True)))
        sums = np.where(given, values, 0).sum(axis=0, dtype=float)
        least, most = np.where(given, values, np.inf).min(axis=0), np.where(given, values, -np.inf).max(axis=0)
        return Answers(len(values), given.sum(axis=0), sums, least, most, categories)

    def __add__(self, other: "Answers") -> "Answers":
        for column, own in other.categories.items():  # in place, as a feature may have very many
            self.categories[column].update(own)
        least, most = np.minimum(self.least, other.least), np.maximum(self.most, other.most)
        rows, counts, sums = self.rows + other.rows, self.counts + other.counts, self.sums + other.sums
        return Answers(rows, counts, sums, least, most, self.categories)

    @property
    def fills(self) -> Array:
        """Each feature's mean or commonest category. One that is always missing is 0, and so counts for nothing."""
        means = self.sums / np.maximum(self.counts, 1)
        # The mean of a constant can be a rounding off it, and scaling would make a whole feature of that.
        fills = np.where(self.counts > 0, np.clip(means, self.least, self.most), 0.0)
        for column, counts in self.categories.items():
            fills[column] = max(sorted(counts), key=counts.__getitem__, default=0)
        return fills


def answers_in(table: Table, space: Space) -> Answers | None:
    """None if no row has features."""
    return _total(table, partial(Answers.of, space.is_code))


def whitened(table: Table, space: Space, scored: bool) -> Space:
    """scored: whether a row can be invalid by its score."""
    covariance = _total(table, partial(_covariance, space), extras=scored)
    return space if covariance is None else space.whitened(covariance)


def _covariance(space: Space, batch: Batch) -> Covariance | None:
    if batch.width > MOST_WHITENED:
        raise InputError(
            f"scale='whiten' takes at most {MOST_WHITENED:,} features, not {batch.width:,}. Reduce them, for example "
            "by PCA, and use scale='standard'."
        )
    batch = batch.for_space(space)
    values = space.filled(batch.values[batch.valid(batch.all_faults(space))])
    return Covariance.of(values.astype(np.float64)) if len(values) else None


def _total(table: Table, measure: Callable[[Batch], Any], extras: bool = False) -> Any:
    """The sum of a measure over the rows of the usual width; None if it gave none. The read reports the others."""
    totals = next(_summed(table.run(partial(_scan, measure), _summed, extras)))
    return totals[max(totals, key=lambda width: (totals[width][0], width))][1] if totals else None


def _scan(measure: Callable[[Batch], Any], batches: Iterator[Batch]) -> Iterator[Totals]:
    return _summed({batch.width: (len(batch.keys), measure(batch))} for batch in batches if batch.width)


def _summed(parts: Iterable[Totals]) -> Iterator[Totals]:
    totals: Totals = {}
    for part in parts:
        for width, (rows, new) in part.items():
            before, old = totals.get(width, (0, None))
            totals[width] = before + rows, old + new if old and new else old or new
    yield totals
