"""The graph of close pairs, and the rule that decides on it, which finds a greedy maximal independent set."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.records import Record
from fmmd_spark.core.rows import Rows

OPEN, DROPPED, KEPT = 0, 1, 2  # a row to avoid is kept from the start
NOBODY = -1  # owns a row to avoid
COPY = 2**30  # in place of a copy's degree. Its one pair is with its original, and has a negative length
_SLICE = 2**19  # edges
NO_EDGES = Rows(first=np.empty(0, np.int32), second=np.empty(0, np.int32), lengths=np.empty(0))


@dataclass(frozen=True)
class PairGraph(Record):
    """A graph. Its edges have `lengths`, and their ends `first` and `second` as positions among the nodes.

    Its nodes have a block's `ids`, `hash_ranks`, `scores` and `labels`, and these:
    buckets: each row's primary, and later its part.
    degrees: its close pairs; 0 until they are counted.
    states: OPEN, DROPPED or KEPT.
    """

    nodes: Rows
    edges: Rows

    @property
    def load(self) -> int:
        """The graph's memory, counted in edges."""
        return len(self.edges) + 2 * len(self.nodes)

    def subgraph(self, edges: Array, nodes: Array) -> "PairGraph":
        """Give the edges in one mask, with their ends and the further nodes in another."""
        kept_edges = self.edges if edges.all() else self.edges[edges]
        stays = nodes.copy()
        stays[kept_edges.first] = stays[kept_edges.second] = True
        if stays.all():
            return PairGraph(self.nodes, kept_edges)
        places = (np.cumsum(stays) - 1).astype(np.int32)
        return PairGraph(
            self.nodes[stays],
            Rows(first=places[kept_edges.first], second=places[kept_edges.second], lengths=kept_edges.lengths),
        )

    def in_slices(self) -> Iterator["PairGraph"]:
        """The edges with their ends, a few at a time. Spark's heap has no room for many large items."""
        for start in range(0, len(self.edges), _SLICE):
            some = PairGraph(self.nodes, self.edges[start : start + _SLICE])
            yield some.subgraph(np.ones(len(some.edges), bool), np.zeros(len(self.nodes), bool))

    def degrees(self) -> Array:
        """Count each node's pairs. A copy keeps its mark."""
        is_pair = self.edges.lengths >= 0
        degrees = sum(
            np.bincount(end[is_pair], minlength=len(self.nodes)) for end in (self.edges.first, self.edges.second)
        )
        return np.where(self.nodes.degrees == COPY, COPY, degrees).astype(np.int32)

    def touching(self, nodes: Array) -> Array:
        """A mask of the edges that have an end in this mask of nodes."""
        return nodes[self.edges.first] | nodes[self.edges.second]

    def split(self, owner: Array) -> Iterator[tuple[int, "PairGraph"]]:
        """For each owner of some nodes, those and their edges."""
        first = owner[self.edges.first]
        second = owner[self.edges.second]
        for part_number in np.flatnonzero(np.bincount(owner[owner != NOBODY])).tolist():
            yield part_number, self.subgraph((first == part_number) | (second == part_number), owner == part_number)

    @staticmethod
    def join(parts: Sequence["PairGraph"]) -> "PairGraph":
        """Join graphs, with each node once and all that any of them knows of it."""
        every = Rows.concat([part.nodes for part in parts])
        order = np.argsort(every.ids)
        is_first = np.diff(every.ids[order], prepend=every.ids[order[:1]] - 1) != 0
        starts = np.flatnonzero(is_first)
        places = np.empty(len(every), np.int32)
        places[order] = np.cumsum(is_first) - 1
        degrees, states = (np.maximum.reduceat(known[order], starts) for known in (every.degrees, every.states))
        nodes = every[order[starts]].assign(degrees=degrees, states=states)

        offsets = np.cumsum([0, *(len(part.nodes) for part in parts)])
        edges = [
            Rows(
                first=places[offset:][part.edges.first],
                second=places[offset:][part.edges.second],
                lengths=part.edges.lengths,
            )
            for part, offset in zip(parts, offsets, strict=False)
            if len(part.edges)
        ]
        return PairGraph(nodes, Rows.concat(edges) if edges else NO_EDGES)

    def without_repeats(self) -> "PairGraph":
        """A pair can be found in two clusters."""
        first, second = self.edges.first, self.edges.second
        pairs = np.minimum(first, second).astype(np.int64) << 32 | np.maximum(first, second)
        order = np.argsort(pairs)
        return PairGraph(self.nodes, self.edges[order[np.diff(pairs[order], prepend=-1) != 0]])


