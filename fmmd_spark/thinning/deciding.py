"""Applying the rule to more pairs than one task can hold.

The nodes are shared out among *parts*, by their areas, so that most pairs lie within one. Each part settles all that it
can, and tells the others of its nodes at the border. Once the pairs that are left fit one task, that finishes.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from fmmd_spark.arrays import Array, groups
from fmmd_spark.stages import log
from fmmd_spark.thinning.blocks import page_of, share_of
from fmmd_spark.thinning.links import COPY, KEPT, OPEN, Edges, Links, Nodes
from fmmd_spark.thinning.pieces import Pieces, Sent, each
from fmmd_spark.thinning.rule import Verdicts, settle

PART_LOAD = 5_000_000  # edges, with a node as two
_NOBODY = -1


@dataclass(frozen=True)
class Owners:
    """Which part each node belongs to. Small areas share one, and a large one is split at random."""

    firsts: Array  # for each area, its first part
    counts: Array  # and how many it has

    @staticmethod
    def of(loads: Mapping[int, int]) -> "Owners":
        firsts, counts = np.zeros((2, max(loads, default=0) + 1), np.int64)
        total = sum(loads.values())
        even = total / math.ceil(total / PART_LOAD) if total else 1
        part, filled = 0, 0
        for area, load in sorted(loads.items()):
            if filled and (filled >= even or filled + load > PART_LOAD):
                part, filled = part + 1, 0
            firsts[area], counts[area] = part, math.ceil(load / PART_LOAD)
            part, filled = part + counts[area] - 1, filled + load
        return Owners(firsts, counts)

    @staticmethod
    def one(areas: int) -> "Owners":
        return Owners(np.zeros(areas, np.int64), np.ones(areas, np.int64))

    def __len__(self) -> int:
        return max(1, int((self.firsts + self.counts).max()))

    def of_nodes(self, nodes: Nodes) -> Array:
        areas = np.where(nodes.ids >= 0, nodes.areas, 0)
        return np.where(nodes.ids >= 0, self.firsts[areas] + share_of(nodes.chances, self.counts[areas]), _NOBODY)


@dataclass(frozen=True)
class Part:
    """A part's own nodes with all of their pairs."""

    key: int
    links: Links


@dataclass(frozen=True)
class Progress:
    kept: Array  # by label
    load: int  # of what is left

    def __add__(self, other: "Progress") -> "Progress":
        return Progress(self.kept + other.kept, self.load + other.load)


@dataclass(frozen=True)
class Decided:
    rounds: list[Pieces]  # fixed
    kept: Array  # by label

    def verdicts(self) -> Pieces:
        """Sent to their pages."""
        every = self.rounds[0].only(Verdicts)
        for later in self.rounds[1:]:
            every = every.plus(later.only(Verdicts))
        return every.map(each(to_pages))

    def free(self) -> None:
        for own in self.rounds:
            own.free()


def to_pages(verdicts: Verdicts) -> Iterator[Sent]:
    pages = page_of(verdicts.ids)
    return (Sent(int(pages[own[0]]), verdicts[own]) for own in groups(pages))


def parts_of(links: Pieces, owners: Owners) -> Pieces:
    return links.only(Links).map(each(_to_owners, owners)).grouped(_part, len(owners))


def _to_owners(owners: Owners, links: Links) -> Iterator[Sent]:
    owner = owners.of_nodes(links.nodes)
    first, second = owner[links.edges.first], owner[links.edges.second]
    for part in np.flatnonzero(np.bincount(owner[owner != _NOBODY])).tolist():
        yield Sent(part, links.only((first == part) | (second == part), owner == part))


def _part(key: int, pieces: list[Links]) -> Iterator[Part]:
    links = Links.join(pieces)
    pieces.clear()
    yield Part(key, links.without_repeats())


@dataclass(frozen=True)
class Deciding:
    owners: Owners
    labels: int
    distance: float  # at most the radius that the pairs were listed at
    favours: Array | None = None  # by label, a number that takes the place of the score

    def of(self, parts: Pieces) -> Decided:
        counted = parts.map(each(self._counted))
        if len(self.owners) == 1:
            work = counted.map(each(self._alone))
        else:
            work = counted.grouped(self._round, len(self.owners))
        rounds, kept = [], np.zeros(self.labels, np.int64)
        while True:
            rounds.append(work.fixed())
            progress = sum(rounds[-1].only(Progress).collect(), Progress(0 * kept, 0))
            kept += progress.kept
            if not progress.load:
                return Decided(rounds, kept)
            log.info("decide: %s rows are kept after round %d", f"{kept.sum():,}", len(rounds))
            left = rounds[-1].only(Sent)
            if progress.load <= PART_LOAD:
                work = left.together(replace(self, owners=Owners.one(len(self.owners.firsts)))._round)
            else:
                work = left.grouped(self._round, len(self.owners))

    def _counted(self, part: Part) -> Iterator[Sent]:
        """The pairs within the distance, and their number for each node. The other parts are told those numbers."""
        nodes, edges = part.links.nodes, part.links.edges
        is_own = self.owners.of_nodes(nodes) == part.key
        links = part.links.only(edges.lengths < self.distance, is_own)
        nodes, edges, is_own = links.nodes, links.edges, self.owners.of_nodes(links.nodes) == part.key
        real = edges.lengths >= 0
        degrees = sum(np.bincount(end[real], minlength=len(nodes)) for end in (edges.first, edges.second))
        nodes = replace(nodes, degrees=np.where(nodes.degrees == COPY, COPY, degrees * is_own).astype(np.int32))
        if self.favours is not None:
            nodes = replace(nodes, scores=np.where(nodes.ids < 0, np.inf, self.favours[nodes.labels]))
        yield Sent(part.key, Links(nodes, edges))
        yield from self._news(Links(nodes, edges), is_own)

    def _alone(self, sent: Sent) -> Iterator[Verdicts | Progress | Sent]:
        return self._settled(sent.key, sent.piece)

    def _round(self, key: int, pieces: list[Links]) -> Iterator[Verdicts | Progress | Sent]:
        links = Links.join(pieces)
        pieces.clear()
        return self._settled(key, links)

    def _settled(self, key: int, links: Links) -> Iterator[Verdicts | Progress | Sent]:
        is_own, was_open = self.owners.of_nodes(links.nodes) == key, links.nodes.states == OPEN
        states, verdicts = settle(links, is_own)
        yield verdicts
        links, is_open = Links(replace(links.nodes, states=states), links.edges), states == OPEN
        yield from self._news(links, is_own & was_open & ~is_open)
        left = links.only(~links.touching(~is_open) & links.touching(is_own), np.zeros_like(is_own))
        if left.load:
            yield Sent(key, left)
        kept = links.nodes.labels[is_own & was_open & (states == KEPT)]
        yield Progress(np.bincount(kept, minlength=self.labels), left.load)

    def _news(self, links: Links, is_news: Array) -> Iterator[Sent]:
        """These own nodes, to each part that owns a neighbour."""
        owner, edges = self.owners.of_nodes(links.nodes), links.edges
        across = np.flatnonzero(owner[edges.first] != owner[edges.second])
        nodes = np.concatenate([edges.first[across], edges.second[across]])
        parts = owner[np.concatenate([edges.second[across], edges.first[across]])]
        told = is_news[nodes] & (parts != _NOBODY)
        nodes, parts = nodes[told], parts[told]
        for own in groups(parts):
            yield Sent(int(parts[own[0]]), Links(links.nodes[np.unique(nodes[own])], Edges.none()))
