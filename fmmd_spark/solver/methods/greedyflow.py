"""GREEDYFLOW: Addanki, McGregor, Meliou and Moumoulidou, ICDT 2022, with ASSIGN for bounds.

Its ratio is 1 / ((m + 1)(1 + eps)) of the optimum of the rows that it is given, here the km coreset.
"""

import numpy as np

from fmmd_spark.solver.breach.assign import assign
from fmmd_spark.solver.methods.grid import Baseline
from fmmd_spark.solver.rows import Array, Rows
from fmmd_spark.solver.run import Run


def solve(run: Run) -> Rows:
    """For a guess gamma of the optimum, take one point per cluster, the clusters gamma / (m + 1) apart."""
    with run.stages("greedyflow", "trying guesses"):
        problem, baseline = run.problem, Baseline(run)
        top = min(run.upper_bound / baseline.unit, float(baseline.distances.max()))
        for guess in baseline.guesses(top, 1 / (1 + run.options.eps)):
            clusters = _clusters(baseline.distances < guess / (problem.m + 1), baseline.rows.labels, problem.k)
            picks = assign(problem, clusters, baseline.rows.labels)
            if picks is not None:
                return baseline.answer(picks)
        return baseline.answer(None)


def _clusters(close: Array, labels: Array, k: int) -> Array:
    """Grow each cluster by close points of labels that it lacks, then discard whatever is close to it."""
    clusters = np.full(len(labels), -1)
    left = np.ones(len(labels), bool)
    appearances = np.zeros(labels.max() + 1, np.int64)
    while left.any():
        first = point = int(left.argmax())
        near, wanted = np.zeros(len(labels), bool), left.copy()
        while wanted[point]:
            clusters[point] = first
            appearances[labels[point]] += 1
            near |= close[point]
            wanted &= labels != labels[point]
            point = int((near & wanted).argmax())
            if not near[point]:
                break
        left &= ~near & (clusters < 0) & (appearances[labels] < k)
    return clusters
