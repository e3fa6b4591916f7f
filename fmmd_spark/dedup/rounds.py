"""Deciding which rows stay, on a graph of close pairs that is shared out among tasks: the *parts* of `parts.py`.

The rule is that of `graph.py`: in falling priority, keep a row unless a kept neighbour comes before it. The result is
what one task would find alone.

Priority depends on a node's degree, so the parts first tell each other those of the nodes at their borders. Then they
work in rounds. In a round, each part does three things, and yields one kind of record for each:

1. It decides each node of its own that depends on no undecided node of another part: `NodeDecisions`.
2. It tells its neighbours of those nodes, and passes the edges that are still open on to itself: `Keyed`.
3. It counts what it has kept and what is left: `Progress`, which the driver collects.

Once the open edges fit one task, that task finishes.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fmmd_spark.core.arrays import Array, groups
from fmmd_spark.core.engine import Dataset, Keyed, flat_map
from fmmd_spark.core.records import Record
from fmmd_spark.core.rows import Rows
from fmmd_spark.core.stages import log
from fmmd_spark.dedup.blocks import page_of
from fmmd_spark.dedup.graph import COPY, KEPT, NO_EDGES, NOBODY, OPEN, NodeDecisions, PairGraph, settle
from fmmd_spark.dedup.parts import Owners, Part, fits_one_task


@dataclass(frozen=True)
class Progress(Record):
    kept: Array  # by label
    degrees: int  # of the nodes that were settled, in all
    load: int  # the memory that the open edges take, counted in edges

    def __add__(self, other: "Progress") -> "Progress":
        return Progress(self.kept + other.kept, self.degrees + other.degrees, self.load + other.load)


RoundOutput = NodeDecisions | Keyed | Progress


@dataclass(frozen=True)
class Decided:
    settled: Dataset  # materialised, with the node decisions of all rounds
    kept: Array  # by label
    pairs: int = 0

    def node_decisions(self) -> Dataset:
        """Give the node decisions, keyed by the range of ids, or *page*, that each belongs to."""
        return self.settled.of_type(NodeDecisions).map(flat_map(to_pages))

    def free(self) -> None:
        self.settled.free()


def to_pages(node_decisions: NodeDecisions) -> Iterator[Keyed]:
    pages = page_of(node_decisions.ids)
    return (Keyed(int(pages[members[0]]), node_decisions[members]) for members in groups(pages))


@dataclass(frozen=True)
class Decider:
    owners: Owners
    labels: int  # how many there are
    distance: float  # at most the radius that the pairs were listed at
    score_by_label: Array | None = None  # if given, it takes the place of the rows' scores

    def decide(self, parts: Dataset) -> Decided:
        """Run the rounds, from the driver."""
        output = self._first_round(parts).materialise()
        progress = Progress(np.zeros(self.labels, np.int64), degrees=0, load=0)
        for rounds in itertools.count(1):
            # The counts add up over the rounds, and the load is this round's alone.
            progress = sum(output.of_type(Progress).collect(), replace(progress, load=0))
            if not progress.load:
                break
            log.info("decide: %s rows are kept after round %d", f"{progress.kept.sum():,}", rounds)
            earlier = output
            output = (
                self._next_round(earlier.of_type(Keyed), progress.load)
                .union(earlier.of_type(NodeDecisions))
                .materialise()
            )
            earlier.free()
        return Decided(output, progress.kept, progress.degrees // 2)

    def _first_round(self, parts: Dataset) -> Dataset:
        if self.owners.is_one:
            return parts.map(flat_map(self._start_alone))
        # Only the degrees travel, and the parts stay where they are.
        degrees = parts.map(flat_map(self._send_degrees)).group_by_key(_gather_degrees, len(self.owners))
        size_of_degrees = 2 * self.owners.load  # in bytes, about
        return parts.join(degrees, size_of_degrees).map(flat_map(self._start_with_degrees))

    def _next_round(self, messages: Dataset, load: int) -> Dataset:
        if fits_one_task(load):
            return messages.gather(replace(self, owners=Owners.single())._resume)
        return messages.group_by_key(self._resume, len(self.owners))

    # In a task.

    def _start_alone(self, part: Part) -> Iterator[RoundOutput]:
        return self._round(part.key, self._within_distance(part))

    def _send_degrees(self, part: Part) -> Iterator[Keyed]:
        graph = self._within_distance(part)
        yield Keyed(part.key, PairGraph(graph.nodes[:0], NO_EDGES))  # so that every part gets a message
        yield from self._tell_neighbours(graph, self.owners.of_nodes(graph.nodes) == part.key)

    def _start_with_degrees(self, pair: tuple[Part, Part]) -> Iterator[RoundOutput]:
        part, neighbours = pair[0], pair[1].graph.nodes
        graph = self._within_distance(part)
        degrees = graph.nodes.degrees.copy()
        # A part holds every neighbour of its nodes, in the order of the ids.
        degrees[np.searchsorted(graph.nodes.ids, neighbours.ids)] = neighbours.degrees
        return self._round(part.key, PairGraph(graph.nodes.assign(degrees=degrees), graph.edges))

    def _resume(self, key: int, messages: list[PairGraph]) -> Iterator[RoundOutput]:
        graph = PairGraph.join(messages)
        messages.clear()  # which frees their memory
        return self._round(key, graph)

    def _within_distance(self, part: Part) -> PairGraph:
        """Give a part's graph without the longer edges, and with the degree of each node that it owns."""
        is_owned = self.owners.of_nodes(part.graph.nodes) == part.key
        graph = part.graph.subgraph(part.graph.edges.lengths < self.distance, is_owned)
        is_known = (self.owners.of_nodes(graph.nodes) == part.key) | (graph.nodes.degrees == COPY)
        nodes = graph.nodes.assign(degrees=graph.degrees() * is_known)
        if self.score_by_label is not None:
            is_avoided = nodes.ids < 0
            nodes = nodes.assign(scores=np.where(is_avoided, np.inf, self.score_by_label[nodes.labels]))
        return PairGraph(nodes, graph.edges)

    def _round(self, key: int, before: PairGraph) -> Iterator[RoundOutput]:
        """Take the three steps of a round for one part."""
        is_owned = self.owners.of_nodes(before.nodes) == key
        states, node_decisions = settle(before, is_owned)
        yield node_decisions

        after = PairGraph(before.nodes.assign(states=states), before.edges)
        is_settled_now = is_owned & (before.nodes.states == OPEN) & (states != OPEN)
        yield from self._tell_neighbours(after, is_settled_now)
        is_open_edge = ~after.touching(states != OPEN) & after.touching(is_owned)
        still_open = after.subgraph(is_open_edge, np.zeros_like(is_owned))
        yield from (Keyed(key, some) for some in still_open.in_slices())

        kept = np.bincount(after.nodes.labels[is_settled_now & (states == KEPT)], minlength=self.labels)
        is_original = node_decisions.degrees < COPY  # which an exact copy has in place of a degree
        yield Progress(kept, int(node_decisions.degrees.sum(where=is_original)), still_open.load)

    def _tell_neighbours(self, graph: PairGraph, is_news: Array) -> Iterator[Keyed]:
        """Send the nodes in a mask to each other part that owns a neighbour of theirs."""
        owner = self.owners.of_nodes(graph.nodes)
        across = graph.edges[owner[graph.edges.first] != owner[graph.edges.second]]
        nodes = np.concatenate([across.first, across.second])
        receivers = owner[np.concatenate([across.second, across.first])]
        is_told = is_news[nodes] & (receivers != NOBODY)
        nodes = nodes[is_told]
        receivers = receivers[is_told]
        for members in groups(receivers):
            yield Keyed(int(receivers[members[0]]), PairGraph(graph.nodes[np.unique(nodes[members])], NO_EDGES))


def _gather_degrees(key: int, messages: list[PairGraph]) -> Iterator[Part]:
    yield Part(key, PairGraph(Rows.concat([message.nodes for message in messages]), NO_EDGES))
