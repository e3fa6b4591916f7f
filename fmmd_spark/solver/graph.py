"""`solve_graph`: the pipeline on the shortest paths of a networkx graph."""

from collections.abc import Hashable, Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from fmmd_spark.errors import InputError, listing, suggestion
from fmmd_spark.report.record import Record
from fmmd_spark.report.selection import Selection
from fmmd_spark.solver.arrays import ArrayTable, as_list
from fmmd_spark.solver.options import Options
from fmmd_spark.solver.pipeline import choose
from fmmd_spark.solver.precomputed import Lookup
from fmmd_spark.solver.quotas import Quotas
from fmmd_spark.solver.rows import Array
from fmmd_spark.solver.stages import Stages

MAX_NODES = 10_000


class GraphSelection(Selection):
    """The result of `solve_graph`. `nodes` are the k nodes, in the order of their rank."""

    def __init__(self, record: Record, nodes: list[Hashable]) -> None:
        super().__init__(record)
        self.nodes = nodes

    def _identity(self) -> dict[str, Any]:
        return {"nodes": self.nodes}


def solve_graph(
    graph: Any,
    label: str | Sequence[str] | None = None,
    k: int | None = None,
    *,
    weight: str | None = "weight",
    quotas: Quotas | None = None,
    method: str = "auto",
    effort: str = "balanced",
    keep: Iterable[Hashable] | None = None,
    certify: float | None = None,
    seed: int = 0,
    eps: float = 0.1,
    repetitions: int = 3,
) -> GraphSelection:
    """Pick k nodes of an undirected networkx graph that are far apart along its shortest paths.

    label: the node attribute, or several, that quotas apply to. A node without it has the label None.
    weight: the edge attribute that holds a length. An edge without it, or every edge with None, has length 1.
    keep: nodes that must be picked. The other options are those of `select`.

    Nodes with no path between them are infinitely far apart. If edges are conflicts and have no weights,
    a diversity of 2 or more means that no two picks are in conflict.
    """
    options = Options.of(locals() | {"metric": "precomputed", "scale": "none", "on_invalid": "error"})
    if not hasattr(graph, "is_directed"):
        raise InputError(f"solve_graph takes a networkx graph, not {type(graph).__name__}.")
    if graph.is_directed():
        raise InputError("Distances in a directed graph are not symmetric. Pass graph.to_undirected().")
    if len(graph) > MAX_NODES:
        raise InputError(f"The graph has {len(graph):,} nodes, above the limit of {MAX_NODES:,}. Pass a subgraph.")
    nodes = list(graph)
    index = {node: position for position, node in enumerate(nodes)}
    missing = [node for node in as_list(keep) if node not in graph]
    if missing:
        raise InputError(f"keep holds {listing(missing)}, which the graph does not have.")
    table = ArrayTable(np.arange(len(nodes)), _labels(graph, label), [index[node] for node in as_list(keep)])
    stages = Stages()
    with stages("paths", f"shortest paths between {len(nodes):,} nodes"):
        space = Lookup(_shortest_paths(graph, index, weight))
    picks, record = choose(table, options, stages, space)
    return GraphSelection(record, [nodes[key] for key in picks.keys])


def _labels(graph: Any, label: str | Sequence[str] | None) -> list[Any] | None:
    names = as_list(label)
    known = {name for _, data in graph.nodes(data=True) for name in data}
    for name in names:
        if name not in known and len(graph):
            raise InputError(
                f"No node has the attribute {name!r}.{suggestion(name, known)} "
                f"The attributes are: {listing(sorted(known, key=str)) or 'none'}."
            )
    return [tuple(data.get(name) for name in names) for _, data in graph.nodes(data=True)] if names else None


def _shortest_paths(graph: Any, index: dict[Hashable, int], weight: str | None) -> Array:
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
