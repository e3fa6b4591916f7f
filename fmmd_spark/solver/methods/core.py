"""CORE, or FMMD-S: Wang, Mathioudakis, Li and Fabbri, SDM 2023. Ratio (1 - eps) / 5, in exponential time."""

import numpy as np

from fmmd_spark.solver.farthest import farthest_first
from fmmd_spark.solver.ilp import conflict_free
from fmmd_spark.solver.methods.grid import Baseline
from fmmd_spark.solver.rows import Rows
from fmmd_spark.solver.run import Run


def solve(run: Run) -> Rows:
    """Grow each label's points while they are a guess apart, and seek k that are half a guess apart."""
    with run.stages("core", "integer programs on a growing coreset"):
        problem, baseline = run.problem, Baseline(run)
        distances, labels = baseline.distances, baseline.rows.labels
        start = farthest_first(problem.metric, baseline.rows.points, problem.k)
        chosen: list[int] = []
        to_own_label = np.full(len(labels), np.inf)

        def add(point: int) -> None:
            chosen.append(point)
            np.minimum(to_own_label, distances[point], out=to_own_label, where=labels == labels[point])

        for point in start.order.tolist():
            add(point)
        for guess in baseline.guesses(2 * start.gaps[-1] / baseline.unit, 1 - run.options.eps):
            while to_own_label.max() >= guess:
                add(int(to_own_label.argmax()))
            conflicts = distances[np.ix_(chosen, chosen)] < guess / 2
            picks = conflict_free(problem, conflicts, np.arange(len(chosen)), labels[chosen])
            if picks is not None:
                return baseline.answer(np.array(chosen)[picks])
        return baseline.answer(None)
