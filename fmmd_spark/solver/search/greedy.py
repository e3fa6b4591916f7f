"""Selections that take no search: the farthest or the best row in turn, of the labels that the quotas leave open."""

import numpy as np

from fmmd_spark.core.arrays import Array, groups
from fmmd_spark.core.rows import Rows
from fmmd_spark.distance import Graph, close_pairs, farthest_first
from fmmd_spark.distance.farthest import Closing
from fmmd_spark.problem import Problem

_AT_ONCE = 512  # rows whose conflicts with each other are listed


def greedy(problem: Problem, rows: Rows, least_gap: float = 0.0) -> Rows:
    """Take up to k usable rows farthest-first. It ends early if no row is about `least_gap` from all picks.

    No upper bound is broken. With k picks, plain limits are met too; limits that overlap may be left short.
    """
    traversal = farthest_first(
        problem.metric, rows.points, problem.k, rows.clearance, _closing(problem, rows), least_gap
    )
    return rows[traversal.order]


def in_order(problem: Problem, rows: Rows, distance: float) -> Rows:
    """Take each row in the order given, within the quotas, unless it is nearer than `distance` to a pick."""
    metric = problem.metric
    closing = _closing(problem, rows)
    is_open = rows.clearance >= distance
    picks: list[int] = []

    def take_from(some: Array) -> None:
        """Go through rows that are clear of all picks so far. Later ones are measured only against newer picks."""
        if len(picks) == problem.k or not len(some := some[is_open[some]]):
            return
        if len(some) > _AT_ONCE and distance:
            before = len(picks)
            (first, later) = np.split(some, [max(_AT_ONCE, len(some) // 4)])
            take_from(first)
            if before < len(picks) < problem.k and len(later := later[is_open[later]]):
                nearest = metric.exactly_nearest(rows.points.take(later, axis=0), rows.points[np.array(picks[before:])])
                is_open[later] = nearest[1] >= distance
            return take_from(later)
        close = np.zeros((len(some), len(some) if distance else 0), bool)
        for first, second, _ in close_pairs(metric, rows.points[some], distance) if distance else []:
            close[first, second] = close[second, first] = True
        for place, row in enumerate(some.tolist()):
            if is_open[row] and len(picks) < problem.k:
                picks.append(row)
                is_open[some[np.flatnonzero(close[place])]] = False
                if (closed := closing(row)) is not None:
                    is_open[closed] = False

    take_from(np.arange(len(rows)))
    return rows[np.array(picks, np.intp)]


def in_order_of_graph(problem: Problem, rows: Rows, graph: Graph, order: Array, start: Array) -> Array:
    """Do as `in_order`, on a graph of all conflicts. It gives positions: the start's, and then more."""
    closing = _closing(problem, rows)
    is_open = np.ones(len(rows), bool)
    picks = list[int]()
    starts = graph.starts.tolist()
    for row in [*start.tolist(), *order.tolist()]:
        if is_open[row] and len(picks) < problem.k:
            picks.append(row)
            is_open[row] = is_open[graph.targets[starts[row] : starts[row + 1]]] = False
            if (closed := closing(row)) is not None:
                is_open[closed] = False
    return np.array(picks, np.intp)


def _closing(problem: Problem, rows: Rows) -> Closing:
    """Counts each pick against the quotas, and tells which rows that rules out."""
    quotas_of = problem.limits.members.tocsr()
    labels_of = problem.limits.members.tocsc()
    rows_of = {int(rows.labels[group[0]]): group for group in groups(rows.labels)}
    free = problem.limits.upper.copy()
    owed = problem.lower.copy()
    spare = problem.k - int(owed.sum())  # picks that no label is owed

    def closing(pick: int) -> Array | None:
        nonlocal spare
        label, closed = int(rows.labels[pick]), []
        for quota in quotas_of.indices[quotas_of.indptr[label] : quotas_of.indptr[label + 1]].tolist():
            free[quota] -= 1
            if not free[quota]:
                closed += labels_of.indices[labels_of.indptr[quota] : labels_of.indptr[quota + 1]].tolist()
        if owed[label]:
            owed[label] -= 1
            if not spare and not owed[label]:
                closed.append(label)
        else:
            spare -= 1
            if not spare:
                closed += np.flatnonzero(owed == 0).tolist()
        members = [rows_of[label] for label in closed if label in rows_of]
        return np.concatenate(members) if members else None

    return closing
