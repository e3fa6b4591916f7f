"""CORE, or FMMD-S: Wang, Mathioudakis, Li and Fabbri, SDM 2023. Ratio (1 - eps) / 5, in exponential time."""

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.rows import Rows
from fmmd_spark.distance import farthest_first
from fmmd_spark.solver.baselines.grid import Baseline
from fmmd_spark.solver.search.budget import Verdict
from fmmd_spark.solver.search.integer import by_program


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
