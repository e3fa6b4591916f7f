"""Listing the close pairs of the whole table, in tasks of a bounded size.

The rows are shuffled to their buckets, or to the shards of one that is too large. Within a task, smaller clusters spare
most comparisons. Wide rows travel as their sketches, and `confirming.py` then measures the pairs.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from fmmd_spark.core.arrays import Array, groups, ranks
from fmmd_spark.core.engine import Dataset, Keyed
from fmmd_spark.core.records import Record
from fmmd_spark.core.rows import Rows
from fmmd_spark.dedup.bands import Bands
from fmmd_spark.dedup.between import FewRows, nearest_of
from fmmd_spark.dedup.blocks import Sample, originals, rebatch
from fmmd_spark.dedup.buckets import Buckets, Groups, PairQuery, Shards, buckets_for, visits_of
from fmmd_spark.dedup.graph import COPY, KEPT, NOBODY, OPEN, PairGraph
from fmmd_spark.dedup.nearby import (
    AVOIDED,
    OF_FIRST_SHARD,
    OF_SECOND_SHARD,
    close_pairs,
    comparisons_nearby,
    unless_marked,
)
from fmmd_spark.dedup.parts import Load
from fmmd_spark.distance import Comparison, Euclidean, PairFinder, Pairs, Space, all_of, tiles
from fmmd_spark.distance.pairs import shortest_of_each
from fmmd_spark.distance.sketch import Sketch

EXACT_ROWS = 20_000  # up to so many, the exact search takes seconds whatever the features
_PAIRS_AT_ONCE = 2**20
_FEATURES_PER_PAIR = 50  # to confirm one pair for each row costs as much as sketches that are so much wider
_NEAREST_SKETCHES = 8  # of rows to avoid, among which a row's nearest is taken to be


@dataclass
class SearchStats(Record):
    """What the tasks have done."""

    tasks: int = 0
    largest: int = 0  # of the tasks, in rows
    visits: int = 0  # the rows in all tasks
    pairs: int = 0  # some of them twice
    candidates: int = 0  # the pairs that are close in their sketches
    loads: dict[int, Load] = field(default_factory=dict)  # by bucket

    def add(self, other: "SearchStats") -> None:
        self.tasks += other.tasks
        self.largest = max(self.largest, other.largest)
        self.visits += other.visits
        self.pairs += other.pairs
        self.candidates += other.candidates
        for bucket, load in other.loads.items():
            self.add_load(bucket, load)

    def add_load(self, bucket: int, load: Load) -> None:
        self.loads[bucket] = self.loads[bucket] + load if bucket in self.loads else load


@dataclass(frozen=True)
class Search:
    query: PairQuery
    buckets: Buckets
    shards: Shards
    sketch: Sketch | None

    @staticmethod
    def plan(query: PairQuery, blocks: Dataset, sample: Sample, avoided: int) -> "Search":
        """blocks: of the input and of the rows to avoid. sample: of the input. avoided: how many rows those are."""
        buckets, shards = buckets_for(query, blocks, sample, avoided)
        sketch = None
        if query.missed and shards.sizes.sum() > 1:  # so there are several tasks
            cost_of_pair = _FEATURES_PER_PAIR * (sample.table_rows + avoided)
            sketch = Sketch.fit(query.space.metric, query.space.points(sample.rows.values), query.radius, cost_of_pair)
        return Search(query, buckets, shards, sketch)

    @cached_property
    def _in_tasks(self) -> PairQuery:
        """The query for the values that the tasks are sent."""
        if self.sketch is None:
            return self.query
        return replace(self.query, space=Space(Euclidean()), radius=self.sketch.radius(self.query.radius))

    @cached_property
    def tasks(self) -> list[tuple[int, int, int]]:
        """The bucket and the two shards of each task."""
        return [(bucket, *pair) for bucket in range(len(self.buckets)) for pair in self.shards.pairs(bucket)]

    @cached_property
    def _tasks_of_shard(self) -> dict[tuple[int, int], list[int]]:
        found = defaultdict(list)
        for key, (bucket, *shards) in enumerate(self.tasks):
            for shard in set(shards):
                found[bucket, shard].append(key)
        return found

    def graph(self, blocks: Dataset) -> Dataset:
        """List each row and its pairs, in a `PairGraph` that is keyed by its primary; and the `SearchStats`.

        With a sketch, the pairs are only candidates, and the graphs are keyed by their tasks.
        """
        return blocks.map(self._send).group_by_key(self._task, len(self.tasks))

    def graph_to(self, avoided: FewRows, blocks: Dataset) -> Dataset:
        """Do as `graph` for each row's nearest among a few rows to avoid, which are compared with all."""
        return blocks.map(partial(self._near, avoided))

    def _near(self, avoided: FewRows, blocks: Iterator[Rows]) -> Iterator[Keyed | SearchStats]:
        space, listed = self.query.space, SearchStats()
        for block in rebatch(blocks):
            found = []
            for few, rows in avoided.to_compare(block):
                row, other, lengths = nearest_of(space, block[rows], avoided.rows[few], self.query.radius)
                found.append((rows[row], few[other], lengths))
            row, other, lengths = shortest_of_each(all_of(found))
            if len(row):
                primaries = visits_of(space, self.buckets, block[row]).primaries
                nodes = Rows.concat([_nodes(block[row], primaries), _nodes(avoided.rows[other], 0 * primaries)])
                ends = np.arange(len(row), dtype=np.int32)
                edges = Rows(first=ends, second=len(row) + ends, lengths=lengths)
                yield from send_to_primaries(PairGraph(nodes, edges), listed)
        yield listed

    # To the tasks.

    def _send(self, blocks: Iterator[Rows]) -> Iterator[Keyed]:
        for block in rebatch(blocks):
            primaries, rows, buckets, marks = visits_of(self.query.space, self.buckets, block)
            if self.sketch is not None:
                parts = (self.query.space.points(block.values[tile]) for tile in tiles(*block.values.shape))
                block = block.assign(values=np.concatenate(list(map(self.sketch, parts))))
            for visits in groups(buckets):
                bucket = int(buckets[visits[0]])
                visitors = rows[visits]
                shards = self.shards.of_rows(bucket, marks[visits], block.hash_ranks[visitors])
                for members in groups(shards):
                    item = (
                        block[visitors[members]],
                        primaries[visitors[members]].astype(np.int32),
                        marks[visits[members]].astype(np.int8),
                    )
                    yield from (Keyed(key, item) for key in self._tasks_of_shard[bucket, int(shards[members[0]])])

    # In a task.

    def _task(self, key: int, items: list[tuple[Rows, Array, Array]]) -> Iterator[Keyed | SearchStats]:
        rows = Rows.concat([item[0] for item in items])
        bucket = self.tasks[key][0]
        primaries, marks = (np.concatenate([item[column] for item in items]) for column in (1, 2))
        items.clear()
        self._mark_shards(key, marks, rows.hash_ranks)
        is_reported = (marks == 0) & (primaries == bucket)  # by this task alone

        original = originals(rows, self._in_tasks.space)
        is_copy = original != np.arange(len(rows))
        copies = np.flatnonzero(is_copy & is_reported)
        distinct = np.flatnonzero(~is_copy)
        distinct = distinct[np.argsort(rows.hash_ranks[distinct])]
        # A copy takes its original's score, so that one part decides on both.
        nodes = _nodes(rows, primaries).assign(scores=rows.scores[original], degrees=(COPY * is_copy).astype(np.int32))
        values = rows.values.take(distinct, axis=0)
        listed = SearchStats(1, len(distinct), len(distinct))
        searched = rows.drop("values").assign(marks=marks)[distinct]
        del rows  # the features are most of a task's memory
        searched = searched.assign(points=self._in_tasks.space.points(values))
        del values

        edges = [
            Rows(
                first=copies.astype(np.int32),
                second=original[copies].astype(np.int32),
                lengths=np.full(len(copies), -1.0),
            )
        ]
        for first, second, lengths in _in_batches(self._pairs(bucket, searched)):
            edges.append(
                Rows(first=distinct[first].astype(np.int32), second=distinct[second].astype(np.int32), lengths=lengths)
            )
            graph = PairGraph(nodes, Rows.concat(edges))
            graph = graph.subgraph(_of_use(graph, _NEAREST_SKETCHES), is_reported)
            edges = []
            is_reported = np.zeros_like(is_reported)
            if self.sketch is None:
                yield from send_to_primaries(graph, listed)
            else:
                listed.candidates += len(graph.edges)
                yield Keyed(key, graph)
        yield listed

    def _mark_shards(self, key: int, marks: Array, hash_ranks: Array) -> None:
        """A shard is compared with itself only in the task that it has with the next one."""
        bucket, first, second = self.tasks[key]
        shards = self.shards.of_rows(bucket, marks, hash_ranks)
        count = self.shards.count(bucket)
        for shard, partner, mark in ((first, second, OF_FIRST_SHARD), (second, first, OF_SECOND_SHARD)):
            if (shard + 1) % count != partner:
                marks[shards == shard] |= mark

    def _pairs(self, bucket: int, rows: Rows) -> Iterator[Pairs]:
        metric, radius = self._in_tasks.space.metric, self._in_tasks.radius
        nearby = self.buckets.of_large if isinstance(self.buckets, Groups) else self.buckets
        if isinstance(nearby, Bands) and bucket < len(nearby):
            clusters = nearby.clusters(bucket, rows.points)
            comparisons: Iterator[Comparison] = (
                comparison for members in clusters for comparison in unless_marked(members, rows.marks[members])
            )
        else:
            comparisons = comparisons_nearby(metric, rows, radius, self.query.missed)
        finder = PairFinder(metric, rows.points, radius, rows.columns.get("groups"))
        return finder.pairs(comparisons) if self.sketch else close_pairs(finder, comparisons, rows.marks & AVOIDED > 0)


