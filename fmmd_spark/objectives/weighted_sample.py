"""A sample that follows the rows' weights, by priority sampling (Duffield, Lund and Thorup, 2007).

Heavy rows are all taken, however few they are. A light one is taken by chance, and then stands for those that were
not. So the new weights give every sum without bias, also in a sample of such samples.
"""

import math
from dataclasses import dataclass

import numpy as np

from fmmd_spark.core.arrays import Array, groups
from fmmd_spark.core.rows import Rows
from fmmd_spark.scan import Shrinking


@dataclass(frozen=True)
class WeightedSample:
    """Keeps so many rows by their weights, and of each label as many as its uniform sample has."""

    size: int
    rows: int  # with the labels' own samples
    rows_per_ball: int = 0

    def keep(self, shrinking: Shrinking) -> tuple[Array, dict[str, Array]]:
        rows = shrinking.rows
        counts = shrinking.counts
        allowance = shrinking.allowance
        # A summary of summaries must draw anew, though it may begin with the same row.
        rng = np.random.default_rng([int(shrinking.rng.integers(2**62)), int(counts.valid.sum()), len(rows)])
        per_label = np.ceil(allowance.sample_rates * counts.valid)
        weights = sampled_weights(
            rows.row_weight, rows.labels, per_label, math.ceil(allowance.granted * self.size), rng
        )
        return weights > 0, {"row_weight": weights}

    def uses(self, rows: Rows) -> Array:
        return rows.row_weight > 0


def sampled_weights(weights: Array, labels: Array, per_label: Array, in_all: int, rng: np.random.Generator) -> Array:
    """What each row stands for, or 0. It takes so many of each label, and so many whatever their labels."""
    priorities = weights / (1 - rng.random(len(weights)))
    bars = np.full(len(weights), _bar(priorities, in_all))
    for members in groups(labels):
        bars[members] = np.minimum(bars[members], _bar(priorities[members], int(per_label[labels[members[0]]])))
    return np.where(priorities > bars, np.maximum(weights, bars), 0)


def _bar(priorities: Array, count: int) -> float:
    """The highest that is not among the first so many."""
    return float(np.partition(priorities, -count - 1)[-count - 1]) if count < len(priorities) else 0.0
