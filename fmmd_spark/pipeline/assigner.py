"""Each row's nearest pick."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fmmd_spark.core.arrays import Array, groups
from fmmd_spark.core.errors import InputError
from fmmd_spark.distance import Space
from fmmd_spark.scan import Batch
from fmmd_spark.scan.table import label_in

UNASSIGNED = -1


@dataclass(frozen=True)
class Assigner:
    space: Space  # with the run's scaling
    picks: Array  # their values, by rank
    labels: list[Hashable] | None = None  # of the picks, if a row goes only to those of its own label

    @property
    def width(self) -> int:
        return self.picks.shape[1] if isinstance(self.picks, np.ndarray) else 1

    def check(self, width: int | None) -> None:
        if width not in (None, self.width) and len(self.picks):
            raise InputError(f"These rows have {width} features, and the picks have {self.width}.")

    def __call__(self, batch: Batch) -> tuple[Array, Array]:
        """A position among the picks and the distance. Where no pick can be a row's, those are UNASSIGNED and infinity.

        The distance is NaN for an invalid row, and if there are no picks at all.
        """
        pick = np.full(len(batch.rows), UNASSIGNED)
        distance = np.full(len(batch.rows), np.nan)
        if batch.width != self.width or not len(self.picks):
            return pick, distance
        space = self.space
        checked, is_valid, _ = batch.check(space)
        valid = np.flatnonzero(is_valid)
        distance[valid] = np.inf
        for rows, label_picks in self._with_their_picks(batch, valid):
            points = space.points(checked.values.take(rows, axis=0))
            picks = self.picks
            pick[rows] = label_picks[
                space.nearest(points, picks if len(label_picks) == len(picks) else picks.take(label_picks, axis=0))[0]
            ]
            distance[rows] = space.distances(points, space.points(picks.take(pick[rows], axis=0)))
        return pick, distance

    def _with_their_picks(self, batch: Batch, rows: Array) -> Iterator[tuple[Array, Array]]:
        if self.labels is None:
            if len(rows):
                yield rows, np.arange(len(self.picks))
            return
        for alike in groups(batch.rows.labels[rows]):
            if label_picks := self._by_label.get(label_in(batch.names[batch.rows.labels[rows[alike[0]]]])):
                yield rows[alike], np.array(label_picks)

    @cached_property
    def _by_label(self) -> dict[Hashable, list[int]]:
        found: dict[Hashable, list[int]] = {}
        for pick, label in enumerate(self.labels or []):
            found.setdefault(label, []).append(pick)
        return found
