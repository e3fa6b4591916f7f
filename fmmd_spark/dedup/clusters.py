"""Clusters around centres, such that two close rows meet in one.

A row's *primary* is the cluster of its nearest centre. Its *margin* to another cluster is how far it would at least
have to move to get there, and it has a *replica* in every cluster within a certain *overlap*. Two rows with different
primaries are at least as far apart as the sum of their margins to each other's. So with an overlap of half the radius,
one of every close pair visits the other. With many features a step seldom leads straight to a border, and a smaller
overlap misses little.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from fmmd_spark.core.arrays import Array, groups
from fmmd_spark.distance import Euclidean, Metric, row_minima, tiles

FEW_FEATURES = 8  # up to so many, the exact overlap costs little
ROWS_PER_CENTRE, _ITERATIONS = 48, 5  # of k-means. With fewer rows the clusters are far more uneven
_PROBES, _POOL, _DIRECTIONS = 600, 3_000, 4  # for trial pairs: rows, others to take a direction from, and pairs of each
_LEAST_SHOWN = 0.003  # share of the trial pairs. Beyond it, the misses are taken to fall exponentially with the overlap


class ClusterVisits(NamedTuple):
    primaries: Array  # for each point
    rows: Array  # and every visit, to its primary or as a replica: the point
    clusters: Array  # and the cluster

    @property
    def is_replica(self) -> Array:
        return self.primaries[self.rows] != self.clusters


@dataclass(frozen=True)
class Clusters:
    metric: Metric
    centres: Array
    overlap: float = 0.0
    is_exact: bool = False

    @staticmethod
    def fit(metric: Metric, sample: Array, count: int, radius: float, missed: float) -> "Clusters":
        """sample: in a random order. missed: the share of the close pairs that may fail to meet."""
        seen = min(ROWS_PER_CENTRE * count, len(sample) * 3 // 4)
        clusters = Clusters(metric, sample[:count])
        for _ in range(_ITERATIONS):
            members = groups(clusters.place(sample[:seen]).primaries)
            clusters = Clusters(
                metric, np.concatenate([metric.centre(sample[rows_of_cluster]) for rows_of_cluster in members])
            )
        if missed and (overlap := clusters._overlap_for(sample[seen : seen + _POOL], radius, missed)) < radius / 2:
            return replace(clusters, overlap=overlap)
        return replace(clusters, overlap=1.001 * radius / 2, is_exact=True)

    def __len__(self) -> int:
        return len(self.centres)

    def place(self, points: Array) -> ClusterVisits:
        primaries = np.empty(len(points), np.intp)
        rows = []
        clusters = []
        for tile in tiles(len(points), max(len(self), points.shape[1])):
            primaries[tile], margins = self._margins(points[tile])
            row, cluster = np.divmod(np.flatnonzero(margins <= self.overlap), len(self))
            rows.append(tile.start + row)
            clusters.append(cluster)
        return ClusterVisits(primaries, np.concatenate(rows), np.concatenate(clusters))

    def costs(self, sample: Array) -> tuple[float, float]:
        """The visits of a row, on average, and the share of all pairs that is compared. Two replicas never are."""
        primaries, _, clusters = self.place(sample[-_POOL:])
        primary_rows, visits = (
            np.bincount(numbers, minlength=len(self)) / len(primaries) for numbers in (primaries, clusters)
        )
        return float(visits.sum()), float((primary_rows * (2 * visits - primary_rows)).sum())

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Pickle it without its cached arrays, which are larger."""
        return Clusters, (self.metric, self.centres, self.overlap, self.is_exact)

    def _overlap_for(self, rows: Array, radius: float, missed: float) -> float:
        """Close pairs are too rare to be found in a sample. So trial pairs are made, by a step towards a near row."""
        probes = rows[: min(_PROBES, len(rows) // 2)]
        pool = rows[min(_PROBES, len(rows) // 2) :]
        nearest, distances = self.metric.few_nearest(probes, pool, _DIRECTIONS)
        primaries, margins = self._margins(probes)
        needed, each = [], np.arange(len(probes))
        for towards, distance in zip(nearest.T, distances.T, strict=True):
            step = radius / np.maximum(distance, radius)
            other_primaries, other_margins = self._margins(probes + step[:, None] * (pool[towards] - probes))
            needed.append(np.minimum(margins[each, other_primaries], other_margins[each, primaries]))
        shown = max(missed, _LEAST_SHOWN)
        return max(0.0, float(np.quantile(needed, 1 - shown, method="higher"))) * math.log(missed) / math.log(shown)

    def _margins(self, points: Array) -> tuple[Array, Array]:
        """Give each point's primary, and its margin to every cluster.

        Neither depends on other points or on the processor.
        """
        if not isinstance(self.metric, Euclidean):
            distances = self.metric.exact(points, self.centres)
            primaries, least = row_minima(distances)
            return primaries, (distances - least[:, None] * (1 + 1e-13)) / 2
        if points.shape[1] <= FEW_FEATURES:
            halves = cdist(points, self.centres, "sqeuclidean") / 2
            slack = np.zeros(1)
        else:
            halves, slack = self._on_lattice(points)
        primaries, least = row_minima(halves)
        halves -= (least + 1e-13 * np.abs(least))[:, None]
        halves /= self._gaps[primaries]
        halves[np.arange(len(points)), primaries] = 0
        return primaries, halves - slack if self.is_exact else halves

    def _on_lattice(self, points: Array) -> tuple[Array, Array]:
        """Give half the squared distances, less a constant for each point.

        And how far rounding has moved the points.
        """
        (steps, step) = _round_to_steps(points - self._origin)
        (centres, unit) = self._rounded_centres
        products = (steps @ centres.T) * step * unit.T
        return self._halves - products, 1.01 * step * math.sqrt(points.shape[1]) / 2

    @cached_property
    def _origin(self) -> Array:
        return self.centres.mean(axis=0)

    @cached_property
    def _rounded_centres(self) -> tuple[Array, Array]:
        return _round_to_steps(self.centres - self._origin)

    @cached_property
    def _halves(self) -> Array:
        centres, unit = self._rounded_centres
        return np.einsum("ij,ij->i", centres, centres) * unit[:, 0] ** 2 / 2

    @cached_property
    def _gaps(self) -> Array:
        """Between the centres, as `_margins` sees them."""
        if self.centres.shape[1] <= FEW_FEATURES:
            gaps = cdist(self.centres, self.centres)
        else:
            centres, unit = self._rounded_centres
            squares = 2 * (self._halves + self._halves[:, None] - (centres @ centres.T) * unit * unit.T)
            gaps = np.sqrt(np.maximum(squares, 0))
        return np.where(gaps > 0, gaps, np.inf)


def _round_to_steps(points: Array) -> tuple[Array, Array]:
    """Round each point to whole steps of its own, so few that float32 holds every sum of products exactly."""
    lengths = np.sqrt(np.einsum("ij,ij->i", points, points))[:, None]
    most = 2**12 - 1 - math.sqrt(points.shape[1]) / 2
    step = np.ldexp(1.0, np.frexp(np.maximum(lengths, 1e-150) / most)[1])
    points *= 1 / step
    return np.rint(points, out=points).astype(np.float32), step
