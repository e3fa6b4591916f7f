"""ASSIGN (Algorithm 3): give clusters to labels by maximum flow, within lower and upper bounds."""

from typing import Any

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import maximum_flow

from fmmd_spark.core.arrays import Array, ranks
from fmmd_spark.problem import Problem


def assign(problem: Problem, clusters: Array, labels: Array) -> Array | None:
    """k points within the quotas, no guard and at most one per cluster, whenever there are such (Proposition 6).

        source -1-> cluster -1-> label -lower-> sink
                                 label -(upper - lower)-> spare -(k - sum of lower)-> sink

    clusters, labels: (n,); a guard's is negative. The network is the paper's Figure 2.
    """
    points = np.flatnonzero(clusters >= 0)
    m = problem.m
    # Of a cluster's points with one label, the first stands for all.
    pairs, first = np.unique(clusters[points].astype(np.int64) * m + labels[points], return_index=True)
    cluster, label = np.divmod(pairs, m)
    opens = np.diff(cluster, prepend=-1) > 0
    if np.count_nonzero(opens) < problem.k:
        return None
    # Clusters that have one label alone are all alike to it, so they need no nodes.
    alone = opens & np.append(opens[1:], True)
    tails = np.cumsum(opens & ~alone)[~alone] - 1
    count = int(np.count_nonzero(opens & ~alone))
    heads = count + label[~alone]
    label_nodes = count + np.arange(m)
    source, spare, sink = count + m + np.arange(3)

    arcs: list[tuple[Any, Any, Any]] = [
        (source, np.arange(count), 1),
        (source, label_nodes, np.bincount(label[alone], minlength=m)),
        (tails, heads, 1),
        (label_nodes, sink, problem.lower),
        (label_nodes, spare, problem.upper - problem.lower),
        ([spare], sink, problem.k - problem.lower.sum()),
    ]
    start, end, capacity = np.hstack([np.broadcast_arrays(*arc) for arc in arcs]).astype(np.int32)
    result = maximum_flow(csr_matrix((capacity, (start, end)), shape=(sink + 1, sink + 1)), source, sink)
    if result.flow_value < problem.k:
        return None
    singles = np.flatnonzero(alone)[np.argsort(label[alone], kind="stable")]
    direct = np.asarray(result.flow[np.full(m, source), label_nodes]).ravel()
    chosen = singles[ranks(label[singles]) < direct[label[singles]]]
    if count:
        chosen = np.append(chosen, np.flatnonzero(~alone)[np.asarray(result.flow[tails, heads]).ravel() > 0])
    return points[first[chosen]]
