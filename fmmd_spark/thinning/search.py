"""Listing the close pairs of the whole table, in tasks of a bounded size.

The rows are shuffled into *areas*, which are cells as large as a task can hold. An area that has too many rows is cut
into *shards* at random, and each two shards make a task. Within a task, smaller cells do the same without a shuffle.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from fmmd_spark.arrays import Array, groups
from fmmd_spark.distance import PairFinder, Pairs, Space, all_of
from fmmd_spark.thinning.bands import Bands
from fmmd_spark.thinning.blocks import Block, cost_of_row, gathered, originals, share_of
from fmmd_spark.thinning.cells import FEW_FEATURES, Cells, Placed
from fmmd_spark.thinning.links import COPY, KEPT, OPEN, Edges, Links, Nodes
from fmmd_spark.thinning.nearby import (
    AVOIDED,
    GUEST,
    OF_FIRST_SHARD,
    OF_SECOND_SHARD,
    WORTH_CELLS,
    pairs_nearby,
    unless_marked,
)
from fmmd_spark.thinning.pieces import Pieces, Sent
from fmmd_spark.thinning.sample import Sample

EXACT_ROWS = 20_000  # up to so many, the exact search takes seconds whatever the features
_TASK_VALUES = 2**24
_TASK_ROWS, _TASK_ROWS_IN_TREE = 64_000, 400_000  # the most, for a task of a few seconds
_AREAS_PER_TASK = 3  # that the rows would fill. Guests and uneven areas take up the rest
_MOST_AREAS = 2_000
_COUNTED_PER_TASK = 400  # rows that are placed to tell the areas' sizes, which gives those within a tenth
_PAIRS_AT_ONCE = 2**20


@dataclass(frozen=True)
class Question:
    space: Space
    radius: float  # in the solver's unit
    missed: float  # the share of the close pairs that each level of cells may miss; 0 for an exact search
    width: int  # of a row's values, on average
    seed: int


@dataclass(frozen=True)
class Listed:
    """What the tasks have done."""

    tasks: int = 0
    largest: int = 0  # of the tasks, in rows
    visits: int = 0  # the rows in all tasks
    pairs: int = 0  # some of them twice
    loads: Counter[int] = field(default_factory=Counter)  # the memory of each area's links

    def __add__(self, other: "Listed") -> "Listed":
        sums = (getattr(self, name) + getattr(other, name) for name in ("visits", "pairs", "loads"))
        return Listed(self.tasks + other.tasks, max(self.largest, other.largest), *sums)


class _Everywhere:
    """One area."""

    def __len__(self) -> int:
        return 1

    def placed(self, points: Array) -> Placed:
        return Placed(np.zeros(len(points), np.intp), np.arange(len(points)), np.zeros(len(points), np.intp))


Areas = Cells | Bands | _Everywhere


@dataclass(frozen=True)
class Search:
    question: Question
    areas: Areas
    shards: Array  # (areas, 2) how many each has: of the input, and of rows to avoid

    @staticmethod
    def planned(question: Question, blocks: Pieces, sample: Sample, avoided: int) -> "Search":
        """blocks: of the input and of the rows to avoid. sample: of the input. avoided: how many rows those are."""
        points, rows = question.space.points(sample.rows.values), sample.table_rows + avoided
        has_tree = question.space.metric.power is not None and points.shape[1] <= FEW_FEATURES
        room = min(_TASK_VALUES // cost_of_row(question.width), _TASK_ROWS_IN_TREE if has_tree else _TASK_ROWS)
        areas = _areas(question, points, rows, room)
        sizes = np.array([[sample.table_rows, avoided]])
        if len(areas) > 1:
            sizes = _sizes(question.space, areas, blocks, min(1, _COUNTED_PER_TASK / room))
        shards = np.maximum(np.ceil(sizes / (room / 2)), [1, avoided > 0]).astype(np.int64)
        shards[sizes.sum(axis=1) <= room] = 1, 0
        return Search(question, areas, shards)

    @cached_property
    def tasks(self) -> list[tuple[int, int, int]]:
        """Each one's area and two shards. The input's shards come first, and rows to avoid need not meet each other."""
        tasks = []
        for area, (own, avoided) in enumerate(self.shards.tolist()):
            pairs = [(first, second) for first in range(own) for second in range(first + 1, own + avoided)]
            tasks += [(area, first, second) for first, second in pairs or [(0, 0)]]
        return tasks

    @cached_property
    def _tasks_of_shard(self) -> dict[tuple[int, int], list[int]]:
        found = defaultdict(list)
        for key, (area, *shards) in enumerate(self.tasks):
            for shard in set(shards):
                found[area, shard].append(key)
        return found

    def links(self, blocks: Pieces) -> Pieces:
        """`Links` that hold every row once and every pair at least once, and what was `Listed`."""
        return blocks.map(self._send).grouped(self._task, len(self.tasks))

    # To the tasks.

    def _send(self, blocks: Iterator[Block]) -> Iterator[Sent]:
        for block in gathered(blocks):
            homes, rows, areas = self.areas.placed(self.question.space.points(block.values))
            for visits in groups(areas):
                area, own = int(areas[visits[0]]), rows[visits]
                shards = self._shards(area, block.ids[own], block.chances[own])
                for members in groups(shards):
                    piece = block[own[members]], homes[own[members]].astype(np.int32)
                    yield from (Sent(key, piece) for key in self._tasks_of_shard[area, int(shards[members[0]])])

    def _shards(self, area: int, ids: Array, chances: Array) -> Array:
        own, avoided = self.shards[area]
        if not avoided:
            return share_of(chances, own)
        return np.where(ids >= 0, share_of(chances, own), own + share_of(chances, avoided))

    # In a task.

    def _task(self, key: int, pieces: list[tuple[Block, Array]]) -> Iterator[Links | Listed]:
        rows, homes = Block.join([block for block, _ in pieces]), np.concatenate([homes for _, homes in pieces])
        pieces.clear()
        area, marks = self._marks(key, rows, homes)
        is_reported = (marks == 0) & (homes == area)  # by this task alone

        original = originals(rows, self.question.space)
        is_copy = original != np.arange(len(rows))
        copies, distinct = np.flatnonzero(is_copy & is_reported), np.flatnonzero(~is_copy)
        distinct = distinct[np.argsort(rows.chances[distinct])]
        degrees, states = (COPY * is_copy).astype(np.int32), np.where(rows.ids < 0, KEPT, OPEN).astype(np.int8)
        nodes = Nodes(rows.ids, rows.chances, rows.scores, rows.labels, homes, degrees, states)
        points = self.question.space.points(rows.values.take(distinct, axis=0))
        listed = Listed(1, len(distinct), len(distinct))
        del rows

        edges = [Edges(copies.astype(np.int32), original[copies].astype(np.int32), np.full(len(copies), -1.0))]
        for first, second, lengths in _in_batches(self._pairs(area, points, marks[distinct])):
            edges.append(Edges(distinct[first].astype(np.int32), distinct[second].astype(np.int32), lengths))
            links = Links(nodes, Edges.join(edges))
            links = links.only(_of_use(links), is_reported)
            edges, is_reported = [], np.zeros_like(is_reported)
            listed += Listed(pairs=len(lengths), loads=_loads(links))
            if len(links.nodes):
                yield links
        yield listed

    def _marks(self, key: int, rows: Block, homes: Array) -> tuple[int, Array]:
        area, first, second = self.tasks[key]
        marks = np.where(rows.ids < 0, AVOIDED, 0)
        if isinstance(self.areas, Cells):
            marks[homes != area] |= GUEST
        # A shard is compared with itself in the task that it has with the next one.
        shards, count = self._shards(area, rows.ids, rows.chances), self.shards[area].sum()
        for shard, partner, mark in ((first, second, OF_FIRST_SHARD), (second, first, OF_SECOND_SHARD)):
            if (shard + 1) % count != partner:
                marks[shards == shard] |= mark
        return area, marks

    def _pairs(self, area: int, points: Array, marks: Array) -> Iterator[Pairs]:
        metric, radius = self.question.space.metric, self.question.radius
        if not isinstance(self.areas, Bands):
            return pairs_nearby(metric, points, marks, radius, self.question.missed)
        comparisons = (own for rows in self.areas.cells(area, points) for own in unless_marked(rows, marks[rows]))
        return PairFinder(metric, points, radius).pairs(comparisons)


def _areas(question: Question, sample: Array, rows: float, room: int) -> Areas:
    metric, radius, missed = question.space.metric, question.radius, question.missed
    count = min(math.ceil(_AREAS_PER_TASK * rows / room), _MOST_AREAS, len(sample) // 8)
    if count < 2:
        return _Everywhere()
    if not isinstance(sample, np.ndarray):
        per_band = math.ceil(1.5 * rows / room)
        bands = Bands.cheapest(metric, sample, rows, per_band, radius, missed, question.seed) if missed else None
        return bands or _Everywhere()
    cells = Cells.fitted(metric, sample, count, radius, missed)
    if cells.share_compared(sample) >= WORTH_CELLS:
        return _Everywhere()
    return replace(cells)  # without what it has worked out, which is large to send


def _sizes(space: Space, areas: Areas, blocks: Pieces, rate: float) -> Array:
    """An estimate of each area's distinct rows, of the input and to avoid."""
    _, visits = blocks.map(partial(_visits, space, areas, rate)).total(_distinct_visits) or (None, np.zeros(0, int))
    return np.bincount(visits, minlength=2 * len(areas)).reshape(-1, 2) / rate


