"""For sets: MinHash (Broder, 1997). Two sets agree in a band of r hashes with the chance similarity^r."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fmmd_spark.core.arrays import Array, groups, random_numbers
from fmmd_spark.dedup.nearby import Visits
from fmmd_spark.distance import Angles, Space
from fmmd_spark.distance.sparse import Jaccard, Sparse

_MOST_HASHES = 8  # in a band
_PAIRS_PER_VISIT = 1_000  # that could be compared in the time that it takes to send a row to one more task
_LOOKED_AT = 1_000  # rows, for the similarity of sets that are not close
_CLUSTER = 256  # rows. Smaller groups of agreeing sets are compared together


def suits_bands(space: Space) -> bool:
    """Tell whether close sparse rows share most of their columns, as sets that are the same distance apart do.

    Vectors at a small angle do unless a few values dwarf the rest. Then the misses are seen, and the search is widened.
    """
    return isinstance(space.metric, Jaccard) or isinstance(space, Angles)


@dataclass(frozen=True)
class Bands:
    """Every row visits one bucket for each band, and its primary is that of the first."""

    hashes: int
    bands: int
    buckets_per_band: int
    seed: int

    @staticmethod
    def cheapest(
        sample: Any, rows: float, buckets_per_band: int, radius: float, missed: float, seed: int
    ) -> "Bands | None":
        """Choose bands that miss so few pairs at the radius, for the least work; None if all pairs are less work."""
        if not 0 < radius < 1:
            return None
        first_rows = sample[:_LOOKED_AT].rows
        some = Sparse.of(first_rows.indptr, first_rows.indices)
        similarities = 1 - Jaccard().exact(some, some)[np.triu_indices(len(some), 1)]
        best, least = None, rows / 2
        for hashes in range(1, _MOST_HASHES + 1):
            bands = math.ceil(math.log(missed) / math.log1p(-min((1 - radius) ** hashes, 1 - missed)))
            work = bands * (_PAIRS_PER_VISIT + rows / 2 * float(np.mean(similarities**hashes)))
            if work < least:
                best = Bands(hashes, bands, buckets_per_band, seed)
                least = work
        return best

    def __len__(self) -> int:
        return self.bands * self.buckets_per_band

    def visits(self, points: Any) -> Visits:
        buckets = np.concatenate(
            [
                band * self.buckets_per_band + (self._values(points, band) * self.buckets_per_band).astype(np.intp)
                for band in range(self.bands)
            ]
        )
        return Visits(buckets[: len(points)], np.tile(np.arange(len(points)), self.bands), buckets, 0 * buckets)

    def clusters(self, bucket: int, points: Any) -> Iterator[Array]:
        """The rows of a bucket that are to be compared with each other."""
        _, alike, sizes = np.unique(self._values(points, bucket // self.buckets_per_band), False, True, True)
        cluster_of_value = np.cumsum(np.where(sizes > 1, sizes, 0)) // _CLUSTER
        rows = np.flatnonzero(sizes[alike] > 1)
        return (rows[members] for members in groups(cluster_of_value[alike[rows]]))

    def _values(self, points: Any, band: int) -> Array:
        """A number in [0, 1) that stands for each set's hashes in this band."""
        members, starts = points.rows.indices, points.rows.indptr
        total = np.zeros(len(points), np.uint64)
        has_members = np.diff(starts) > 0
        for number in range(band * self.hashes, (band + 1) * self.hashes) if len(members) else []:
            least = np.minimum.reduceat(random_numbers(members, self.seed + 1 + number), starts[:-1][has_members])
            total[has_members] += (least * 2**53).astype(np.uint64)
        return random_numbers(total, self.seed)
