"""PREPROCESS (Algorithm 1): prune each label until its points are far apart."""

import numpy as np

from fmmd_spark.core.arrays import Array


def preprocess(distances: Array, labels: Array, gamma: float, budget: int, first: int = 0) -> Array:
    """Keep at most `budget` points of each label, any two of a label at least `gamma` apart (Lemma 1).

    If some selection has diversity tau, the points kept hold one with tau/3 for gamma = tau/3 and no
    budget (Proposition 2), and one with tau/5 for gamma = 2 tau/5 and budget k (Proposition 3).

    After `first`, the next point is always the unmarked one farthest from all points kept, of any label (section 3.5).

    distances: (n, n). labels: (n,). Returns the indices kept, in the order that they were taken.
    """
    members = {label: np.flatnonzero(labels == label) for label in np.unique(labels).tolist()}
    left = dict.fromkeys(members, budget)
    to_kept = np.full(len(labels), np.inf, distances.dtype)  # -1 marks a point
    kept, point = [], first
    while to_kept[point] >= 0:
        kept.append(point)
        label = int(labels[point])
        left[label] -= 1
        np.minimum(to_kept, distances[point], out=to_kept)
        same = members[label]
        to_kept[same[distances[point, same] < gamma] if left[label] else same] = -1
        to_kept[point] = -1
        point = int(to_kept.argmax())
    return np.array(kept)


def prefixes(gaps: Array, gamma: float) -> Array:
    """PREPROCESS with each label visited in farthest-first order: the points that came `gamma` or more away."""
    return np.flatnonzero(gaps >= gamma)
