"""k rows within the quotas that are near to all others, for any k.

1. Each cell orders its rows by greedy facility location, and notes what each gains.
2. The k highest gains within the quotas are the picks.
3. Each cell improves its picks by swaps.
4. Every row goes to its nearest pick: of all, if they are few, or else of its cell.

For few picks, the cells hold only a sample. Among many, a cell may still be left without one. Its rows are *strays*,
and are compared with as many picks as count as few.

The rows have a block's columns and `weights`. They may have a `clearance`, with the id of that row in `avoided`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from fmmd_spark.cells.facility import greedy_gains, swap_picks
from fmmd_spark.cells.shuffle import CELL_ROWS, Cell, in_cells
from fmmd_spark.core.arrays import Array, groups, redrawn
from fmmd_spark.core.engine import Dataset, flat_map
from fmmd_spark.core.records import Record
from fmmd_spark.core.rows import Rows
from fmmd_spark.core.stages import Stages
from fmmd_spark.dedup.blocks import cost_of_row, rebatch
from fmmd_spark.dedup.graph import NodeDecisions
from fmmd_spark.dedup.trimming import Cut, Keys, add_counts, counts_for
from fmmd_spark.distance import Space
from fmmd_spark.problem import Limits

_PER_PICK = 100  # rows in the cells, at most
_ORDERED = 3  # times its share of the picks. A cell seldom gets more, so its other rows are ordered only roughly
_SHARED_VALUES = 2**23  # of the picks that every task is sent
_SHARED_PER_LABEL = 30  # picks at least, on average, so that every label has one
_PER_DISTANCE = 100  # what one costs beside its features, in features
_BIN_BITS = 20  # of a gain's 32, so that the gains in a bin differ by at most 0.05%


@dataclass(frozen=True)
class Covering:
    space: Space
    k: int
    limits: Limits  # plain
    sizes: Array  # by label, the rows that can be picked
    rows: Array  # by label, all of them
    weights: Array  # of those
    own: bool  # whether a pick covers only the rows of its label
    width: int  # of a row's values
    swaps: bool = True  # or else the caller improves the picks

    @property
    def few(self) -> int:
        """So many picks can be sent to every task, and cost a row about as much as its cell does."""
        in_tree = self.space.metric.suits_tree(self.k, self.width)
        return _SHARED_VALUES // (cost_of_row(self.width) + (0 if in_tree else _PER_DISTANCE))

    @property
    def usual_counts(self) -> Array:
        """Give the labels counts within the quotas, as near to their shares as can be."""
        return counts_for(self.k, self.limits, self.sizes, self.sizes)

    def in_classes(self, by_label: Array) -> Array:
        return by_label if self.own else by_label.sum(keepdims=True)


@dataclass(frozen=True)
class Gains(Record):
    """The rows of a cell that can be picked."""

    labels: Array
    keys: Array  # as a `Cut` takes them, the lowest for the highest gain


@dataclass(frozen=True)
class OrderedCell(Record):
    rows: Rows  # with their `gains`
    copies: Rows
    originals: Array


class Picked(Rows):
    """The picks of a cell, with their `ids`, `hash_ranks` and `labels`, and the `weights` that they stand for."""


class SharedPicks(Rows):
    """The `ids`, `values`, `hash_ranks` and `classes` of picks that every task is sent."""


class Strays(Rows):
    """Rows as they are in a block."""


@dataclass(frozen=True)
class Covered:
    covering: Covering
    counts: Array  # by label. They are short of k if there are too few distinct rows
    items: (
        Dataset  # materialised: `Picked` and `SharedPicks`; and unless the picks are few, `NodeDecisions` and `Strays`
    )
    blocks: Dataset
    prepared: Dataset | None  # materialised: what the blocks rest on, unless that is the caller's

    def free(self) -> None:
        for held in filter(None, [self.items, self.prepared]):
            held.free()

    def picks(self) -> Rows:
        return Rows.concat(self.items.of_type(Picked).collect())

    def node_decisions(self) -> Dataset:
        """Give every row its keeper. A row has none if its class has no pick, nor is any row avoided."""
        if self.covering.k <= self.covering.few:
            return self._by_shared_picks(self.blocks)
        decided, strays = self.items.of_type(NodeDecisions), self.items.of_type(Strays)
        return decided.union(self._by_shared_picks(strays)) if strays.map(flat_map(_count)).collect() else decided

    def _by_shared_picks(self, blocks: Dataset) -> Dataset:
        picks = Rows.concat(self.items.of_type(SharedPicks).collect())
        return blocks.map(partial(_assign, self.covering.space, picks[np.argsort(picks.hash_ranks)]))


def cover(covering: Covering, blocks: Dataset, avoid: Dataset | None, avoided: int, stages: Stages) -> Covered:
    """avoid: blocks, of so many rows."""
    space, rates = covering.space, _sample_rates(covering)
    prepared = None
    if avoid is not None or (rates < 1).any():
        with stages("cells", "joining copies, and finding each row's nearest to avoid"):
            every = (blocks if avoid is None else blocks.union(avoid)).map(flat_map(_in_class, False))
            sizes = np.array([covering.rows.sum() + avoided])
            blocks = prepared = in_cells(space, every, sizes, covering.width, partial(_prepare, space)).materialise()
    blocks = blocks.map(flat_map(_in_class, covering.own))

    with stages("cells", "ordering the rows of each cell by what they gain"):
        sample = blocks.map(flat_map(_sample, covering, rates))
        sizes = covering.in_classes(rates * covering.rows)
        shares = covering.usual_counts / np.maximum(rates * covering.rows, 1)
        cells = in_cells(space, sample, sizes, covering.width, partial(_order, covering, shares)).materialise()
    with stages("decide", f"finding the {covering.k:,} highest gains within the quotas"):
        gains = cells.of_type(Gains).materialise()
        counts = _counts(covering, gains)
        cut = Cut.of(gains, counts, _keys_of)
        gains.free()
    with stages("swap", "improving the picks of each cell"):
        shared = np.maximum(covering.few / covering.k, _SHARED_PER_LABEL / (counts + 1))
        items = (
            cells.of_type(OrderedCell)
            .map(flat_map(_pick, covering, cut, shared, covering.k > covering.few))
            .materialise()
        )
        cells.free()
    return Covered(covering, counts, items, blocks, prepared)


def _in_class(own: bool, block: Rows) -> list[Rows]:
    alone = {"clearance": np.full(len(block), np.inf), "avoided": np.zeros(len(block), np.int64)}
    return [Rows(**alone | block.columns).assign(classes=block.labels if own else 0 * block.labels)]


def _prepare(space: Space, cell: Cell) -> Iterator[Rows]:
    """Give a cell's rows of the input, with the weights of copies on their originals, and each with its clearance."""
    rows, avoided = cell.rows, cell.rows[cell.rows.ids < 0]
    if len(avoided):
        nearest, clearance = space.metric.exactly_nearest(rows.points, avoided.points)
        rows = rows.assign(clearance=clearance, avoided=avoided.ids[nearest])
    copies = rows[cell.originals].assign(ids=cell.copies.ids, hashes=cell.copies.hashes, scores=cell.copies.scores)
    rows = Rows.concat([rows, copies.assign(weights=np.zeros(len(copies)))]).drop("points")
    yield rows[rows.ids >= 0]


