"""What scaling needs to know of each feature. Parts of a table add up."""

from dataclasses import dataclass

import numpy as np

from fmmd_spark.core.arrays import Array


@dataclass(frozen=True)
class Moments:
    count: int
    mean: Array
    squares: Array  # about the mean, so that a large offset costs no precision
    least: Array
    most: Array

    @staticmethod
    def of(points: Array) -> "Moments":
        columns = np.ascontiguousarray(points.T, np.float64)
        mean = columns.mean(axis=1)
        squares = np.square(columns - mean[:, None]).sum(axis=1)
        return Moments(len(points), mean, squares, columns.min(axis=1), columns.max(axis=1))

    def __add__(self, other: "Moments") -> "Moments":
        count = self.count + other.count
        step = other.mean - self.mean
        return Moments(
            count,
            self.mean + step * (other.count / count),
            self.squares + other.squares + step**2 * (self.count * other.count / count),
            np.minimum(self.least, other.least),
            np.maximum(self.most, other.most),
        )

    def scaling(self, scale: str) -> tuple[Array, Array]:
        """What to subtract from each feature and what to divide it by. A constant feature becomes 0."""
        if scale != "minmax":
            shift = self.mean
            divisor = np.sqrt(self.squares / self.count)
        else:
            shift = self.least
            divisor = self.most - self.least
        varies = (self.most > self.least) & (divisor > 0)
        return np.where(varies, shift, self.least), np.where(varies, divisor, 1.0)
