"""An upper bound on the total score: rows that all conflict with each other hold one pick at most."""

import numpy as np

from fmmd_spark.core.arrays import Array, largest, places
from fmmd_spark.core.rows import Rows
from fmmd_spark.problem import Problem
from fmmd_spark.solver.search.conflicts import Conflicts
from fmmd_spark.solver.search.improve import affordable

_GROUPED, _PER_PICK, _MOST_GROUPED = 2_000, 3, 30_000  # rows that are put in cliques; any other is one by itself


def score_bound(problem: Problem, rows: Rows, scores: Array, unseen: Array, distance: float) -> float:
    """rows: those on the driver that may be picked, best first. unseen: each label's highest score among all others."""
    clique = np.arange(len(scores))
    size = min(max(_GROUPED, _PER_PICK * problem.k), _MOST_GROUPED)  # by key
    if 0 < distance < np.inf:
        turns = places(rows.labels) / (problem.lower + problem.k / problem.m)[rows.labels]
        best = rows[largest(-turns, size)]
        conflicts = Conflicts.among(problem, affordable(problem.metric, best[:1], best, distance)[0], distance)
        keys_in_graph = conflicts.rows.keys
        clique[keys_in_graph] = len(scores) + conflicts.cliques(np.argsort(-scores[keys_in_graph], kind="stable"))

    def highest(labels: Array, lower: Array, upper: Array, unseen: Array) -> float:
        """Give the highest total of the best row of each label in each clique, and of any number of unseen rows."""
        best = np.unique(clique[rows.keys] * len(lower) + labels, return_index=True)[1]
        labels = np.append(labels[best], np.arange(len(lower)))
        values = np.append(scores[rows.keys[best]], unseen)
        copies = np.append(np.ones(len(best), np.int64), np.where(unseen > -np.inf, upper, 0))
        return _highest_total(problem.k, labels, values, copies, lower, upper)

    k = np.array([problem.k])
    anywhere = np.max(unseen, where=problem.upper > 0, initial=-np.inf, keepdims=True)
    return min(highest(rows.labels, problem.lower, problem.upper, unseen), highest(0 * rows.labels, k, k, anywhere))


def _highest_total(k: int, labels: Array, values: Array, copies: Array, lower: Array, upper: Array) -> float:
    """Add up the k highest values within the quotas: each label's best for its lower bound, then the best that fit."""
    order = np.lexsort((-values, labels))
    labels, values, copies = (column[order[copies[order] > 0]] for column in (labels, values, copies))
    before = np.cumsum(copies) - copies
    before -= before[np.searchsorted(labels, labels)]
    required, allowed = (np.clip(bound[labels] - before, 0, copies) for bound in (lower, upper))
    order = np.argsort(-values, kind="stable")
    optional = (allowed - required)[order]
    taken = np.clip(k - required.sum() - (np.cumsum(optional) - optional), 0, optional)
    return float((values * required).sum() + (values[order] * taken).sum())