# The sample.


def _sample_rates(covering: Covering) -> Array:
    """Give the share of each label that the cells hold."""
    if covering.k > covering.few:
        return np.ones(len(covering.sizes))
    sizes = np.maximum(covering.sizes, 1)
    for_quota = _PER_PICK * covering.usual_counts / sizes
    of_class = np.maximum(_PER_PICK * covering.k / sizes.sum(), CELL_ROWS / covering.in_classes(sizes))
    return np.minimum(np.maximum(for_quota, of_class), 1)


def _sample(covering: Covering, rates: Array, block: Rows) -> list[Rows]:
    """A heavy row has a higher chance. Each then weighs as much as the rows that it stands for."""
    usual = covering.weights / np.maximum(covering.rows, 1)
    heaviness = block.weights / np.where(usual > 0, usual, 1)[block.labels]
    chances = np.minimum(rates[block.labels] * np.maximum(heaviness, 1), 1)
    return [block.assign(weights=block.weights / chances).where(_drawn(block) < chances)]


def _drawn(rows: Rows) -> Array:
    """Give random numbers that have nothing to do with the samples that go by the hash ranks themselves."""
    return redrawn(rows.hash_ranks, 0)


# Steps 1 and 2.


def _order(covering: Covering, shares: Array, cell: Cell) -> Iterator[OrderedCell | Gains]:
    """shares: by label, about how many of the rows in the cells will be picked."""
    rows = cell.rows.assign(scores=np.where(covering.limits.upper[cell.rows.labels] > 0, cell.rows.scores, -1))
    most = math.ceil(_ORDERED * shares[rows.labels].sum())
    rows = rows.assign(gains=greedy_gains(covering.space.metric, rows, most)).drop("points")
    yield OrderedCell(rows, cell.copies, cell.originals)
    yield _gains_of(rows[rows.gains >= 0])


