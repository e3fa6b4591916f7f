"""Applying the rule to more pairs than one task can hold.

The nodes are shared out among *parts*, by their areas, so that most pairs lie within one. Each part settles all that it
can, and tells the others of its nodes at the border. Once the pairs that are left fit one task, that finishes.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from fmmd_spark.arrays import Array, groups
from fmmd_spark.records import Record
from fmmd_spark.rows import Rows
from fmmd_spark.stages import log
from fmmd_spark.thinning.blocks import page_of
from fmmd_spark.thinning.links import COPY, KEPT, NO_EDGES, NOBODY, OPEN, Links
from fmmd_spark.thinning.pieces import Pieces, Sent, each
from fmmd_spark.thinning.rule import Verdicts, settle

PART_LOAD = 5_000_000  # edges, with a node as two
_SAMPLED_PER_PART = 200  # edges


@dataclass(frozen=True)
class Load(Record):
    """Of an area's links."""

    size: int
    sample: Rows  # of its nodes, each as often as it adds to the size

    @staticmethod
    def of(links: Links, area: int) -> "Load":
        step = max(1, PART_LOAD // _SAMPLED_PER_PART)
        ends = [links.edges.first[::step], links.edges.second[::step], np.arange(0, len(links.nodes), step / 4)]
        nodes = links.nodes[np.concatenate(ends).astype(np.intp)]
        return Load(
            links.load, Rows(scores=nodes.scores, chances=nodes.chances)[(nodes.areas == area) & (nodes.ids >= 0)]
        )

    def __add__(self, other: "Load") -> "Load":
        return Load(self.size + other.size, Rows.concat([self.sample, other.sample]))


def order_keys(nodes: Rows) -> Array:
    """NumPy sorts complex numbers by their real part first."""
    return nodes.scores + 1j * nodes.chances


@dataclass(frozen=True)
class Owners:
    """Which part each node belongs to: that of its area, unless the area is so large that it is split.

    It is split by score. Rows wait for those with a higher one, and across a random split each step would take a round.
    """

    borders: list[Array]  # for each area, the `order_keys` between its parts; none at all if one task holds everything
    load: int

    @staticmethod
    def of(loads: Mapping[int, Load]) -> "Owners":
        total = sum(load.size for load in loads.values())
        borders = [np.empty(0, complex)] * (max(loads) + 1 if total > PART_LOAD else 0)
        for area, load in loads.items():
            if load.size > PART_LOAD and len(load.sample):
                parts = math.ceil(2 * load.size / PART_LOAD)  # as a pair across a border is in both
                borders[area] = np.sort(order_keys(load.sample))[np.arange(1, parts) * len(load.sample) // parts]
        return Owners(borders, total)

    @property
    def is_one(self) -> bool:
        return not self.borders

    def __len__(self) -> int:
        return max(1, sum(len(borders) + 1 for borders in self.borders))

    def in_parts(self, nodes: Rows) -> Rows:
        """With each node's part in place of its area."""
        firsts, parts = np.cumsum([0, *(len(group) + 1 for group in self.borders)]), np.zeros(len(nodes), np.int32)
        for group in groups(np.where(nodes.ids >= 0, nodes.areas, 0)):
            area = nodes.areas[group[0]] if nodes.ids[group[0]] >= 0 else 0
            parts[group] = firsts[area] + np.searchsorted(self.borders[area], order_keys(nodes[group]))
        return nodes.assign(areas=parts)

    def of_nodes(self, nodes: Rows) -> Array:
        """Once they are `in_parts`."""
        return np.where(nodes.ids >= 0, 0 if self.is_one else nodes.areas, NOBODY)


@dataclass(frozen=True)
class Part(Record):
    """A part's own nodes with all of their pairs. The nodes are in the order of their ids."""

    key: int
    links: Links


@dataclass(frozen=True)
class Progress(Record):
    kept: Array  # by label
    degrees: int  # of the nodes that were settled, in all
    load: int  # of what is left

    def __add__(self, other: "Progress") -> "Progress":
        return Progress(self.kept + other.kept, self.degrees + other.degrees, self.load + other.load)


@dataclass(frozen=True)
class Decided:
    settled: Pieces  # fixed, with the verdicts
    kept: Array  # by label
    pairs: int = 0

    def verdicts(self) -> Pieces:
        """Sent to their pages."""
        return self.settled.only(Verdicts).map(each(to_pages))

    def free(self) -> None:
        self.settled.free()


def to_pages(verdicts: Verdicts) -> Iterator[Sent]:
    pages = page_of(verdicts.ids)
    return (Sent(int(pages[members[0]]), verdicts[members]) for members in groups(pages))


def parts_of(found: Pieces, owners: Owners) -> Pieces:
    """Several parts are read more than once, so they come fixed."""
    sent = found.only(Sent)
    if owners.is_one:
        return sent.together(_part)
    if len(owners) > len(owners.borders):
        sent = sent.map(each(_to_owners, owners))
    return sent.grouped(_part, len(owners), large=True).fixed()


def _to_owners(owners: Owners, sent: Sent) -> Iterator[Sent]:
    links, is_own = Links(owners.in_parts(sent.piece.nodes), sent.piece.edges), sent.piece.nodes.areas == sent.key
    return (Sent(*keyed) for keyed in links.split(np.where(is_own, owners.of_nodes(links.nodes), NOBODY)))


def _part(key: int, pieces: list[Links]) -> Iterator[Part]:
    links = Links.join(pieces)
    pieces.clear()
    yield Part(key, links.without_repeats())


def _part_without_edges(key: int, pieces: list[Links]) -> Iterator[Part]:
    yield Part(key, Links(Rows.concat([piece.nodes for piece in pieces]), NO_EDGES))


@dataclass(frozen=True)
class Deciding:
    owners: Owners
    labels: int
    distance: float  # at most the radius that the pairs were listed at
    favours: Array | None = None  # by label, a number that takes the place of the score

    def of(self, parts: Pieces) -> Decided:
        if self.owners.is_one:
            work = parts.map(each(self._alone))
        else:  # the degrees at the borders travel, and the parts stay where they are
            degrees = parts.map(each(self._degrees)).grouped(_part_without_edges, len(self.owners))
            work = parts.beside(degrees, 2 * self.owners.load).map(each(self._first_round))
        settled, progress = work.fixed(), Progress(np.zeros(self.labels, np.int64), 0, 0)
        for rounds in itertools.count(1):
            progress = sum(settled.only(Progress).collect(), replace(progress, load=0))
            if not progress.load:
                break
            log.info("decide: %s rows are kept after round %d", f"{progress.kept.sum():,}", rounds)
            if progress.load <= PART_LOAD:
                work = settled.only(Sent).together(replace(self, owners=Owners.of({}))._round)
            else:
                work = settled.only(Sent).grouped(self._round, len(self.owners))
            earlier, settled = settled, work.plus(settled.only(Verdicts)).fixed()
            earlier.free()
        return Decided(settled, progress.kept, progress.degrees // 2)

    def _counted(self, part: Part) -> tuple[Links, Array]:
        """The pairs within the distance, with their number for each own node; and a mask of those nodes."""
        nodes, edges = part.links.nodes, part.links.edges
        is_own = self.owners.of_nodes(nodes) == part.key
        links = part.links.only(edges.lengths < self.distance, is_own)
        nodes, edges, is_own = links.nodes, links.edges, self.owners.of_nodes(links.nodes) == part.key
        real = edges.lengths >= 0
        degrees = sum(np.bincount(end[real], minlength=len(nodes)) for end in (edges.first, edges.second))
        nodes = nodes.assign(degrees=np.where(nodes.degrees == COPY, COPY, degrees * is_own).astype(np.int32))
        if self.favours is not None:
            nodes = nodes.assign(scores=np.where(nodes.ids < 0, np.inf, self.favours[nodes.labels]))
        return Links(nodes, edges), is_own

    def _alone(self, part: Part) -> Iterator[Verdicts | Progress | Sent]:
        return self._settled(part.key, self._counted(part)[0])

    def _degrees(self, part: Part) -> Iterator[Sent]:
        yield Sent(part.key, Links(part.links.nodes[:0], NO_EDGES))  # so that every part has some
        yield from self._news(*self._counted(part))

    def _first_round(self, pair: tuple[Part, Part]) -> Iterator[Verdicts | Progress | Sent]:
        part, others = pair
        links, told = self._counted(part)[0], others.links.nodes
        links.nodes.degrees[np.searchsorted(links.nodes.ids, told.ids)] = told.degrees
        return self._settled(part.key, links)

    def _round(self, key: int, pieces: list[Links]) -> Iterator[Verdicts | Progress | Sent]:
        links = Links.join(pieces)
        pieces.clear()
        return self._settled(key, links)

    def _settled(self, key: int, links: Links) -> Iterator[Verdicts | Progress | Sent]:
        is_own, was_open = self.owners.of_nodes(links.nodes) == key, links.nodes.states == OPEN
        states, verdicts = settle(links, is_own)
        yield verdicts
        links, is_open = Links(links.nodes.assign(states=states), links.edges), states == OPEN
        yield from self._news(links, is_own & was_open & ~is_open)
        left = links.only(~links.touching(~is_open) & links.touching(is_own), np.zeros_like(is_own))
        yield from (Sent(key, some) for some in left.in_slices())
        kept = links.nodes.labels[is_own & was_open & (states == KEPT)]
        yield Progress(
            np.bincount(kept, minlength=self.labels),
            int(verdicts.degrees.sum(where=verdicts.degrees < COPY)),
            left.load,
        )

    def _news(self, links: Links, is_news: Array) -> Iterator[Sent]:
        """These own nodes, to each part that owns a neighbour."""
        owner, edges = self.owners.of_nodes(links.nodes), links.edges
        across = np.flatnonzero(owner[edges.first] != owner[edges.second])
        nodes = np.concatenate([edges.first[across], edges.second[across]])
        parts = owner[np.concatenate([edges.second[across], edges.first[across]])]
        told = is_news[nodes] & (parts != NOBODY)
        nodes, parts = nodes[told], parts[told]
        for members in groups(parts):
            yield Sent(int(parts[members[0]]), Links(links.nodes[np.unique(nodes[members])], NO_EDGES))
