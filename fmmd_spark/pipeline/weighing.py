"""What each pick stands for, and how well each label is covered, measured on every row."""

from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.errors import InputError
from fmmd_spark.core.tasks import summed
from fmmd_spark.pipeline.assigner import UNASSIGNED, Assigner
from fmmd_spark.scan import CHANGED, Batch, Reading, Table
from fmmd_spark.scan.table import label_in


@dataclass(frozen=True)
class Weighed:
    rows: int  # that are valid
    weights: Array  # by pick
    distances: Counter[Hashable]  # by label, the sum of the rows' distances times their weights

    def __add__(self, other: "Weighed") -> "Weighed":
        return Weighed(self.rows + other.rows, self.weights + other.weights, self.distances + other.distances)


def weighed(table: Table, reading: Reading, assigner: Assigner) -> Weighed:
    """Weigh the picks by the rows that they stand for. Unless every row is at hand, that takes a pass."""
    weigher = _Weigher(assigner, reading.avoid)
    raw = reading.raw
    if reading.whole:
        return weigher.of(Batch(raw, assigner.width, reading.labels, lambda *_: ""))
    total = next(summed(table.run(weigher.scan, summed, extras=False)), None)
    if total is None or total.rows != reading.sizes.sum():
        raise InputError(CHANGED)
    return total


@dataclass(frozen=True)
class _Weigher:
    assigner: Assigner
    avoid: Array | None

    def scan(self, batches: Iterator[Batch]) -> Iterator[Weighed]:
        return summed(map(self.of, batches))

    def of(self, batch: Batch) -> Weighed:
        pick, distance = self.assigner(batch)
        if self.avoid is not None:
            distance = np.minimum(distance, Assigner(self.assigner.space, self.avoid)(batch)[1])
        weights = batch.rows.columns.get("row_weight", np.ones(len(pick)))
        counted = np.flatnonzero((pick != UNASSIGNED) & (weights > 0))
        weights = weights[counted]
        distances = Counter[Hashable]()
        by_label = np.bincount(batch.rows.labels[counted], weights * distance[counted])
        for label in np.flatnonzero(by_label):
            distances[label_in(batch.names[label])] += by_label[label]
        by_pick = np.bincount(pick[counted], weights, len(self.assigner.picks))
        return Weighed(int((~np.isnan(distance)).sum()), by_pick, distances)
