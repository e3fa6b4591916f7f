"""Cutting the table into *buckets* of about the size that a task can hold, and one that is too large into *shards*.

A sample on the driver gives up to some hundreds. Where those are still far too large, a task for each cuts it again, by
a sample of its own. The rows are shuffled only once, to the inner clusters.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from fmmd_spark.core.arrays import Array, groups
from fmmd_spark.core.engine import Dataset, Keyed, flat_map
from fmmd_spark.core.rows import Rows
from fmmd_spark.dedup.bands import Bands, suits_bands
from fmmd_spark.dedup.blocks import Sample, cost_of, cost_of_row, distinct, group_sizes, rebatch, sample_size, share_of
from fmmd_spark.dedup.clusters import FEW_FEATURES, ROWS_PER_CENTRE, Clusters
from fmmd_spark.dedup.nearby import AVOIDED, INNER_REPLICA, OUTER_REPLICA, WORTH_CLUSTERS, Visits
from fmmd_spark.distance import Space

_MARKS = np.array([AVOIDED, OUTER_REPLICA, INNER_REPLICA])

_AT_ONCE = 2**20  # values
_TASK_VALUES = 7 * 2**22
_TASK_ROWS, _TASK_ROWS_IN_TREE = 75_000, 400_000  # the most, for a task of a few seconds
_FILLED = 0.3  # of a task's room, by a bucket of the mean size. The largest is about three times that
_MOST_CLUSTERS = 256  # at each level
_MOST_COPIES = 3  # of a row, for the shards of its bucket. Up to that, they cost less than another level
_FEWEST_SEEN = 10  # rows of a group in the sample, for those to tell its size
_COUNTED_PER_TASK = 400  # rows that are placed to tell the buckets' sizes, which gives those within a tenth


# Cutting a bucket that is too large for a task into *shards*, at random. Each two that must meet make a task.
# Rows that share a mark are never compared: two replicas, or two rows to avoid. Those with a bucket's commonest mark
# are *passive*. They get shards of their own, which meet only the others, and so are copied to far fewer tasks.


@dataclass(frozen=True)
class Shards:
    """The shards of all buckets. Each array has an entry for each bucket, whose active shards come first."""

    sizes: Array  # as multiples of a task's room
    marks: Array  # of the passive rows
    active: Array  # how many shards
    passive: Array
    copies: Array  # the tasks that a row goes to, on average

    @staticmethod
    def of(buckets: Array, marks: Array, size: Array | float, count: int) -> "Shards":
        """Size the shards from some visits, each of which stands for that share of a task's room.

        count: of the buckets.
        """
        size = np.broadcast_to(size, len(buckets))
        sizes = np.bincount(buckets, size, count)
        marked = np.array([np.bincount(buckets, size * (marks & mark > 0), count) for mark in _MARKS])
        of_passive = marked.max(axis=0) * (sizes > 1)
        of_active = sizes - of_passive
        active = np.where(sizes > 1, np.maximum(np.ceil(2 * of_active), 1), 1).astype(np.int64)
        passive = np.ceil(of_passive / np.maximum(1 - of_active / active, 0.5)).astype(np.int64)
        sent = of_active * np.maximum(active + passive - 1, 1) + of_passive * active
        return Shards(sizes, _MARKS[marked.argmax(axis=0)], active, passive, sent / np.where(sizes > 0, sizes, 1))

    def pairs(self, bucket: int) -> list[tuple[int, int]]:
        """The two shards of each of its tasks."""
        active = self.active[bucket]
        count = self.count(bucket)
        return [(first, second) for first in range(active) for second in range(first + 1, count)] or [(0, 0)]

    def count(self, bucket: int) -> int:
        return int(self.active[bucket] + self.passive[bucket])

    def of_rows(self, bucket: int, marks: Array, hash_ranks: Array) -> Array:
        active = self.active[bucket]
        passive = self.passive[bucket]
        if not passive:
            return share_of(hash_ranks, active)
        return np.where(
            marks & self.marks[bucket], active + share_of(hash_ranks, passive), share_of(hash_ranks, active)
        )


@dataclass(frozen=True)
class PairQuery:
    space: Space
    radius: float  # in the solver's unit
    missed: float  # the share of the close pairs that each level of clusters may miss; 0 for an exact search
    width: int  # of a row's values, on average
    seed: int


@dataclass(frozen=True)
class NestedClusters:
    """Two levels of clusters, whose innermost are the buckets. With no clusters at all, there is one bucket."""

    outer: Clusters | None
    inner: dict[int, Clusters]  # of some outer clusters

    @cached_property
    def _firsts(self) -> Array:
        """Each outer cluster's first bucket, and then their number."""
        outer = range(1 if self.outer is None else len(self.outer))
        return np.cumsum([0, *(len(self.inner[cluster]) if cluster in self.inner else 1 for cluster in outer)])

    def __len__(self) -> int:
        return int(self._firsts[-1])

    def visits(self, points: Array) -> Visits:
        primaries = np.zeros(len(points), np.intp)
        if self.outer is None:
            return Visits(primaries, np.arange(len(points)), primaries, primaries)
        outer, found = self.outer.place(points), []
        marks = np.where(outer.is_replica, OUTER_REPLICA, 0)
        for members in groups(outer.clusters):
            cluster = int(outer.clusters[members[0]])
            rows = outer.rows[members]
            if cluster in self.inner:
                inner = self.inner[cluster].place(points[rows])
                inner_marks = marks[members][inner.rows] | np.where(inner.is_replica, INNER_REPLICA, 0)
                found.append((rows[inner.rows], self._firsts[cluster] + inner.clusters, inner_marks))
            else:
                found.append((rows, np.full(len(rows), self._firsts[cluster]), marks[members]))
        rows, buckets, marks = (np.concatenate(column) for column in zip(*found, strict=True))
        primaries[rows[marks == 0]] = buckets[marks == 0]
        return Visits(primaries, rows, buckets, marks)


