"""The two baselines that end in a flow. Both use ASSIGN, which gives them lower and upper bounds."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.rows import Rows
from fmmd_spark.solver.baselines.grid import Baseline
from fmmd_spark.solver.breach.assign import assign
from fmmd_spark.solver.breach.preprocess import prefixes


def fairflow(baseline: Baseline) -> Rows:
    """Moumoulidou, McGregor and Meliou, ICDT 2021: one point per component of close pairs. Ratio 1 / (3m - 1)."""
    problem = baseline.problem
    # For a guess gamma, `apart` is m gamma / (3m - 1).
    for apart in baseline.guesses(problem.m * float(baseline.distances.max()), 1 / (1 + baseline.eps)):
        kept = prefixes(baseline.gaps, apart)
        kept = kept[baseline.clearance[kept] >= apart / problem.m]
        close = baseline.distances[np.ix_(kept, kept)] < apart / problem.m
        picks = assign(problem, connected_components(close)[1], baseline.rows.labels[kept])
        if picks is not None:
            return baseline.answer(kept[picks])
    return baseline.answer(None)


def greedyflow(baseline: Baseline) -> Rows:
    """Addanki et al., ICDT 2022: one point per greedy cluster. Ratio 1 / ((m + 1)(1 + eps)) on the km coreset."""
    problem = baseline.problem
    top = min(baseline.upper_bound / baseline.unit, float(baseline.distances.max()))
    for guess in baseline.guesses(top, 1 / (1 + baseline.eps)):
        apart = guess / (problem.m + 1)
        clusters = _clusters(baseline.distances < apart, baseline.clearance >= apart, baseline.rows.labels, problem.k)
        picks = assign(problem, clusters, baseline.rows.labels)
        if picks is not None:
            return baseline.answer(picks)
    return baseline.answer(None)


def _clusters(close: Array, left: Array, labels: Array, k: int) -> Array:
    """Grow each cluster by close points of labels that it lacks, then discard whatever is close to it."""
    clusters = np.full(len(labels), -1)
    appearances = np.zeros(labels.max() + 1, np.int64)
    while left.any():
        first = point = int(left.argmax())
        near = np.zeros(len(labels), bool)
        wanted = left.copy()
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
