"""Sums of features that do not depend on the order of the rows, as those of floating-point numbers do.

Each value becomes a whole number of 2^-48 of its feature's range, in three digits so small that every sum is exact.
"""

from dataclasses import dataclass

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.distance import Covariance, Moments

_DIGITS, _BITS = 3, 16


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
