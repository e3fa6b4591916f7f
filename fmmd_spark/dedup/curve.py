"""How many rows would stay at smaller distances, from the pairs that a run has listed."""

from collections.abc import Iterator

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.engine import Dataset, flat_map, summed
from fmmd_spark.dedup.graph import DROPPED, PairGraph, by_priority, ends_by_priority, states_by_rule
from fmmd_spark.dedup.parts import Owners, Part


def kept_at(parts: Dataset, owners: Owners, distances: Array) -> Array:
    """Count the rows that the rule keeps at each of some ascending distances.

    With several parts that is an estimate: each decides alone, as if the rows at its border had no pairs beyond it.
    """
    counts = parts.map(flat_map(_kept_in, owners, distances)).reduce(summed)
    return np.zeros(len(distances), np.int64) if counts is None else counts


def _kept_in(owners: Owners, distances: Array, part: Part) -> Iterator[Array]:
    graph, counts = part.graph, np.zeros(len(distances), np.int64)
    owned = np.count_nonzero(owners.of_nodes(graph.nodes) == part.key)
    for step in reversed(range(len(distances))):
        graph = graph.subgraph(graph.edges.lengths < distances[step], np.zeros(len(graph.nodes), bool))
        counts[step] = owned - np.count_nonzero(_is_dropped(graph) & (owners.of_nodes(graph.nodes) == part.key))
    yield counts


def _is_dropped(graph: PairGraph) -> Array:
    order = by_priority(graph.nodes.assign(degrees=graph.degrees()))
    _, higher, lower = ends_by_priority(graph.edges, order)
    states = states_by_rule(graph.nodes.states, np.ones(len(order), bool), order, higher, lower)
    states[lower[graph.edges.lengths < 0]] = DROPPED  # a copy goes, whatever becomes of its original
    return states == DROPPED
