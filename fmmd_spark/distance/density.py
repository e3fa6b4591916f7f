"""How many neighbours a point has within a radius, on average, estimated from a few of the points."""

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.distance.metrics import Metric, tiles

_PROBES = 256  # the points whose neighbours are counted
_MOST_DISTANCES = 2**22  # without a tree, they are measured against only so many of the others
_JUST_PAST = 1.001


class Density:
    """`least` is just past the least distance above 0 that it has seen."""

    def __init__(self, metric: Metric, points: Array, most: int) -> None:
        """`most` is the largest mean that will be asked about."""
        probes = points[np.unique(np.linspace(0, len(points) - 1, _PROBES).astype(np.intp))]
        distances, share_seen = _from_probes(metric, probes, points, most)
        self._per_distance = 1 / share_seen / len(probes)  # the neighbours that each distance stands for
        self.least = _JUST_PAST * float(np.min(distances, where=distances > 0, initial=distances.max()))
        needed = min(len(distances), int((most + 2) / self._per_distance) + 1)
        self._smallest = np.sort(np.partition(distances, needed - 1)[:needed])

    def degree(self, radius: float) -> float:
        with_itself = float(np.searchsorted(self._smallest, radius)) * self._per_distance
        return max(0.0, with_itself - 1)

    def radius(self, degree: float) -> float:
        """The largest radius with at most this many neighbours; just past all distances if there are not so many."""
        place = int((degree + 1) / self._per_distance)
        if place < len(self._smallest):
            return float(self._smallest[place])
        return _JUST_PAST * float(self._smallest[-1])


def _from_probes(metric: Metric, probes: Array, points: Array, most: int) -> tuple[Array, float]:
    """Distances from the probes, the smallest among them; and the share of the points that they were taken to."""
    nearest = min(len(points), 8 * most + 1)  # crowded probes hold more than their share of the smallest distances
    tree = metric.tree(points)
    if tree is not None and nearest < len(points) // 50:  # for more, a tree is no quicker
        return tree.query(probes, nearest, p=metric.power)[0].ravel(), 1.0
    others = points[:: len(probes) * len(points) // _MOST_DISTANCES + 1]
    to_probes = metric.to(probes)
    distances = [to_probes(others[tile]).ravel() for tile in tiles(len(others), len(probes))]
    return np.concatenate(distances), len(others) / len(points)
