"""`solve` and `solve_graph`: the pipeline on data in memory."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from fmmd_spark.api.array_selection import ArraySelection, GraphSelection
from fmmd_spark.api.validate import as_list, checked
from fmmd_spark.distance import METRICS, Space, Sparse
from fmmd_spark.errors import InputError, prefixed
from fmmd_spark.memory.arrays import ArrayTable, split_labels, split_scores
from fmmd_spark.memory.forms import Points, Positions, values_of
from fmmd_spark.memory.graph import node_table, shortest_paths
from fmmd_spark.memory.matrix import Lookup
from fmmd_spark.memory.values import Values
from fmmd_spark.pipeline.choose import choose
from fmmd_spark.problem import Quotas
from fmmd_spark.stages import Stages


def solve(
    points: Any,
    labels: Iterable[Any] | None = None,
    k: int | float | None = None,
    *,
    quotas: Quotas | None = None,
    metric: str = "euclidean",
    scale: str = "none",
    method: str = "auto",
    effort: str = "balanced",
    keep: Iterable[int] | None = None,
    certify: float | None = None,
    on_invalid: str = "error",
    seed: int = 0,
    eps: float = 0.1,
    repetitions: int = 3,
    min_distance: float | None = None,
    avoid: Any = None,
    score: Any = None,
    spread: float | None = None,
    outliers: float | None = None,
    objective: str = "diversity",
    on_empty: str = "error",
    lists: str | None = None,
    categories: str | int | Sequence[str | int] | None = None,
) -> ArraySelection:
    """Pick k rows of an array that are far apart and within each label's quota. Needs no Spark and no Java.

    points: (n, d) features as an array, a sparse matrix or a pandas frame; n sets for `metric="jaccard"`;
        (n, n) or condensed distances for `metric="precomputed"`.
    labels: (n,) values, (n, c) for several label columns, a set of tags per row, or None for plain max-min
        selection. With a pandas frame, also the names of columns, which are then no features.
    avoid: points to keep away from; with `metric="precomputed"`, indices.
    score: a number per row. With a pandas frame, also the name of a column, which is then no feature.
    categories: names of a pandas frame's columns, or else positions.
    keep: indices that must be picked. The other options are those of `select`.

    >>> result = solve([[0], [2], [5], [9], [10]], ["a", "b", "a", "b", "a"], k=3)
    >>> sorted(result.indices.tolist()), result.diversity
    ([0, 2, 3], 4.0)
    """
    options = checked(locals() | {"score": score if score is None or np.isscalar(score) else "(an array)"})
    points, scores = split_scores(points, score)
    points, labels = split_labels(points, labels)
    table_of: Callable[[Any], ArrayTable]
    if metric == "precomputed":
        space: Space = (lookup := Lookup(points))
        points, table_of = np.arange(lookup.count)[:, None], Positions(lookup.count)
        values = Values(points, cautions=lookup.cautions)
    else:
        values = values_of(points, options)
        wide = isinstance(values.rows, Sparse)
        if wide and scale != "none":
            raise InputError(f"scale={scale!r} would make the sparse matrix dense. Scale its columns beforehand.")
        if wide and on_invalid == "fill":
            raise InputError("on_invalid='fill' cannot take a wide sparse matrix. Fill its NaN beforehand.")
        space = METRICS[metric].space(scale, values.is_code, wide)
        columns = list(points.columns) if hasattr(points, "iloc") and points.ndim == 2 else None
        table_of = Points(options, columns, values.emptied())
    table = ArrayTable(points, values, labels, as_list(keep), scores)
    with prefixed("In avoid"):
        to_avoid = None if avoid is None or (isinstance(avoid, Sequence) and not avoid) else table_of(avoid)
    chosen = choose(table, space, options, Stages(), to_avoid)
    chosen.record.warn(values.cautions)
    return ArraySelection(chosen, table_of)


def solve_graph(
    graph: Any,
    label: str | Sequence[str] | None = None,
    k: int | float | None = None,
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
    min_distance: float | None = None,
    avoid: Iterable[Hashable] | None = None,
    objective: str = "diversity",
    on_empty: str = "error",
) -> GraphSelection:
    """Pick k nodes of an undirected networkx graph that are far apart along its shortest paths.

    label: the node attribute, or several, that quotas apply to. A node without it has the label None.
    weight: the edge attribute that holds a length. An edge without it, or every edge with None, has length 1.
    keep, avoid: nodes that must be picked, and nodes to keep away from. The other options are those of `select`.

    Nodes with no path between them are infinitely far apart. If edges are conflicts and have no weights,
    a diversity of 2 or more means that no two picks are in conflict.
    """
    options = checked(locals() | {"metric": "precomputed", "scale": "none", "on_invalid": "error"})
    if not all(isinstance(name, Hashable) for name in [weight, *as_list(label)]):
        raise InputError(f"label and weight are the names of attributes, not {label!r} and {weight!r}.")
    table, nodes, stages = node_table(graph, as_list(label), as_list(keep)), list(graph), Stages()
    table_of = Positions(len(nodes), {node: position for position, node in enumerate(nodes)})
    with stages("paths", f"shortest paths between {len(nodes):,} nodes"):
        space = Lookup(shortest_paths(graph, weight))
    with prefixed("In avoid"):
        to_avoid = None if avoid is None else table_of(avoid)
    chosen = choose(table, space, options, stages, to_avoid)
    return GraphSelection(chosen, table_of, [nodes[key] for key in chosen.picks.keys])
