"""Cutting rows into *cells* of near ones, by splitting them in two again and again, under any metric."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from fmmd_spark.core.arrays import Array, redrawn
from fmmd_spark.core.rows import Rows
from fmmd_spark.distance import Metric

ROOT = 1  # of a tree's nodes. Node n is split into the nodes 2n and 2n + 1
_FITTED, _ITERATIONS = 1_000, 6  # rows that a split is fitted to, and the steps of its 2-means
_LEAST_SIDE = 0.2  # of the rows
_MEMBERS = 32  # sparse rows that stand for a side, as they have no mean


@dataclass(frozen=True)
class Split:
    """Rows that lean to the first side by more than the border go there. Those on the border go by their hash ranks."""

    first: Array  # points that stand for each side
    second: Array
    border: float = 0.0
    ties: float = 0.0  # the share of the rows on the border that go to the first side

    @staticmethod
    def fit(metric: Metric, rows: Rows) -> "Split":
        """rows: at least two, with `points`, in the order of their `hash_ranks`."""
        rows = rows[:_FITTED]
        split = Split(rows.points[:1], rows.points[1:2])
        for _ in range(_ITERATIONS):
            is_first = split._balance(metric, rows)[1]
            split = Split(_stand_in(metric, rows[is_first].points), _stand_in(metric, rows[~is_first].points))
        return split._balance(metric, rows)[0]

    def is_first(self, metric: Metric, rows: Rows) -> Array:
        return self._is_first(self._lean(metric, rows.points), rows)

    def _is_first(self, lean: Array, rows: Rows) -> Array:
        return (lean > self.border) | ((lean == self.border) & (_tie_breakers(rows) < self.ties))

    def _lean(self, metric: Metric, points: Array) -> Array:
        return metric.exact(points, self.second).mean(axis=1) - metric.exact(points, self.first).mean(axis=1)

    def _balance(self, metric: Metric, rows: Rows) -> tuple["Split", Array]:
        """Move the border from the middle only as far as it takes to give each side its least share."""
        lean, breakers = self._lean(metric, rows.points), _tie_breakers(rows)
        least = int(np.ceil(_LEAST_SIDE * len(rows)))
        count = np.clip(np.count_nonzero(lean > 0) + np.count_nonzero(lean == 0) // 2, least, len(rows) - least)
        order = np.lexsort((breakers, -lean))
        split = Split(self.first, self.second, float(lean[order[count]]), float(breakers[order[count]]))
        return split, np.isin(np.arange(len(rows)), order[:count])


def _tie_breakers(rows: Rows) -> Array:
    """The hash ranks themselves will not do, as a split is fitted to the rows with the lowest."""
    return redrawn(rows.hash_ranks, 2)


def _stand_in(metric: Metric, points: Array) -> Array:
    return metric.centre(points) if isinstance(points, np.ndarray) else points[:_MEMBERS]


def grow(metric: Metric, rows: Rows, most: float, node: int = ROOT) -> Iterator[tuple[int, Split | Array]]:
    """Split a node until no leaf has more than so many rows. Give each new node, with its split or its rows."""
    waiting = [(node, np.arange(len(rows)))]
    points = Rows(points=rows.points, hash_ranks=rows.hash_ranks)
    while waiting:
        node, members = waiting.pop()
        if len(members) <= max(most, 1):
            yield node, members
            continue
        split = Split.fit(metric, points[members[:_FITTED]])
        is_first = split.is_first(metric, points[members])
        if is_first.all() or not is_first.any():  # they share a hash rank, which is all but impossible
            is_first = np.arange(len(members)) % 2 == 0
        yield node, split
        waiting += [(2 * node + 1, members[~is_first]), (2 * node, members[is_first])]


def cells_of(metric: Metric, rows: Rows, most: int) -> Iterator[Array]:
    """Give the positions of each cell's rows, in their order. rows: distinct, and as `Split.fit` takes them."""
    return (members for _, members in grow(metric, rows, most) if not isinstance(members, Split))


def leaves_of(metric: Metric, tree: Mapping[int, Split], rows: Rows) -> Iterator[tuple[int, Array]]:
    """Give each leaf of a tree that some of these rows reach, with their positions."""
    waiting = [(ROOT, np.arange(len(rows)))]
    while waiting:
        node, members = waiting.pop()
        if node not in tree:
            yield node, members
            continue
        is_first = tree[node].is_first(metric, rows if len(members) == len(rows) else rows[members])
        sides = (2 * node, members[is_first]), (2 * node + 1, members[~is_first])
        waiting += [side for side in sides if len(side[1])]
