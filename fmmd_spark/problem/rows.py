"""Rows as the solver holds them: parallel arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fmmd_spark.arrays import Array, firsts
from fmmd_spark.distance import Metric


@dataclass(frozen=True)
class Rows:
    """Rows of the table, each perhaps standing for others of its label."""

    points: Array  # (n, d) float64
    labels: Array  # (n,) label numbers
    keys: Array  # (n,) int64, each row's own small number: its position among those that were read
    radii: Array  # (n,) every row that this one stands for is at most this far from it
    clearance: Array  # (n,) distance to the nearest row that is avoided or kept; infinite if there is none

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, index: Array | slice) -> Self:
        return type(self)(*(column[index] for column in vars(self).values()))

    def where(self, mask: Array) -> Self:
        """As indexing, without a copy if nothing is left out."""
        return self if mask.all() else self[mask]

    @classmethod
    def join(cls, parts: Sequence["Rows"]) -> Self:
        return cls(*(np.concatenate([vars(part)[name] for part in parts]) for name in cls.__match_args__))

    def avoiding(self, metric: Metric, others: "Rows") -> Self:
        """These rows, with the others as further rows to avoid."""
        if not (len(self) and len(others)):
            return self
        return replace(
            self, clearance=np.minimum(self.clearance, metric.exactly_nearest(self.points, others.points)[1])
        )

    def as_rows(self) -> "Rows":
        """Without the columns that a subclass adds."""
        return Rows(*(vars(self)[name] for name in Rows.__match_args__))

    def positions(self, keys: Array) -> Array:
        """Of the rows with these keys."""
        by_key = np.zeros(self.keys.max(initial=0) + 1, np.intp)
        by_key[self.keys] = np.arange(len(self))
        return by_key[keys]

    def extended(self, more: "Rows") -> "Rows":
        """These rows, then those of `more` that are new."""
        first = firsts(more.keys)
        new = first[~np.isin(more.keys[first], self.keys)]
        return Rows.join([self, more if len(new) == len(more) else more[new]])
