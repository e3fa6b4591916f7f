"""Distances that are given: as a matrix, or as the shortest paths of a networkx graph."""

from collections.abc import Hashable
from numbers import Real
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix, issparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import is_valid_y, squareform

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.errors import InputError, listing, suggestion
from fmmd_spark.distance import Precomputed, Space
from fmmd_spark.memory.arrays import ArrayTable
from fmmd_spark.memory.features import numbers_of
from fmmd_spark.scan.table import refuse_kept_and_excluded

_CLOSEST = 200  # pairs, whose triangles are tested
_OTHER_ORDER = (
    "In the order of SciPy's pdist, these distances break the triangle inequality. In RDKit's order, the lower "
    "triangle row by row, they keep it. If that is their order, pass a square matrix: "
    "m = np.zeros((n, n)); m[np.tril_indices(n, -1)] = distances; m += m.T. If not, pass squareform(distances)."
)
_CLIENTS_BY_SITES = (
    " For costs from n clients to m sites, give both a row, and a weight only to the clients: "
    "d = np.full((n + m, n + m), costs.max()); np.fill_diagonal(d, 0); d[:n, n:] = costs; d[n:, :n] = costs.T; "
    "sites = solve(d, k=k, metric='precomputed', objective='coverage', row_weight=[1] * n + [0] * m, "
    "exclude=range(n)).indices - n"
)
MAX_NODES = 10_000


class Lookup(Space):
    """An (n, n) matrix of distances. An infinite one, as between two components of a graph, is allowed."""

    flat = False

    def __init__(self, distances: Any) -> None:
        matrix = _validate(distances)
        if np.ndim(distances) == 1 and _is_by_rows(matrix):
            raise InputError(_OTHER_ORDER)
        finite = np.isfinite(matrix)
        # The solver needs numbers. Any above every real distance ranks the same and keeps a metric one.
        self._infinity = 2 * float(np.max(matrix, where=finite, initial=0.0)) or 1.0
        matrix[~finite] = self._infinity
        self.count = len(matrix)
        super().__init__(Precomputed(matrix))

    def threshold(self, distance: float) -> float:
        return min(distance, self._infinity)

    def in_user_unit(self, distances: Array) -> Array:
        return np.where(distances < self._infinity, distances, np.inf)

    def ceiling(self, bound: float, k: int) -> float:
        return bound if bound < self._infinity else np.inf


def _validate(distances: Any) -> Array:
    if issparse(distances):
        raise InputError(
            "metric='precomputed' needs every distance, and a sparse matrix leaves some out. Make it dense."
        )
    try:
        matrix = np.ma.filled(np.ma.asarray(distances, np.float64), np.nan)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"metric='precomputed' takes a dense square matrix of numbers: {error}.") from None
    if matrix.ndim == 1 and len(matrix) and is_valid_y(matrix):
        matrix = squareform(matrix, checks=False)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            "metric='precomputed' takes a square matrix of distances, or the n (n - 1) / 2 of SciPy's pdist, "
            f"not the shape {matrix.shape}." + (_CLIENTS_BY_SITES if matrix.ndim == 2 else "")
        )
    # Matrices computed in floating point are off in the last digits: of their entries, or as in 1 - cosine, of 1.
    largest = float(np.max(matrix, where=np.isfinite(matrix), initial=0.0))
    given = np.asarray(distances).dtype
    precision = max(float(np.finfo(given).eps) if given.kind == "f" else 0, float(np.finfo(np.float32).eps))
    rounding = min(16 * precision * max(largest, 1), largest / 100)
    with np.errstate(invalid="ignore"):
        errors = {
            "negative or NaN": ~(matrix >= -rounding),
            "different from its mirror image": np.abs(matrix - matrix.T) > rounding,
            "on the diagonal and not 0 (are these similarities?)": np.diag(matrix.diagonal() > rounding),
        }
    for reason, mask in errors.items():
        if mask.any():
            row, column = divmod(int(mask.argmax()), len(matrix))
            raise InputError(
                f"The distance at [{row}, {column}] is {matrix[row, column]}, which is {reason}. Distances must be "
                "non-negative, symmetric and 0 on the diagonal."
            )
    matrix = np.minimum(matrix, matrix.T)
    np.fill_diagonal(matrix, 0)
    return np.maximum(matrix, 0, out=matrix)


def _is_by_rows(matrix: Array) -> bool:
    """Whether the same numbers are far nearer to a metric as a lower triangle. Rounded, they may not quite be one."""
    condensed = squareform(matrix, checks=False)
    if not np.isfinite(condensed).all() or (excess := _excess(matrix)) <= 1e-6 * condensed.max():
        return False
    other = np.zeros_like(matrix)
    other[np.tri(len(matrix), k=-1, dtype=bool)] = condensed
    return _excess(other + other.T) < excess / 20


def _excess(matrix: Array) -> float:
    """The most by which a side of a triangle exceeds the other two. That shows best where one of them is short."""
    nearest = (matrix + np.diag(np.full(len(matrix), np.inf))).argmin(axis=1)
    rows = np.argsort(matrix[np.arange(len(matrix)), nearest], kind="stable")[:_CLOSEST]
    return float((np.abs(matrix[rows] - matrix[nearest[rows]]).max(axis=1) - matrix[rows, nearest[rows]]).max())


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
