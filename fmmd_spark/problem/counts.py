"""How many picks each label can have when quotas overlap: an integer program over the counts."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.errors import InputError
from fmmd_spark.problem.highs import by_highs, for_highs, is_infeasible
from fmmd_spark.problem.problem import Limits

_NODES = 20_000


def counts_within(limits: Limits, k: int | None, least: Array, most: Array, costs: Array | None = None) -> Array | None:
    """Picks per label, from `least` to `most` and k in all, that meet the limits. With no k, the fewest."""
    rows = []
    if len(limits.lower):
        rows.append(LinearConstraint(for_highs(limits.members.T), limits.lower, limits.upper))
    rows.append(LinearConstraint(np.ones((1, len(most))), k or 0, np.inf if k is None else k))
    if costs is None and k is not None:  # any will do, but labels with many rows leave the search most choice
        return _solve(1 / np.sqrt(np.maximum(most, 1)), rows, least, most, gap=1)
    return _solve(np.ones(len(most)) if costs is None else costs, rows, least, most, gap=0)


def widened(limits: Limits, k: int, least: Array, most: Array) -> Limits:
    """The limits, loosened by as few picks as will let them be met."""
    (m, q) = limits.members.shape
    slack = sparse.identity(len(limits.lower))
    rows = [
        LinearConstraint(for_highs(sparse.hstack([limits.members.T, slack, -slack])), limits.lower, limits.upper),
        LinearConstraint(np.arange(m + 2 * q)[None] < m, k, k),
    ]
    loose = np.full(2 * q, np.inf)
    found = _solve(np.arange(m + 2 * q) >= m, rows, np.append(least, np.zeros(2 * q)), np.append(most, loose), 0.2)
    totals = limits.totals(found[:m])  # type: ignore[index]
    return replace(limits, lower=np.minimum(limits.lower, totals), upper=np.maximum(limits.upper, totals))


def fullest(limits: Limits, k: int, least: Array, most: Array) -> Array:
    """Give as many picks per label as the upper bounds allow, up to k; of those, the nearest to the lower bounds."""
    (m, q), members = limits.members.shape, limits.members.T
    rows = [
        LinearConstraint(for_highs(sparse.hstack([members, sparse.identity(q)])), limits.lower, np.inf),
        LinearConstraint(for_highs(sparse.hstack([members, sparse.csr_matrix((q, q))])), 0, limits.upper),
        LinearConstraint(np.arange(m + q)[None] < m, 0, k),
    ]
    costs = np.where(np.arange(m + q) < m, -1 - limits.lower.sum(), 1)
    return _solve(costs, rows, np.append(least, np.zeros(q)), np.append(most, limits.lower), 0)[:m]  # type: ignore[index]


def clash(limits: Limits, k: int | None, least: Array, most: Array) -> list[int]:
    """Quotas that cannot be met together, though without any one of them the others can."""
    members = limits.members.tocsc()

    def hopeless(some: list[int]) -> bool:
        part = Limits(members[:, some].tocsr(), limits.lower[some], limits.upper[some])
        return counts_within(part, k, least, most) is None

    def needed(given: list[int], grown: bool, rest: list[int]) -> list[int]:
        """QuickXplain (Junker, 2004): the part of `rest` that is hopeless together with `given`."""
        if grown and hopeless(given):
            return []
        if len(rest) == 1:
            return rest
        first = rest[: len(rest) // 2]
        second = rest[len(rest) // 2 :]
        of_second = needed(given + first, True, second)
        return needed(given + of_second, bool(of_second), first) + of_second

    return needed([], False, list(range(len(limits.lower))))


def _solve(costs: Array, rows: list[LinearConstraint], least: Array, most: Array, gap: float) -> Array | None:
    """Solve for the picks beyond `least`. Where a variable cannot be 0, HiGHS 1.12 prints to standard output."""
    rows = [LinearConstraint(row.A, row.lb - row.A @ least, row.ub - row.A @ least) for row in rows]
    result = by_highs(costs.astype(float), rows, Bounds(0, most - least), node_limit=_NODES, mip_rel_gap=gap)
    if result.x is not None:
        return np.round(result.x + least).astype(np.int64)
    if is_infeasible(result):
        return None
    raise InputError("It could not be decided whether these quotas can be met together. Give them more slack.")
