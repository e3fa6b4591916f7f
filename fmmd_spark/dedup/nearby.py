"""The search within one task: the close pairs among the points that it holds."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from fmmd_spark.core.arrays import Array, groups
from fmmd_spark.core.rows import Rows
from fmmd_spark.dedup.blocks import group_sizes, in_groups
from fmmd_spark.dedup.clusters import FEW_FEATURES, Clusters
from fmmd_spark.distance import Comparison, Metric, PairFinder, Pairs

# Marks. Two rows that share one are not compared, as another task or cluster does that, or as nobody needs it.
AVOIDED = 1
OF_FIRST_SHARD = 2
OF_SECOND_SHARD = 4
OUTER_REPLICA = 8
INNER_REPLICA = 16
_REPLICA_OF_CLUSTER = 32

_CLUSTER_ROWS = 400  # without the replicas
WORTH_CLUSTERING = 5_000  # rows, for clusters to repay their making
WORTH_CLUSTERS = 0.5  # the most of all pairs that they may leave to compare


class Visits(NamedTuple):
    """The buckets that some points go to."""

    primaries: Array  # for each point, the bucket that reports it
    rows: Array  # for each visit, the point
    buckets: Array
    marks: Array


def close_pairs(finder: PairFinder, comparisons: Iterable[Comparison], is_avoided: Array) -> Iterator[Pairs]:
    """List the close pairs. Of a row's pairs with rows to avoid, only the shortest is listed."""
    against: list[tuple[Array, Array]] = []

    def among_the_input() -> Iterator[Comparison]:
        for rows, others in comparisons:
            if others is not None:
                against.extend((a[~is_avoided[a]], b[is_avoided[b]]) for a, b in ((rows, others), (others, rows)))
                rows = rows[~is_avoided[rows]]
                others = others[~is_avoided[others]]
            yield rows, others

    yield from finder.pairs(among_the_input())
    for rows, avoided in against:
        if len(rows) and len(avoided):
            yield from finder.nearest(rows, avoided)


def comparisons_nearby(metric: Metric, rows: Rows, radius: float, missed: float) -> Iterator[Comparison]:
    """Plan comparisons that hold all but a share `missed` of the close pairs, some twice.

    rows: shuffled, with `points`, `marks` and any `groups`. A comparison may hold rows of several small groups.
    """
    small = np.flatnonzero(group_sizes(rows) < WORTH_CLUSTERING)
    yield from unless_marked(small, rows.marks[small])
    for members in in_groups(rows, WORTH_CLUSTERING):
        group = rows if len(members) == len(rows) else rows[members]
        for some, others in _in_clusters(metric, group.points, group.marks, radius, missed):
            yield members[some], None if others is None else members[others]


def _in_clusters(metric: Metric, points: Array, marks: Array, radius: float, missed: float) -> Iterator[Comparison]:
    clusters = _clusters(metric, points, radius, missed)
    if clusters is None:
        yield from unless_marked(np.arange(len(points)), marks)
        return
    placed = clusters.place(points)
    marks = marks[placed.rows] | np.where(placed.is_replica, _REPLICA_OF_CLUSTER, 0)
    for visits in groups(placed.clusters):
        yield from unless_marked(placed.rows[visits], marks[visits])


def _clusters(metric: Metric, points: Array, radius: float, missed: float) -> Clusters | None:
    has_tree = metric.power is not None and points.shape[1] <= FEW_FEATURES
    if has_tree or not (isinstance(points, np.ndarray) and metric.triangle):
        return None
    count = min(len(points) // _CLUSTER_ROWS, 2 * math.isqrt(len(points)))
    clusters = Clusters.fit(metric, points, count, radius, missed)
    return clusters if clusters.costs(points)[1] < WORTH_CLUSTERS else None


def unless_marked(rows: Array, marks: Array) -> Iterable[Comparison]:
    """Plan to compare each pair of these rows once, but for those that share a mark."""
    alike = [(int(marks[group[0]]), rows[group]) for group in groups(marks)]
    for place, (mark, group) in enumerate(alike):
        if not mark:
            yield group, None
        if others := [other for other_mark, other in alike[place + 1 :] if not mark & other_mark]:
            yield group, np.concatenate(others)
