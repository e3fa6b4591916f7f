"""ASSIGN (Algorithm 3): give clusters to labels by maximum flow, within lower and upper bounds."""

from typing import Any

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import maximum_flow

from fmmd_spark.solver.problem import Problem
from fmmd_spark.solver.rows import Array


def assign(problem: Problem, clusters: Array, labels: Array) -> Array | None:
    """A valid selection with at most one point per cluster, whenever there is one (Proposition 6).

    The network is that of the paper's Figure 2:

        source -1-> cluster -1-> label -lower-> sink
                                 label -(upper - lower)-> spare -(k - sum of lower)-> sink

    clusters, labels: (n,); a negative cluster leaves the point out. Returns k indices, or None.
    """
    points = np.flatnonzero(clusters >= 0)
    names, cluster = np.unique(clusters[points], return_inverse=True)
    count, m = len(names), problem.m
    if count < problem.k:
        return None
    # Of a cluster's points with one label, the first stands for all.
    pairs, first = np.unique(cluster * m + labels[points], return_index=True)
    tails, heads = pairs // m, count + pairs % m
    label_nodes = count + np.arange(m)
    source, spare, sink = count + m + np.arange(3)

    arcs: list[tuple[Any, Any, Any]] = [
        (source, np.arange(count), 1),
        (tails, heads, 1),
        (label_nodes, sink, problem.lower),
        (label_nodes, spare, problem.upper - problem.lower),
        ([spare], sink, problem.k - problem.lower.sum()),
    ]
    start, end, capacity = np.hstack([np.broadcast_arrays(*arc) for arc in arcs]).astype(np.int32)
    result = maximum_flow(csr_matrix((capacity, (start, end)), shape=(sink + 1, sink + 1)), source, sink)
    if result.flow_value < problem.k:
        return None
    return points[first[np.asarray(result.flow[tails, heads]).ravel() > 0]]