def _nodes(rows: Rows, primaries: Array) -> Rows:
    degrees = np.zeros(len(rows), np.int32)
    states = np.where(rows.ids < 0, KEPT, OPEN).astype(np.int8)
    return Rows(
        ids=rows.ids,
        hash_ranks=rows.hash_ranks,
        scores=rows.scores,
        labels=rows.labels,
        buckets=primaries.astype(np.int32),
        degrees=degrees,
        states=states,
    )


def send_to_primaries(graph: PairGraph, listed: SearchStats) -> Iterator[Keyed]:
    graph = PairGraph(graph.nodes, graph.edges.where(_of_use(graph, 1)))
    listed.pairs += int(np.count_nonzero(graph.edges.lengths >= 0))
    for primary, of_primary in graph.split(np.where(graph.nodes.ids >= 0, graph.nodes.buckets, NOBODY)):
        listed.add_load(primary, Load.of(of_primary, primary))
        yield Keyed(primary, of_primary)


def _in_batches(blocks: Iterable[Pairs]) -> Iterator[Pairs]:
    """Join blocks of pairs into larger ones. It yields at least one."""
    held: list[Pairs] = []
    count = 0
    for block in blocks:
        if count >= _PAIRS_AT_ONCE:
            yield all_of(held)
            held, count = [], 0
        held.append(block)
        count += len(block[0])
    yield all_of(held)


def _of_use(graph: PairGraph, count: int) -> Array:
    """Give a mask of the edges. Of a row's pairs with rows to avoid, only so many of the shortest count."""
    nodes, edges = graph.nodes, graph.edges
    if nodes.ids.min(initial=0) >= 0:
        return np.ones(len(edges), bool)
    stays = ~graph.touching(nodes.ids < 0)
    others = np.flatnonzero(~stays)
    ends = np.stack([edges.first[others], edges.second[others]])
    rows, avoided = np.where(nodes.ids[ends[0]] < 0, ends[::-1], ends)
    order = np.lexsort((nodes.hash_ranks[avoided], edges.lengths[others], rows))
    stays[others[order]] = ranks(rows[order]) < count
    return stays


def stats_of(graph: Dataset) -> SearchStats:
    total = SearchStats()
    for listed in graph.of_type(SearchStats).collect():
        total.add(listed)
    return total