# The rule: take the rows in falling priority, and keep a row unless a kept or an avoided row is too near.
# Priority goes to the higher score, then to the row with fewer close pairs, and then by hash rank. On a given list of
# pairs the rule has one answer, however the work is split.


class NodeDecisions(Rows):
    """Has `ids`, `degrees`, `keepers` and the `distances` to those. A kept row is its own keeper."""


def settle(graph: PairGraph, is_own: Array) -> tuple[Array, NodeDecisions]:
    """Settle all that a graph can tell. Give every node's state, and the new decisions on the nodes that it owns.

    is_own: a mask of the nodes whose pairs are all here.
    """
    nodes, edges = graph.nodes, graph.edges
    order = by_priority(nodes)
    rank, higher, lower = ends_by_priority(edges, order)
    states = states_by_rule(nodes.states, is_own, order, higher, lower)

    # A row is dropped for the nearest of the kept rows that come before it.
    dropping = np.flatnonzero(states[higher] == KEPT)
    distances = np.full(len(nodes), np.inf)
    best = rank.copy()
    np.minimum.at(distances, lower[dropping], edges.lengths[dropping])
    nearest = dropping[edges.lengths[dropping] == distances[lower[dropping]]]
    np.minimum.at(best, lower[nearest], rank[higher[nearest]])
    keepers = order[best]
    distances = np.where(states == KEPT, 0, np.maximum(distances, 0))

    # A copy of a dropped row shares its decision.
    orphans = np.flatnonzero((edges.lengths < 0) & (states[higher] == DROPPED))
    copies = lower[orphans]
    originals = higher[orphans]
    states[copies] = DROPPED
    keepers[copies] = keepers[originals]
    distances[copies] = distances[originals]

    new = np.flatnonzero(is_own & (nodes.states == OPEN) & (states != OPEN))
    return states, NodeDecisions(
        ids=nodes.ids[new], keepers=nodes.ids[keepers[new]], distances=distances[new], degrees=nodes.degrees[new]
    )


def by_priority(nodes: Rows) -> Array:
    order = np.argsort(nodes.hash_ranks)
    degrees = np.where(
        nodes.degrees == COPY, nodes.degrees.max(initial=0, where=nodes.degrees < COPY) + 1, nodes.degrees
    )
    order = order[np.argsort(degrees[order].astype(np.min_scalar_type(degrees.max(initial=0))), kind="stable")]
    return order[np.argsort(-nodes.scores[order], kind="stable")] if nodes.scores.any() else order


def ends_by_priority(edges: Rows, order: Array) -> tuple[Array, Array, Array]:
    """Give each node's place in the order; and of each edge, the end that comes first and the other."""
    rank = np.empty(len(order), np.int32)
    rank[order] = np.arange(len(order))
    in_order = rank[edges.first] < rank[edges.second]
    return rank, np.where(in_order, edges.first, edges.second), np.where(in_order, edges.second, edges.first)


def states_by_rule(states: Array, is_own: Array, order: Array, higher: Array, lower: Array) -> Array:
    """A node stays open while one before it might still be kept. higher, lower: the ends of each edge, by priority."""
    count = len(states)
    is_dropped = bytearray(count)
    waits = bytearray(count)  # Python reads these quickly, and NumPy writes them
    dropped = np.frombuffer(is_dropped, bool)
    waiting = np.frombuffer(waits, bool)
    dropped[states == DROPPED] = dropped[lower[states[higher] == KEPT]] = True
    waiting[~is_own] = True

    is_open = (states == OPEN) & ~dropped
    live = is_open[higher] & is_open[lower]
    below = csr_matrix((np.ones(np.count_nonzero(live), bool), (higher[live], lower[live])), (count, count))
    turns = order[np.diff(below.indptr)[order] > 0]
    targets = below.indices.astype(np.intp)
    for node, start, end in zip(
        turns.tolist(), below.indptr[turns].tolist(), below.indptr[turns + 1].tolist(), strict=True
    ):
        if not is_dropped[node]:
            (waiting if waits[node] else dropped)[targets[start:end]] = True
    decided = np.where(dropped, DROPPED, np.where(waiting, OPEN, KEPT))
    return np.where(states == OPEN, decided, states).astype(np.int8)
