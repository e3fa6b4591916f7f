"""What the first pass learns beside the coreset: a random sample, and one ball around all rows."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fmmd_spark.solver.coreset import Summarise
from fmmd_spark.solver.metrics import PAD, Metric
from fmmd_spark.solver.rows import Array, Rows, lottery

_LAST_SHARD = 2**31
_CONTRAST_ROWS = 200


@dataclass
class Survey:
    metric: Metric
    size: int  # of the sample
    sample: Rows  # the rows with the lowest lots, in their order
    centre: Array
    radius: float  # every row is within this of the centre

    @staticmethod
    def starting_with(rows: Rows, metric: Metric, size: int) -> "Survey":
        return Survey(metric, size, rows[:0], metric.centre(rows.points), 0.0)

    def add(self, rows: Rows) -> None:
        self.radius = max(self.radius, PAD * float(self.metric.exact(self.centre, rows.points).max()))
        self._sample(rows)

    def merge(self, other: "Survey") -> "Survey":
        apart = PAD * float(self.metric.exact(self.centre, other.centre)[0, 0])
        self.radius = max(self.radius, apart + other.radius)
        self._sample(other.sample)
        return self

    def contrast(self) -> float:
        """The standard deviation of the distances between rows, over their mean. It falls as dimensions are added."""
        points = self.sample.points[:_CONTRAST_ROWS]
        distances = self.metric.cross(points, points)[np.triu_indices(len(points), 1)]
        return float((distances / distances.mean()).std()) if distances.any() else np.inf

    def _sample(self, rows: Rows) -> None:
        cut = lottery(self.sample.keys[-1:], 0)[0] if len(self.sample) == self.size else 1.0
        rows = Rows.join([self.sample, rows[lottery(rows.keys, 0) < cut]])
        self.sample = rows[np.unique(lottery(rows.keys, 0), return_index=True)[1][: self.size]]


@dataclass(frozen=True)
class FirstPass:
    """Summarises and surveys in one read. Its last piece is the Survey, and the others are the coreset."""

    summarise: Summarise
    sample_size: int

    def scan(self, blocks: Iterator[Rows]) -> Iterator[tuple[int, Any]]:
        first = next(blocks, None)
        if first is None:
            return
        survey = Survey.starting_with(first, self.summarise.metric, self.sample_size)

        def surveyed() -> Iterator[Rows]:
            for block in itertools.chain([first], blocks):
                survey.add(block)
                yield block

        yield from self.summarise.scan(surveyed())
        yield _LAST_SHARD, survey

    def merge(self, pieces: Iterator[Any]) -> Any:
        first = next(pieces)
        if isinstance(first, Survey):
            return functools.reduce(Survey.merge, pieces, first)
        return self.summarise.merge(itertools.chain([first], pieces))
