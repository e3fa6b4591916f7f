"""Close pairs without their features: all that deciding needs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.records import Record
from fmmd_spark.core.rows import Rows

OPEN, DROPPED, KEPT = 0, 1, 2  # a row to avoid is kept from the start
NOBODY = -1  # owns a row to avoid
COPY = 2**30  # in place of a copy's degree. Its one pair is with its original, and has a negative length
_SLICE = 2**19  # edges
NO_EDGES = Rows(first=np.empty(0, np.int32), second=np.empty(0, np.int32), lengths=np.empty(0))


@dataclass(frozen=True)
class Links(Record):
    """A graph. Its edges have `lengths`, and their ends `first` and `second` as positions among the nodes.

    Its nodes have a block's `ids`, `chances`, `scores` and `labels`, and these:
    areas: each row's home, and later its part.
    degrees: its close pairs; 0 until they are counted.
    states: OPEN, DROPPED or KEPT.
    """

    nodes: Rows
    edges: Rows

    @property
    def load(self) -> int:
        """The graph's memory, counted in edges."""
        return len(self.edges) + 2 * len(self.nodes)

    def only(self, edges: Array, nodes: Array) -> "Links":
        """Give the edges in one mask, with their ends and the further nodes in another."""
        kept_edges = self.edges if edges.all() else self.edges[edges]
        stays = nodes.copy()
        stays[kept_edges.first] = stays[kept_edges.second] = True
        if stays.all():
            return Links(self.nodes, kept_edges)
        places = (np.cumsum(stays) - 1).astype(np.int32)
        return Links(
            self.nodes[stays],
            Rows(first=places[kept_edges.first], second=places[kept_edges.second], lengths=kept_edges.lengths),
        )

    def in_slices(self) -> Iterator["Links"]:
        """The edges with their ends, a few at a time. Spark's heap has no room for many large pieces."""
        for start in range(0, len(self.edges), _SLICE):
            some = Links(self.nodes, self.edges[start : start + _SLICE])
            yield some.only(np.ones(len(some.edges), bool), np.zeros(len(self.nodes), bool))

    def touching(self, nodes: Array) -> Array:
        """A mask of the edges that have an end in this mask of nodes."""
        return nodes[self.edges.first] | nodes[self.edges.second]

    def split(self, owner: Array) -> Iterator[tuple[int, "Links"]]:
        """For each owner of some nodes, those and their edges."""
        first = owner[self.edges.first]
        second = owner[self.edges.second]
        for part_number in np.flatnonzero(np.bincount(owner[owner != NOBODY])).tolist():
            yield part_number, self.only((first == part_number) | (second == part_number), owner == part_number)

    @staticmethod
    def join(parts: Sequence["Links"]) -> "Links":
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
        return Links(nodes, Rows.concat(edges) if edges else NO_EDGES)

    def without_repeats(self) -> "Links":
        """A pair can be found in two cells."""
        first, second = self.edges.first, self.edges.second
        pairs = np.minimum(first, second).astype(np.int64) << 32 | np.maximum(first, second)
        order = np.argsort(pairs)
        return Links(self.nodes, self.edges[order[np.diff(pairs[order], prepend=-1) != 0]])
