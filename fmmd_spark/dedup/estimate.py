"""For `thin` with k: which rows are worth searching, and a first estimate of the distance at which k of them stay."""

import bisect
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fmmd_spark.core.arrays import Array, groups, random_numbers
from fmmd_spark.core.pieces import Pieces
from fmmd_spark.core.rows import Rows
from fmmd_spark.dedup.measures import PROBES, nearest_distances
from fmmd_spark.dedup.sample import Sample
from fmmd_spark.dedup.table import Blocks

_LEAST_CANDIDATES = 2_000
_MOST_NEIGHBOURS = 2_000
_CROWDING = 0.8  # a row with n close pairs stays with a chance of about (1 + n) to the minus this
_LEAST_PROBES = 50  # of a label, for an estimate of its own
_BEYOND = 0.15  # of the rows that stay or of those that go, whichever are fewer: the estimate aims at so many fewer


@dataclass(frozen=True)
class Candidates:
    """A random share of each label. Where few rows are to stay, all of them would make too many pairs."""

    rates: Array

    @staticmethod
    def of(sample: Sample, wanted: Array, upper: Array, per_pick: float) -> "Candidates":
        """wanted: a count for each label that meets the quotas."""
        distinct = np.bincount(sample.rows.labels, minlength=len(wanted)) / sample.rate
        usual = max(per_pick * wanted.sum(), _LEAST_CANDIDATES) / max(1, distinct[upper > 0].sum())
        return Candidates(np.where(upper > 0, np.clip(per_pick * wanted / np.maximum(distinct, 1), usual, 1), 0))

    @property
    def are_all(self) -> bool:
        """Whether they are all of the rows that may stay."""
        return bool(np.isin(self.rates, [0, 1]).all())

    def __call__(self, blocks: Iterator[Rows]) -> Iterator[Rows]:
        for block in blocks:
            stays = random_numbers((block.chances * 2**53).astype(np.int64), 0) < self.rates[block.labels]
            yield block if stays.all() else block[stays]


@dataclass(frozen=True)
class Estimate:
    """Estimates how many rows stay at a radius, from some probes' distances to all rows."""

    nearest: Array  # (probes, count) ascending
    clearance: Array  # to the nearest row to avoid
    labels: Array
    rows: float  # that the probes stand for

    @staticmethod
    def of(blocks: Blocks, rows: Pieces, sample: Sample, k: int) -> "Estimate":
        probes = sample.rows[:PROBES]
        count = int(min(16 + 8 * sample.table_rows / k, _MOST_NEIGHBOURS, sample.table_rows))
        clearance = np.full(len(probes), np.inf)
        if blocks.avoid is not None:
            clearance = nearest_distances(blocks.space, probes, blocks.avoid, 1)[:, 0]
        return Estimate(
            nearest_distances(blocks.space, probes, rows, count), clearance, probes.labels, sample.table_rows
        )

    def share_avoided(self, radius: float) -> float:
        return float(np.mean(self.clearance < radius))

    def radius(self, k: float, lower: Array) -> float:
        """A little beyond the distance at which k rows stay, and so many of each label."""
        radius = self._radius(np.arange(len(self.labels)), k)
        for members in groups(self.labels):
            if len(members) >= _LEAST_PROBES and (least := lower[self.labels[members[0]]]):
                radius = min(radius, self._radius(members, least))
        return radius

    def _radius(self, probes: Array, wanted: float) -> float:
        nearest = self.nearest[probes]
        clearance = self.clearance[probes]
        share = min(1, wanted / (self.rows * len(probes) / len(self.labels)))
        share -= _BEYOND * min(share, max(1 - share, 20 / len(probes)))

        def too_few_stay(radius: float) -> bool:
            return bool(np.mean((clearance > radius) * (1 + (nearest <= radius).sum(axis=1)) ** -_CROWDING) < share)

        steps = np.unique(np.append(nearest, clearance))
        steps = steps[(steps > 0) & (steps < np.inf)]
        if not len(steps):
            return 1.0
        return 1.001 * float(steps[min(bisect.bisect(steps, False, key=too_few_stay), len(steps) - 1)])
