"""Integer programs over candidates within the quotas, solved by HiGHS."""

import math
import time
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from fmmd_spark.core.arrays import Array, groups
from fmmd_spark.problem import Limits
from fmmd_spark.problem.highs import by_highs, for_highs, is_infeasible
from fmmd_spark.solver.search.climb import IMPOSSIBLE, UNKNOWN, Verdict

_WORTH_A_ROUND = 0.02  # the share of candidates that a round must drop for another to follow
_COST_RANGE = 1e5  # HiGHS stops within 1e-6 of the optimum, which this makes a negligible part of the scores' range


def by_program(limits: Limits, k: int, conflicts: Array, labels: Array, deadline: float = math.inf) -> Array | Verdict:
    """A binary for each candidate, at most one of each clique. `conflicts` is a symmetric (n, n) mask."""
    useful = undominated(conflicts | np.eye(len(labels), dtype=bool), np.arange(len(labels)), labels)
    if len(useful) < k:
        return IMPOSSIBLE
    constraints = _constraints(limits, k, _cliques(conflicts[useful][:, useful], deadline), labels[useful])
    if (seconds := deadline - time.monotonic()) <= 0:
        return UNKNOWN
    result = by_highs(np.zeros(len(useful)), constraints, Bounds(0, 1), time_limit=seconds)
    if result.x is not None:
        return useful[result.x > 0.5]
    return IMPOSSIBLE if is_infeasible(result) else UNKNOWN


def best_by_program(
    limits: Limits, k: int, conflicts: Array | None, labels: Array, scores: Array, nodes: int | None
) -> tuple[Array | None, bool]:
    """The picks with the highest total score that so many nodes find, and whether no others have a higher one."""
    cliques = sparse.csr_matrix((0, len(labels))) if conflicts is None else _cliques(conflicts, math.inf)
    costs = (scores.max() - scores) / (np.ptp(scores) or 1) * _COST_RANGE
    constraints = _constraints(limits, k, cliques, labels)
    result = by_highs(costs, constraints, Bounds(0, 1), **_exactly(nodes))
    return None if result.x is None else np.flatnonzero(result.x > 0.5), bool(result.success)


def medoids_by_program(
    limits: Limits, k: int, costs: Array, labels: Array, nodes: int | None
) -> tuple[Array | None, bool]:
    """Find the picks with the least total of each row's cheapest one, by HiGHS. `costs` is (candidates, rows).

    After a binary for each candidate comes the share of each row that each candidate covers.
    """
    count, rows = costs.shape
    once = sparse.hstack([sparse.csr_matrix((rows, count)), *[sparse.identity(rows)] * count])
    if_picked = sparse.hstack(
        [-sparse.identity(count, format="csr")[np.arange(costs.size) // rows], sparse.identity(costs.size)]
    )
    constraints = [LinearConstraint(for_highs(once), 1, 1), LinearConstraint(for_highs(if_picked), -np.inf, 0)]
    for constraint in _constraints(limits, k, sparse.csr_matrix((0, count)), labels):
        wide = sparse.hstack([constraint.A, sparse.csr_matrix((constraint.A.shape[0], costs.size))])
        constraints.append(LinearConstraint(for_highs(wide), constraint.lb, constraint.ub))
    prices = np.append(np.zeros(count), costs / (costs.max() or 1) * _COST_RANGE)
    binary = np.arange(len(prices)) < count
    result = by_highs(prices, constraints, Bounds(0, 1), binary, **_exactly(nodes))
    return None if result.x is None else np.flatnonzero(result.x[:count] > 0.5), bool(result.success)


def best_exchange(limits: Limits, held: Array, slots: Array, labels: Array, changes: Array) -> Array:
    """Which of some swaps to make, at most one in a slot, so that the quotas stay met and the changes add up to least.

    held: the label in each slot. slots, labels, changes: of each swap.
    """
    left = limits.totals(np.bincount(held, minlength=limits.members.shape[0]))
    moved = (limits.members[labels] - limits.members[held[slots]]).T
    constraints = [
        LinearConstraint(for_highs(sparse.identity(len(held), format="csr")[slots].T), 0, 1),
        LinearConstraint(for_highs(moved), limits.lower - left, limits.upper - left),
    ]
    costs = changes / np.abs(changes).max() * _COST_RANGE
    result = by_highs(costs, constraints, Bounds(0, 1), node_limit=1, mip_rel_gap=0.05)
    return np.flatnonzero([] if result.x is None else result.x > 0.5)


def _exactly(nodes: int | None) -> dict[str, Any]:
    return {"mip_rel_gap": 0} | ({} if nodes is None else {"node_limit": nodes})


def _constraints(limits: Limits, k: int, cliques: sparse.csr_matrix, labels: Array) -> list[LinearConstraint]:
    parts = [(np.ones((1, len(labels))), k, k), (cliques, 0, 1), (limits.members[labels].T, limits.lower, limits.upper)]
    return [LinearConstraint(for_highs(rows), lower, upper) for rows, lower, upper in parts if rows.shape[0]]


def undominated(conflicts: Array, sites: Array, labels: Array) -> Array:
    """The candidates, less each that another of its label can always replace, having only some of its conflicts.

    conflicts: between sites, and of each with itself. sites, labels: each candidate's.
    """
    useful = np.arange(len(sites))
    while len(useful):
        used, site = np.unique(sites[useful], return_inverse=True)
        graph = conflicts[used][:, used].astype(np.float32)  # its products are small whole numbers, and so exact
        within = graph @ graph.T == graph.sum(axis=1)  # [u, v]: all of v's conflicts are u's too
        replaces = within & (~within.T | np.tri(len(used), k=-1, dtype=bool))
        dominated = np.zeros(len(useful), bool)
        for members in groups(labels[useful]):
            dominated[members] = replaces[site[members]][:, site[members]].any(axis=1)
        useful = useful[~dominated]
        if dominated.mean() < _WORTH_A_ROUND:
            break
    return useful


def _cliques(conflicts: Array, deadline: float) -> sparse.csr_matrix:
    """Maximal cliques that cover every conflict, unless the time runs out: far stronger than a constraint per pair."""
    uncovered = conflicts & ~np.eye(len(conflicts), dtype=bool)
    barred = np.where(uncovered, 0, -np.inf).astype(np.float32)
    cliques = []
    for vertex in np.argsort(conflicts.sum(axis=1), kind="stable").tolist():
        while uncovered[vertex].any() and time.monotonic() < deadline:
            clique = [vertex]
            gain = barred[vertex] + uncovered[vertex]
            while gain[member := int(gain.argmax())] >= 0:
                clique.append(member)
                gain += barred[member]
                gain += uncovered[member]
            uncovered[np.ix_(clique, clique)] = False
            cliques.append(clique)
    starts = np.cumsum([0, *map(len, cliques)])
    members = np.array([member for clique in cliques for member in clique], np.int32)
    return sparse.csr_matrix((np.ones(len(members)), members, starts), shape=(len(cliques), len(conflicts)))
