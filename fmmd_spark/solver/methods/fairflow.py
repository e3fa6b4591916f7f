"""FAIRFLOW: Moumoulidou, McGregor and Meliou, ICDT 2021, with ASSIGN for bounds. Ratio 1 / (3m - 1)."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from fmmd_spark.solver.breach.assign import assign
from fmmd_spark.solver.breach.prune import prefixes
from fmmd_spark.solver.methods.grid import Baseline
from fmmd_spark.solver.rows import Rows
from fmmd_spark.solver.run import Run


def solve(run: Run) -> Rows:
    """Keep each label's points m separations apart, and take one per component of the closer pairs."""
    with run.stages("fairflow", "trying guesses"):
        problem, baseline = run.problem, Baseline(run)
        # For a guess gamma, `apart` is m gamma / (3m - 1).
        for apart in baseline.guesses(problem.m * float(baseline.distances.max()), 1 / (1 + run.options.eps)):
            kept = prefixes(baseline.gaps, apart)
            close = baseline.distances[np.ix_(kept, kept)] < apart / problem.m
            picks = assign(problem, connected_components(close)[1], baseline.rows.labels[kept])
            if picks is not None:
                return baseline.answer(kept[picks])
        return baseline.answer(None)
