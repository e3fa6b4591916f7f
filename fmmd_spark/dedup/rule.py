"""The rule: take the rows in falling priority, and keep a row unless a kept or an avoided row is too near.

Priority goes to the higher score, then to the row with fewer close pairs, and then by chance. On a given list of pairs
the rule has one answer, however the work is split.
"""

import numpy as np
from scipy.sparse import csr_matrix

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.rows import Rows
from fmmd_spark.dedup.links import COPY, DROPPED, KEPT, OPEN, Links


class Verdicts(Rows):
    """Has `ids`, `degrees`, `keepers` and the `distances` to those. A kept row is its own keeper."""


def settle(links: Links, is_own: Array) -> tuple[Array, Verdicts]:
    """Every node's state once all is settled that these links can tell, and the verdicts on the own nodes among those.

    is_own: a mask of the nodes whose pairs are all here.
    """
    nodes, edges = links.nodes, links.edges
    order = by_priority(nodes)
    rank = np.empty(len(nodes), np.int32)
    rank[order] = np.arange(len(nodes))
    in_order = rank[edges.first] < rank[edges.second]
    higher = np.where(in_order, edges.first, edges.second)
    lower = np.where(in_order, edges.second, edges.first)
    states = states_by_rule(nodes.states, is_own, order, higher, lower)

    # A row is dropped for the nearest of the kept rows that come before it.
    dropping = np.flatnonzero(states[higher] == KEPT)
    distances = np.full(len(nodes), np.inf)
    best = rank.copy()
    np.minimum.at(distances, lower[dropping], edges.lengths[dropping])
    nearest = dropping[edges.lengths[dropping] == distances[lower[dropping]]]
    np.minimum.at(best, lower[nearest], rank[higher[nearest]])
    keepers = order[best]
    distances = np.where(states == KEPT, 0, np.maximum(distances, 0))

    # A copy of a dropped row shares its fate.
    orphans = np.flatnonzero((edges.lengths < 0) & (states[higher] == DROPPED))
    copies = lower[orphans]
    originals = higher[orphans]
    states[copies] = DROPPED
    keepers[copies] = keepers[originals]
    distances[copies] = distances[originals]

    new = np.flatnonzero(is_own & (nodes.states == OPEN) & (states != OPEN))
    return states, Verdicts(
        ids=nodes.ids[new], keepers=nodes.ids[keepers[new]], distances=distances[new], degrees=nodes.degrees[new]
    )


def by_priority(nodes: Rows) -> Array:
    order = np.argsort(nodes.chances)
    degrees = np.where(
        nodes.degrees == COPY, nodes.degrees.max(initial=0, where=nodes.degrees < COPY) + 1, nodes.degrees
    )
    order = order[np.argsort(degrees[order].astype(np.min_scalar_type(degrees.max(initial=0))), kind="stable")]
    return order[np.argsort(-nodes.scores[order], kind="stable")] if nodes.scores.any() else order


def states_by_rule(states: Array, is_own: Array, order: Array, higher: Array, lower: Array) -> Array:
    """A node stays open while one before it might still be kept. higher, lower: the ends of each edge, by priority."""
    count = len(states)
    is_dropped = bytearray(count)
    waits = bytearray(count)  # Python reads these quickly, and NumPy writes them
    dropped = np.frombuffer(is_dropped, bool)
    waiting = np.frombuffer(waits, bool)
    dropped[states == DROPPED] = dropped[lower[states[higher] == KEPT]] = True
    waiting[~is_own] = True

    is_open = (states == OPEN) & ~dropped
    live = is_open[higher] & is_open[lower]
    below = csr_matrix((np.ones(np.count_nonzero(live), bool), (higher[live], lower[live])), (count, count))
    turns = order[np.diff(below.indptr)[order] > 0]
    targets = below.indices.astype(np.intp)
    for node, start, end in zip(
        turns.tolist(), below.indptr[turns].tolist(), below.indptr[turns + 1].tolist(), strict=True
    ):
        if not is_dropped[node]:
            (waiting if waits[node] else dropped)[targets[start:end]] = True
    decided = np.where(dropped, DROPPED, np.where(waiting, OPEN, KEPT))
    return np.where(states == OPEN, decided, states).astype(np.int8)
