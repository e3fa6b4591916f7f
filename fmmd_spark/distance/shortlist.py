"""For some fixed points and a stream of others: a quick way to the few of each that could be in a close pair.

No close pair is lost, so a search that measures only what is on the shortlist is still exact.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.distance.euclidean import Euclidean
from fmmd_spark.distance.metrics import Metric
from fmmd_spark.distance.pairs import PairFinder
from fmmd_spark.distance.sketch import Sketch
from fmmd_spark.distance.sparse import Jaccard, Sparse, Vocabulary

_AT_ONCE = 1_536  # of the others. With more, most of the fixed points would be listed for one of them
_FEATURES_PER_PAIR = 300_000  # what it costs if every pair is listed, as all that are listed together are compared
_LOOKED_UP = 2.0  # times the members that a close set may lack. With fewer, more sets are listed by chance
_MOST_SHARED = 1.0  # of those members, by two sets on average. With more, comparing whole sets is as quick

Listed = Iterator[tuple[Array, Array]]  # the positions of some fixed points, and of the others to compare them with


def shortlist_for(metric: Metric, points: Array, radius: float) -> "BySketches | ByRareMembers | None":
    """Give None where no shortlist would be short. points: the fixed ones, in a random order."""
    if isinstance(metric, Jaccard):
        return ByRareMembers.of(points, radius)
    sketch = Sketch.fit(metric, points, radius, _FEATURES_PER_PAIR)
    return None if sketch is None else BySketches(sketch, sketch(points), sketch.radius(radius))


@dataclass(frozen=True)
class BySketches:
    sketch: Sketch
    sketches: Array
    radius: float  # among those

    def __call__(self, others: Array) -> Listed:
        count = len(self.sketches)
        every = np.concatenate([self.sketches, self.sketch(others)], dtype=np.float64)
        finder = PairFinder(Euclidean(), every, self.radius)
        for start in range(count, len(every), _AT_ONCE):
            is_listed = np.zeros(len(every), bool)
            for first, second, _ in finder.pairs([(np.arange(count), np.arange(start, len(every))[:_AT_ONCE])]):
                is_listed[first] = is_listed[second] = True
            yield np.flatnonzero(is_listed[:count]), np.flatnonzero(is_listed[count:])


@dataclass(frozen=True)
class ByRareMembers:
    """A set within the radius r of a set x lacks fewer than r|x| of its members, and so has some of its rarest."""

    vocabulary: Vocabulary  # the rarest members of each fixed set
    holders: Any  # a sparse matrix: for each of those members, the fixed sets that it is looked up for
    needed: Array  # for each fixed set, the fewest of them that a close set has

    @staticmethod
    def of(sets: Any, radius: float) -> "ByRareMembers | None":
        sizes, members, starts = sets.sizes, sets.rows.indices, sets.rows.indptr
        lacking = np.floor(radius * sizes * (1 + 1e-9))
        looked_up = np.minimum(sizes, np.ceil(_LOOKED_UP * (lacking + 1)))
        _, numbers, counts = np.unique(members, return_inverse=True, return_counts=True)
        owners = np.repeat(np.arange(len(sets)), sizes)
        rarest_first = np.lexsort((counts[numbers], owners))
        rare = rarest_first[np.arange(len(members)) - starts[owners] < looked_up[owners]]
        if (looked_up <= lacking).any() or counts[numbers[rare]].sum() > _MOST_SHARED * len(sets) ** 2:
            return None
        rarest = Sparse.of(np.append(0, np.cumsum(looked_up)), members[rare])
        vocabulary = Vocabulary(rarest)
        return ByRareMembers(vocabulary, vocabulary.narrowed(rarest, np.int32).T.tocsr(), looked_up - lacking)

    def __call__(self, others: Any) -> Listed:
        for start in range(0, len(others), _AT_ONCE):
            shared = self.vocabulary.narrowed(others[start : start + _AT_ONCE], np.int32) @ self.holders
            enough = np.flatnonzero(shared.data >= self.needed[shared.indices])
            rows = np.searchsorted(shared.indptr, enough, "right") - 1
            yield np.unique(shared.indices[enough]), start + np.unique(rows)