@dataclass(frozen=True)
class Groups:
    """With `by`. The large groups share the first buckets, as if they were one. Each other is whole in a later one."""

    large: Array  # the groups' hashes
    of_large: NestedClusters | Bands
    count: int  # of the later buckets

    def __len__(self) -> int:
        return len(self.of_large) + self.count

    def visits(self, space: Space, rows: Rows) -> Visits:
        is_large = np.isin(rows.groups, self.large)
        small, large = np.flatnonzero(~is_large), np.flatnonzero(is_large)
        primaries = len(self.of_large) + rows.groups % self.count
        if not len(large):
            return Visits(primaries, small, primaries, 0 * small)
        nearby = self.of_large.visits(space.points(rows.values[large]))
        primaries[large] = nearby.primaries
        buckets = np.append(primaries[small], nearby.buckets)
        return Visits(primaries, np.append(small, large[nearby.rows]), buckets, np.append(0 * small, nearby.marks))


Buckets = NestedClusters | Bands | Groups
_ONE_BUCKET = NestedClusters(None, {})


def visits_of(space: Space, buckets: Buckets, block: Rows) -> Visits:
    """A part at a time, as fresh memory for all the points would take as long as placing them."""
    step = max(1, len(block) * _AT_ONCE // cost_of(block))
    parts = []
    for start in range(0, len(block), step):
        rows = block[start : start + step]
        visits = (
            buckets.visits(space, rows) if isinstance(buckets, Groups) else buckets.visits(space.points(rows.values))
        )
        parts.append(visits._replace(rows=start + visits.rows))
    visits = Visits(*map(np.concatenate, zip(*parts, strict=True)))
    return visits._replace(marks=visits.marks | np.where(block.ids[visits.rows] < 0, AVOIDED, 0))


def buckets_for(query: PairQuery, blocks: Dataset, sample: Sample, avoided: int) -> tuple[Buckets, Shards]:
    """sample: of the input. avoided: how many of the blocks' rows are to avoid."""
    has_tree = (
        query.space.metric.power is not None and query.space.points(sample.rows.values[:1]).shape[1] <= FEW_FEATURES
    )
    room = min(_TASK_VALUES // cost_of_row(query.width), _TASK_ROWS_IN_TREE if has_tree else _TASK_ROWS)
    rows = sample.table_rows + avoided
    if "groups" not in sample.rows.columns or rows <= room * _FILLED:
        return _nearby_buckets(query, blocks, sample, avoided, room)

    is_large = group_sizes(sample.rows) > max(_FEWEST_SEEN, room * _FILLED * len(sample.rows) / rows)
    large, share = np.unique(sample.rows.groups[is_large]), is_large.sum() / max(len(is_large), 1)
    of_large: NestedClusters | Bands = _ONE_BUCKET
    if len(large):
        their_blocks = blocks.map(flat_map(_of_groups, large))
        their_sample = replace(sample, rows=sample.rows[is_large])
        of_large, _ = _nearby_buckets(query, their_blocks, their_sample, round(share * avoided), room)
    buckets = Groups(large, of_large, 1 + int((1 - share) * rows / room / _FILLED))
    return buckets, _shards(query.space, buckets, blocks, room)


def _of_groups(wanted: Array, block: Rows) -> list[Rows]:
    return [block.where(np.isin(block.groups, wanted))]


def _nearby_buckets(
    query: PairQuery, blocks: Dataset, sample: Sample, avoided: int, room: int
) -> tuple[NestedClusters | Bands, Shards]:
    """room: the rows that a task can hold."""
    space = query.space
    rows = sample.table_rows + avoided
    points = space.points(sample.rows.values)
    buckets: NestedClusters | Bands | None = None
    if isinstance(points, np.ndarray):
        buckets = NestedClusters(_clusters(query, points, rows / room), {})
    elif query.missed and rows > room * _FILLED and len(points) > 1 and suits_bands(space):
        per_band = math.ceil(1.5 * rows / room)
        buckets = Bands.cheapest(points, rows, per_band, query.radius, query.missed, query.seed)
    if buckets is None or len(buckets) == 1:
        sizes = np.array([sample.table_rows, avoided]) / room
        return _ONE_BUCKET, Shards.of(np.zeros(2, np.intp), np.array([0, AVOIDED]), sizes, 1)

    shards = _shards(space, buckets, blocks, room)
    if isinstance(buckets, NestedClusters) and shards.copies.max() > _MOST_COPIES:
        buckets = NestedClusters(buckets.outer, _inner_clusters(query, buckets, blocks, shards, room))
        shards = _shards(space, buckets, blocks, room) if buckets.inner else shards
    return buckets, shards


def _clusters(query: PairQuery, sample: Array, tasks: float) -> Clusters | None:
    """Fit clusters for rows that would fill so many tasks; None if they spare too little.

    A first try counts replicas.
    """
    most = min(_MOST_CLUSTERS, len(sample) * 3 // 4 // ROWS_PER_CENTRE)
    count = 0
    clusters = None
    visits = 1.0
    for _ in range(2):
        wanted = min(math.ceil(visits * tasks / _FILLED), most)
        if wanted < max(2, 1.2 * count):
            break
        count = wanted
        clusters = Clusters.fit(query.space.metric, sample, wanted, query.radius, query.missed)
        visits, compared = clusters.costs(sample)
        if compared >= WORTH_CLUSTERS and (tasks <= 1 or not query.missed):
            return None
    return clusters


def _inner_clusters(
    query: PairQuery, outer: NestedClusters, blocks: Dataset, shards: Shards, room: int
) -> dict[int, Clusters]:
    sizes = shards.sizes
    rates = np.where(shards.copies > _MOST_COPIES, sample_size(query.width) / np.maximum(sizes * room, 1), 0)
    samples = blocks.map(partial(_send_samples, query.space, outer, rates))
    return dict(samples.group_by_key(partial(_fitted, query, sizes), len(outer)).collect())


def _send_samples(space: Space, buckets: Buckets, rates: Array, blocks: Iterator[Rows]) -> Iterator[Keyed]:
    for block in rebatch(block[block.hash_ranks < rates.max()] for block in blocks):
        _, rows, visited, _ = visits_of(space, buckets, block)
        is_wanted = block.hash_ranks[rows] < rates[visited]
        rows = rows[is_wanted]
        visited = visited[is_wanted]
        yield from (Keyed(int(visited[members[0]]), block[rows[members]]) for members in groups(visited))


def _fitted(query: PairQuery, sizes: Array, cluster: int, items: list[Rows]) -> list[tuple[int, Clusters]]:
    sample = query.space.points(distinct(Rows.concat(items), query.space).values)
    clusters = _clusters(query, sample, sizes[cluster])
    return [] if clusters is None else [(cluster, clusters)]


def _shards(space: Space, buckets: Buckets, blocks: Dataset, room: int) -> Shards:
    """Size the shards by the distinct rows with the highest hash ranks, as the centres were fitted to the lowest."""
    rate = min(1, _COUNTED_PER_TASK / room)
    visits = blocks.map(partial(_counted_visits, space, buckets, rate)).reduce(_distinct_visits)
    visited, marks = np.zeros((2, 0), np.intp) if visits is None else visits[:, :2].astype(np.intp).T
    return Shards.of(visited, marks, 1 / rate / room, len(buckets))


def _counted_visits(space: Space, buckets: Buckets, rate: float, blocks: Iterator[Rows]) -> Iterator[Array]:
    for block in rebatch(block[block.hash_ranks >= 1 - rate] for block in blocks):
        _, rows, visited, marks = visits_of(space, buckets, block)
        yield np.column_stack([visited, marks, block.hash_ranks[rows]])


def _distinct_visits(parts: Iterator[Array]) -> Iterator[Array]:
    if every := list(parts):
        yield np.unique(np.concatenate(every), axis=0)