def _visits(space: Space, areas: Areas, rate: float, blocks: Iterator[Block]) -> Iterator[tuple[Array, Array]]:
    for block in gathered(block[block.chances < rate] for block in blocks):
        _, rows, visited = areas.placed(space.points(block.values))
        yield block.chances[rows], 2 * visited + (block.ids[rows] < 0)


def _distinct_visits(parts: Iterator[tuple[Array, Array]]) -> Iterator[tuple[Array, Array]]:
    if every := list(parts):
        chances, visits = np.unique(np.concatenate([np.column_stack(part) for part in every]), axis=0).T
        yield chances, visits.astype(np.int32)


def _in_batches(blocks: Iterable[Pairs]) -> Iterator[Pairs]:
    """At least one."""
    held: list[Pairs] = []
    count = 0
    for block in blocks:
        if count >= _PAIRS_AT_ONCE:
            yield all_of(held)
            held, count = [], 0
        held.append(block)
        count += len(block[0])
    yield all_of(held)


def _of_use(links: Links) -> Array:
    """A mask of the edges. Of a row's pairs with rows to avoid, only the shortest counts."""
    ids, edges = links.nodes.ids, links.edges
    stays = ~links.touching(ids < 0)
    others = np.flatnonzero(~stays)
    own = np.where(ids[edges.first[others]] < 0, edges.second[others], edges.first[others])
    least = np.full(len(ids), np.inf)
    np.minimum.at(least, own, edges.lengths[others])
    stays[others] = edges.lengths[others] == least[own]
    return stays


def _loads(links: Links) -> Counter[int]:
    areas = np.where(links.nodes.ids >= 0, links.nodes.areas, -1)
    first, second = areas[links.edges.first], areas[links.edges.second]
    loads = np.bincount(1 + np.concatenate([areas, areas, first, second[first != second]]))[1:]
    return Counter({area: int(loads[area]) for area in np.flatnonzero(loads).tolist()})


def listed_in(links: Pieces) -> Listed:
    return sum(links.only(Listed).collect(), Listed())
