"""A sample that follows the rows' weights, by priority sampling (Duffield, Lund and Thorup, 2007).

Heavy rows are all taken, however few they are. A light one is taken by chance, and then stands for those that were
not. So the new weights give every sum without bias, also in a sample of such samples.
"""

import numpy as np

from fmmd_spark.arrays import Array, groups


def sampled_weights(weights: Array, labels: Array, per_label: Array, in_all: int, rng: np.random.Generator) -> Array:
    """What each row stands for, or 0. It takes so many of each label, and so many whatever their labels."""
    priorities = weights / (1 - rng.random(len(weights)))
    bars = np.full(len(weights), _bar(priorities, in_all))
    for own in groups(labels):
        bars[own] = np.minimum(bars[own], _bar(priorities[own], int(per_label[labels[own[0]]])))
    return np.where(priorities > bars, np.maximum(weights, bars), 0)


def _bar(priorities: Array, count: int) -> float:
    """The highest that is not among the first so many."""
    return float(np.partition(priorities, -count - 1)[-count - 1]) if count < len(priorities) else 0.0