def _gains_of(rows: Rows) -> Gains:
    """A float's bits are in its own order, and their leading 31 tell gains apart that differ by a millionth."""
    falling = np.uint64(2**31 - 1) - (np.abs(rows.gains).view(np.uint64) >> np.uint64(32))
    first = falling << np.uint64(33) | (rows.hash_ranks * 2**33).astype(np.uint64)
    return Gains(rows.labels, np.stack([first, rows.ids.view(np.uint64)]))


def _keys_of(gains: Gains) -> Keys:
    return gains.labels, gains.keys


def _counts(covering: Covering, gains: Dataset) -> Array:
    """Count each label's picks: its lower bound, and then the highest gains for as long as its upper bound allows."""
    places, sizes = gains.map(flat_map(_bins)).reduce(add_counts)
    labels, bins = places >> _BIN_BITS, places % 2**_BIN_BITS
    before = np.cumsum(sizes) - sizes
    before -= before[np.searchsorted(labels, labels)]  # of the same label
    lower, upper = covering.limits.lower[labels], covering.limits.upper[labels]
    needed = np.clip(lower - before, 0, sizes)
    optional = np.clip(upper - before, 0, sizes) - needed
    order = np.lexsort((before, bins))
    left = covering.k - covering.limits.lower.sum() - (np.cumsum(optional[order]) - optional[order])
    needed[order] += np.clip(left, 0, optional[order])
    return np.bincount(labels, needed, len(covering.sizes)).astype(np.int64)


def _bins(gains: Gains) -> Iterator[tuple[Array, Array]]:
    bins = (gains.keys[0] >> np.uint64(64 - _BIN_BITS)).astype(np.int64)
    yield np.unique(gains.labels.astype(np.int64) << _BIN_BITS | bins, return_counts=True)


# Steps 3 and 4.


def _pick(covering: Covering, cut: Cut, shared: Array, assigns: bool, cell: OrderedCell) -> Iterator[Rows]:
    """shared: by label, the share of the picks that every task will be sent. assigns: whether to take step 4."""
    metric = covering.space.metric
    rows = cell.rows.assign(points=covering.space.points(cell.rows.values))
    picks = np.flatnonzero((rows.gains >= 0) & cut.holds(_keys_of(_gains_of(rows))))
    if not len(picks):
        yield from [Strays(**Rows.concat([cell.rows, cell.copies]).columns)] * assigns
        return
    picks = np.sort(swap_picks(metric, rows, picks)) if covering.swaps and len(picks) < len(rows) else picks
    picked = rows[picks]
    nearest, distances = metric.exactly_nearest(rows.points, picked.points)
    weights = np.bincount(nearest, rows.weights, len(picks))
    yield Picked(ids=picked.ids, hash_ranks=picked.hash_ranks, labels=picked.labels, weights=weights)
    some = picked[_drawn(picked) < shared[picked.labels]]
    yield SharedPicks(ids=some.ids, values=some.values, hash_ranks=some.hash_ranks, classes=some.classes)
    if assigns:
        decided = _decisions(rows, picked.ids, picked.ids[nearest], distances)
        yield NodeDecisions(**Rows.concat([decided, decided[cell.originals].assign(ids=cell.copies.ids)]).columns)


def _decisions(rows: Rows, picks: Array, nearest: Array, distances: Array) -> NodeDecisions:
    """picks, nearest: ids. A row to avoid may be nearer than any. A pick keeps itself, even beside an equal one."""
    keepers = np.where(rows.clearance < distances, rows.avoided, nearest)
    keepers = np.where(np.isin(rows.ids, picks), rows.ids, keepers)
    degrees = np.zeros(len(rows), np.int32)
    return NodeDecisions(
        ids=rows.ids, keepers=keepers, distances=np.minimum(distances, rows.clearance), degrees=degrees
    )


def _count(rows: Rows) -> list[int]:
    return [len(rows)]


def _assign(space: Space, picks: Rows, blocks: Iterator[Rows]) -> Iterator[NodeDecisions]:
    by_class = {int(picks.classes[members[0]]): picks[members] for members in groups(picks.classes)}
    for block in rebatch(blocks):
        keepers, distances = block.ids.copy(), np.full(len(block), np.inf)
        for members in groups(block.classes):
            if (theirs := by_class.get(int(block.classes[members[0]]))) is not None:
                nearest, distances[members] = space.nearest(space.points(block.values[members]), theirs.values)
                keepers[members] = theirs.ids[nearest]
        decided = _decisions(block, picks.ids, keepers, distances)
        yield NodeDecisions(**decided[decided.distances < np.inf].columns)
