"""DECOMPOSE (Algorithm 2): a random partition into clusters that are small and far apart."""

import math

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components, dijkstra

from fmmd_spark.core.arrays import Array

GUARD = -1


def alpha_of(m: int, k: int) -> float:
    """The paper's alpha. For k > m it adds k - m empty labels, which is to use k in place of m."""
    labels = max(m, k, 2)
    return math.sqrt(math.log(labels)) / labels


def decompose(edges: csr_matrix, alpha: float, rng: np.random.Generator) -> tuple[Array, bool]:
    """A Calinescu-Karloff-Rabani partition of the graph, less its guards.

    `edges` is the symmetric (n, n) graph of the pairs closer than gamma * alpha. No edge joins two clusters
    (Proposition 5), and two points of one cluster are closer than gamma.

    Centres claim the points within a random number of hops, in a random order. So a point goes to the
    earliest centre in reach, and is a guard if that is only just in reach.

    Returns each point's cluster, named by its centre, or GUARD; and whether chance played any part.
    """
    radius = int(rng.integers(max(int(1 / (4 * alpha)), 1), int(1 / (2 * alpha)) + 1))
    order = rng.permutation(edges.shape[0])
    component = connected_components(edges, connection="strong")[1]
    leaders = order[np.unique(component[order], return_index=True)[1]]
    # Where a component's earliest centre has all of it in reach, as is usual for large k, no other gets any.
    hops = dijkstra(edges, indices=leaders, unweighted=True, limit=radius, min_only=True)
    cluster = leaders[component]
    contested = np.flatnonzero(np.isin(component, component[hops >= radius]))
    if len(contested):
        earliest, guards = _earliest(edges[contested][:, contested], np.argsort(order)[contested], radius)
        cluster[contested] = np.where(guards, GUARD, order[earliest])
    return cluster, bool(len(contested))


def _earliest(edges: csr_matrix, turn: Array, radius: int) -> tuple[Array, Array]:
    """The least turn within `radius` hops of each point, and whether it is that many hops away."""
    for _ in range(radius):
        wider = np.minimum(turn, np.minimum.reduceat(turn[edges.indices], edges.indptr[:-1]))
        changed, turn = wider < turn, wider
        if not changed.any():
            break
    return turn, changed
