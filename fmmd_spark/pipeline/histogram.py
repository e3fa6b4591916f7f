"""The distances within which given shares of the rows lie, from parts of a table that add up."""

from dataclasses import dataclass

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.distance import ROUNDING

_BITS_DROPPED = 40  # of a float64's 52, so that the distances in a bin differ by at most 0.025%


@dataclass(frozen=True)
class Histogram:
    largest: Array  # distance of each bin that is not empty, ascending
    weights: Array

    @staticmethod
    def of(distances: Array, weights: Array) -> "Histogram":
        _, bins = np.unique(np.abs(distances, dtype=np.float64).view(np.int64) >> _BITS_DROPPED, return_inverse=True)
        totals = np.bincount(bins, weights)
        largest = np.zeros(len(totals))
        np.maximum.at(largest, bins, distances)
        return Histogram(largest, totals)

    def __add__(self, other: "Histogram") -> "Histogram":
        return Histogram.of(np.append(self.largest, other.largest), np.append(self.weights, other.weights))

    def by_share(self) -> dict[str, float]:
        """Give the distances that are reported."""
        return {f"{share:.0%}": self.within(share) for share in (0.5, 0.95, 1)}

    def within(self, share: float) -> float:
        """Give a distance that at least this share of the weight lies within. It is at most a bin above the least."""
        if share == 1:
            return float(self.largest[-1])
        totals = np.cumsum(self.weights)
        return float(self.largest[np.searchsorted(totals, share * totals[-1] * (1 - ROUNDING))])
