"""A networkx graph as a table of nodes and a matrix of distances."""

from collections.abc import Hashable
from numbers import Real
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.errors import InputError, listing, suggestion
from fmmd_spark.memory.arrays import ArrayTable
from fmmd_spark.memory.features import numbers_of
from fmmd_spark.scan.table import refuse_kept_and_excluded

MAX_NODES = 10_000


def node_table(
    graph: Any, names: list[str], keep: list[Hashable], exclude: list[Hashable], by_option: dict[str, Any]
) -> ArrayTable:
    """A row per node, labelled by the attributes named. by_option: the attributes that hold its numbers."""
    if not hasattr(graph, "is_directed"):
        raise InputError(f"solve_graph takes a networkx graph, not {type(graph).__name__}.")
    if graph.is_directed():
        raise InputError("Distances in a directed graph are not symmetric. Pass graph.to_undirected().")
    if len(graph) > MAX_NODES:
        raise InputError(f"The graph has {len(graph):,} nodes, above the limit of {MAX_NODES:,}. Pass a subgraph.")
    index = {node: position for position, node in enumerate(graph)}
    missing = [node for node in keep if node not in graph]
    if missing:
        raise InputError(f"keep holds {listing(missing)}, which the graph does not have.")
    barred = [index[node] for node in exclude if node in graph]
    refuse_kept_and_excluded([node for node in keep if index[node] in barred])
    positions = np.arange(len(graph))[:, None]
    numbers = {option: numbers_of(option, _attributes(graph, [name])) for option, name in by_option.items() if index}
    table = ArrayTable(positions, None, _attributes(graph, names), [index[node] for node in keep], numbers, barred)
    table.label_names = list(names)
    return table


def _attributes(graph: Any, names: list[str]) -> list[Any] | None:
    known = {name for _, data in graph.nodes(data=True) for name in data}
    for name in names:
        if name not in known and len(graph):
            raise InputError(
                f"No node has the attribute {name!r}.{suggestion(name, known)} "
                f"The attributes are: {listing(sorted(known, key=str)) or 'none'}."
            )
    return [tuple(data.get(name) for name in names) for _, data in graph.nodes(data=True)] if names else None


def shortest_paths(graph: Any, weight: str | None) -> Array:
    index = {node: position for position, node in enumerate(graph)}
    lengths: dict[tuple[int, int], float] = {}
    for u, v, data in graph.edges(data=True):
        length = 1 if weight is None else data.get(weight, 1)
        if not (isinstance(length, Real) and float(length) >= 0):
            raise InputError(
                f"The edge {u!r} - {v!r} has {weight}={length!r}. Lengths must be non-negative numbers; "
                "weight=None counts hops instead."
            )
        pair = index[u], index[v]
        lengths[pair] = min(float(length), lengths.get(pair, np.inf))  # parallel edges do not add up
    if not index:
        return np.empty((0, 0))
    tails, heads = np.array(list(lengths), np.int32).reshape(-1, 2).T
    return dijkstra(csr_matrix((list(lengths.values()), (tails, heads)), shape=(len(index),) * 2), directed=False)
