"""The three published methods that BREACH is compared with: CORE, FairFlow and FairGreedyFlow.

The two flows end in BREACH's ASSIGN, which gives them lower and upper bounds.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import connected_components

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.rows import Rows
from fmmd_spark.distance import farthest_first
from fmmd_spark.problem import Answer, Problem
from fmmd_spark.solver.breach.assign import assign
from fmmd_spark.solver.breach.preprocess import prefixes
from fmmd_spark.solver.local_search import shortlist
from fmmd_spark.solver.search.climb import Verdict
from fmmd_spark.solver.search.integer import by_program


class Baseline:
    def __init__(self, problem: Problem, coreset: Rows, start: Answer, eps: float) -> None:
        self.problem = problem
        self.upper_bound = start.upper_bound
        self.eps = eps
        self._valid = start.picks
        # They hold every distance, so a large km coreset is cut to a shortlist.
        km = coreset[(coreset.ranks < problem.k) | np.isin(coreset.keys, start.picks.keys)]
        self.rows = shortlist(problem, km, max(2_000, 3 * problem.k), start.picks)
        self.distances, self.unit = problem.metric.matrix(self.rows.points)
        self.gaps = self.rows.gaps / self.unit
        self.clearance = self.rows.clearance / self.unit

    def guesses(self, top: float, factor: float) -> Iterator[float]:
        """Yield guesses from `top` down, ending with the first at which only equal points are too close."""
        smallest = min(np.min(values, where=values > 0, initial=np.inf) for values in (self.distances, self.clearance))
        while top > 0:
            yield top
            top = top * factor if top > smallest else 0

    def answer(self, picks: Array | None) -> Rows:
        """Give the picks, or else the start.

        If not even the smallest guess succeeds, any valid selection is optimal.
        """
        return self._valid if picks is None else self.rows[picks]


# CORE, or FMMD-S: Wang, Mathioudakis, Li and Fabbri, SDM 2023. Ratio (1 - eps) / 5, in exponential time.


def core(baseline: Baseline) -> Rows:
    """Grow each label's points while they are a guess apart, and seek k among them that are far apart.

    Half a guess apart gives the ratio. A whole guess apart, which improved-fmmds-core asks for, gives more
    in practice. So this seeks the first, then the second for as long as it would be better.
    """
    problem = baseline.problem
    distances, labels = baseline.distances, baseline.rows.labels
    start = farthest_first(problem.metric, baseline.rows.points, problem.k, baseline.rows.clearance)
    chosen: list[int] = []
    to_own_label = baseline.clearance.copy()

    def add(point: int) -> None:
        chosen.append(point)
        np.minimum(to_own_label, distances[point], out=to_own_label, where=labels == labels[point])

    for point in start.order.tolist():
        add(point)

    def apart(threshold: float) -> Array | None:
        some = np.array(chosen)[baseline.clearance[chosen] >= threshold]
        picks = by_program(problem.limits, problem.k, distances[np.ix_(some, some)] < threshold, labels[some])
        return None if isinstance(picks, Verdict) else some[picks]

    best, diversity = None, 0.0
    for guess in baseline.guesses(2 * start.gaps[-1] / baseline.unit, 1 - baseline.eps):
        if guess <= diversity:
            break
        while to_own_label.max() >= guess:
            add(int(to_own_label.argmax()))
        for threshold in (guess / 2, guess) if best is None else (guess,):
            if threshold <= diversity or (picks := apart(threshold)) is None:
                break
            best = picks
            diversity = problem.diversity(baseline.rows[picks]) / baseline.unit
    return baseline.answer(best)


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
