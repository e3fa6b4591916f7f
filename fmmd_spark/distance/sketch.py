"""Short stand-ins for wide Euclidean points: their coordinates along the directions in which a sample varies most.

A projection brings no two points further apart, so every close pair is close in its *sketches* too. The sketches are
whole numbers, and the same on every processor.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.distance.euclidean import Euclidean
from fmmd_spark.distance.metrics import Metric, tiles

_WIDTHS = 16, 24, 32, 48, 64, 96, 128, 192, 256
_LARGEST = 2**15 - 1  # of the whole numbers here. Sums of their products are exact in float64
_USUAL = 2**13  # steps from the origin to a usual point
_FITTED = 2_000  # points that give the directions, and as many others that try them
_FEWEST = 500  # points, for a fit to repay its time
_ITERATIONS = 3


@dataclass(frozen=True)
class Sketch:
    origin: Array
    step: float
    directions: Array  # (features, width) whole numbers: orthogonal, and of length _LARGEST, but for their rounding

    @staticmethod
    def fit(metric: Metric, sample: Array, radius: float, cost_of_pair: float) -> "Sketch | None":
        """Choose the width that leaves the least work, or None unless that halves it.

        sample: in a random order.
        cost_of_pair: if every pair were close in its sketches, that would cost as much as so many more features.
        """
        widths = [width for width in _WIDTHS if 3 * width <= sample.shape[1]]
        if not (isinstance(metric, Euclidean) and widths and len(sample) >= _FEWEST):
            return None
        origin = sample[:_FITTED].mean(axis=0)
        centred = sample[:_FITTED] - origin
        step = math.sqrt(np.median(np.einsum("ij,ij->i", centred, centred))) / _USUAL
        if not 1e-100 < step < 1e100:
            return None
        widest = Sketch(origin, step, _main_directions(_whole(centred / step), widths[-1]))
        sketches = widest(sample)

        best, least = None, sample.shape[1] / 2
        for width in widths:
            if width < least:
                sketch = replace(widest, directions=widest.directions[:, :width].copy())
                work = width + cost_of_pair * _share_close(sketches[:, :width], sketch.radius(radius))
                if work < least:
                    best, least = sketch, work
        return best

    def __call__(self, points: Array) -> Array:
        sketches = np.empty((len(points), self.directions.shape[1]), np.int16)
        for tile in tiles(*points.shape):
            steps = points[tile] - self.origin
            steps *= 1 / self.step
            sketches[tile] = _whole(_whole(steps) @ self.directions / _LARGEST)
        return sketches

    def radius(self, radius: float) -> float:
        """Give a distance that the sketches of two points within this radius are within, after all three roundings."""
        features, width = self.directions.shape
        stretch = 1 + math.sqrt(features * width) / _LARGEST
        return (radius / self.step + math.sqrt(features)) * stretch + math.sqrt(width)


def _whole(values: Array) -> Array:
    """Round in place. Clipping, too, brings no two points further apart."""
    return np.clip(np.rint(values, out=values), -_LARGEST, _LARGEST, out=values)


def _main_directions(rows: Array, count: int) -> Array:
    """Approach the principal components, the first of them first, by orthogonal iteration."""
    directions = _orthogonal(rows[:count])
    for _ in range(_ITERATIONS):
        directions = _orthogonal(_whole(rows @ directions / _LARGEST).T @ rows)
    return directions


def _orthogonal(vectors: Array) -> Array:
    """Gram-Schmidt, as LAPACK's last bits depend on the processor. A vector that adds nothing new gives zeros."""
    found = np.zeros_like(vectors)
    for number, vector in enumerate(vectors):
        rest = vector
        for _ in range(2):  # the second time takes out the rounding of the first
            rest = rest - np.einsum("i,ij->j", np.einsum("ij,j->i", found[:number], rest), found[:number])
        length = math.sqrt(np.square(rest).sum())
        if length > 1e-6 * math.sqrt(np.square(vector).sum()):
            found[number] = rest / length
    return np.rint(found.T * _LARGEST)


def _share_close(sketches: Array, radius: float) -> float:
    """Estimate the share of the pairs that are close, from the last sketches' pairs. It errs on the high side."""
    points = sketches.astype(np.float64)
    halves = np.einsum("ij,ij->i", points, points) / 2 - radius**2 / 4
    probes, probe_halves = points[-_FITTED:], halves[-_FITTED:]
    close = sum(
        np.count_nonzero(points[tile] @ probes.T - probe_halves > halves[tile, None])
        for tile in tiles(len(points), len(probes))
    )
    return (close - len(probes) + 1) / len(probes) / len(points)
