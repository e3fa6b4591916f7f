"""Measuring the pairs that a search has found among sketches. Only the rows that are in one travel in full."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from fmmd_spark.core.arrays import Array, groups
from fmmd_spark.core.engine import Dataset, Keyed, flat_map
from fmmd_spark.core.records import Record
from fmmd_spark.core.rows import Rows
from fmmd_spark.dedup.blocks import PAGE_BITS, DistinctRows, page_of
from fmmd_spark.dedup.buckets import PairQuery
from fmmd_spark.dedup.graph import PairGraph
from fmmd_spark.dedup.search import SearchStats, send_to_primaries, stats_of
from fmmd_spark.distance import tiles

_BYTES_PER_PAIR = 24  # to ask for both of its rows


@dataclass(frozen=True)
class Wanted(Record):
    """The rows of a page that tasks need."""

    key: int
    ids: Array  # ascending
    tasks: Array


def confirm(query: PairQuery, found: Dataset, reads: Dataset, pages: int) -> Dataset:
    """Give what a search without sketches gives.

    found: materialised, with graphs that are keyed by their tasks. reads: the `DistinctRows` of all of their nodes.
    """
    listed = stats_of(found)
    graphs = found.of_type(Keyed)
    wanted = graphs.map(flat_map(_ask)).group_by_key(_of_page, pages)
    rows = reads.join(wanted, _BYTES_PER_PAIR * listed.candidates, PAGE_BITS).map(_answer)
    return graphs.union(rows).group_by_key(partial(_measure, query), listed.tasks).union(found.of_type(SearchStats))


def _ask(sent: Keyed) -> Iterator[Keyed]:
    edges = sent.item.edges.where(sent.item.edges.lengths >= 0)
    ids = sent.item.nodes.ids[np.union1d(edges.first, edges.second)]
    pages, page_numbers = np.unique(page_of(ids), return_inverse=True)
    for page, members in zip(pages.tolist(), groups(page_numbers), strict=True):
        yield Keyed(page, Rows(ids=ids[members], tasks=np.full(len(members), sent.key, np.int32)))


def _of_page(page: int, items: list[Rows]) -> Iterator[Wanted]:
    asked = Rows.concat(items)
    asked = asked[np.lexsort((asked.tasks, asked.ids))]
    asked = asked[np.append(True, (np.diff(asked.ids) != 0) | (np.diff(asked.tasks) != 0))]
    yield Wanted(page, asked.ids, asked.tasks)


def _answer(pairs: Iterator[tuple[DistinctRows, Wanted]]) -> Iterator[Keyed]:
    for read, wanted in pairs:
        block = Rows(ids=read.block.ids, values=read.block.values)
        is_here = np.isin(wanted.ids, block.ids)
        tasks = wanted.tasks[is_here]
        rows = _positions(block.ids, wanted.ids[is_here])
        yield from (Keyed(int(tasks[members[0]]), block[rows[members]]) for members in groups(tasks))


def _measure(query: PairQuery, task: int, items: list[PairGraph | Rows]) -> Iterator[Keyed | SearchStats]:
    graphs = [item for item in items if isinstance(item, PairGraph)]
    rows = Rows.concat([item for item in items if isinstance(item, Rows)] or [graphs[0].nodes[:0]])
    items.clear()  # which frees their memory
    listed = SearchStats()
    for graph in graphs:
        edges = graph.edges.assign(lengths=_lengths(query, graph, rows))
        yield from send_to_primaries(PairGraph(graph.nodes, edges[edges.lengths < query.radius]), listed)
    yield listed


def _lengths(query: PairQuery, graph: PairGraph, rows: Rows) -> Array:
    """Give each edge's true length. That of a copy stays negative."""
    space, lengths = query.space, graph.edges.lengths.copy()
    pairs = np.flatnonzero(lengths >= 0)
    ends = [_positions(rows.ids, graph.nodes.ids[end[pairs]]) for end in (graph.edges.first, graph.edges.second)]
    for tile in tiles(len(pairs), query.width):
        lengths[pairs[tile]] = space.metric.paired(*(space.points(rows.values[end[tile]]) for end in ends))
    return lengths


def _positions(ids: Array, wanted: Array) -> Array:
    order = np.argsort(ids)
    return order[np.searchsorted(ids[order], wanted)]
