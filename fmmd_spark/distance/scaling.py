"""What scaling needs to know of the features: their moments, and for whitening their covariance. Parts add up."""

from dataclasses import dataclass

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.distance.euclidean import product

MOST_WHITENED = 2_500  # features; a worker holds a few matrices of every pair
_COLLINEAR = 1e-11  # of a feature's variance. If the others explain all but this, what is left is rounding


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


# The scaling that makes Euclidean distance Mahalanobis distance.


@dataclass(frozen=True)
class Covariance:
    """Parts of a table add up."""

    moments: Moments
    products: Array  # (d, d) sums, about the mean

    @staticmethod
    def of(values: Array) -> "Covariance":
        moments = Moments.of(values)
        centred = values - moments.mean
        return Covariance(moments, product(centred.T, centred))

    def __add__(self, other: "Covariance") -> "Covariance":
        a, b = self.moments, other.moments
        products = np.outer(b.mean - a.mean, (b.mean - a.mean) * (a.count * b.count / (a.count + b.count)))
        products += self.products
        products += other.products
        return Covariance(a + b, products)


@dataclass(frozen=True)
class Whitening:
    """The map from d standardised features to `rank` uncorrelated ones of variance 1, and back.

    Each feature that is constant, or that the others determine, adds one more coordinate: how far it is from what
    they predict. That is 0 for the input's rows, but need not be for a row to avoid or to assign.
    """

    forward: Array  # (d, d)
    back: Array  # (d, d)
    rank: int

    @staticmethod
    def of(covariance: Covariance) -> "Whitening":
        """Cholesky's method, which takes next the feature that those so far explain least.

        LAPACK's would be quicker, but its last bits depend on the processor.
        """
        moments = covariance.moments
        divisor = covariance.moments.scaling("standard")[1]
        weights = (moments.most > moments.least) / divisor
        correlation = covariance.products / moments.count * weights * weights[:, None]
        forward = np.zeros_like(correlation)
        back = np.zeros_like(correlation)
        rank = 0
        unexplained = correlation.diagonal().copy()
        is_free = np.zeros(len(weights), bool)
        while unexplained[feature := int(unexplained.argmax())] > _COLLINEAR:
            known = back[:rank, feature]
            length = np.sqrt(unexplained[feature])
            back[rank] = (correlation[feature] - np.einsum("i,ij->j", known, back[:rank])) / length
            forward[rank] = (
                (np.arange(len(weights)) == feature) - np.einsum("i,ij->j", known, forward[:rank])
            ) / length
            unexplained -= back[rank] ** 2
            unexplained[feature] = 0
            is_free[feature] = True
            rank = rank + 1
        back[rank:] = np.eye(len(weights))[~is_free]
        forward[rank:] = back[rank:] - product(back[:rank, ~is_free].T, forward[:rank])
        return Whitening(forward.T.copy(), back, rank)
