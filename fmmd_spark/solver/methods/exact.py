"""The optimum, by integer programming on every row."""

import numpy as np

from fmmd_spark.solver.ilp import conflict_free
from fmmd_spark.solver.methods import auto
from fmmd_spark.solver.rows import Rows
from fmmd_spark.solver.run import Run


def solve(run: Run) -> Rows:
    """Ask for a better selection than the best known, until it is proven that there is none."""
    picks, rows = auto.solve(run), Rows.join([run.coreset])
    with run.stages("exact", f"integer programs on {len(rows):,} rows"):
        distances = run.problem.metric.exact(rows.points, rows.points)
        while (diversity := run.diversity(picks)) < run.upper_bound:
            better = conflict_free(run.problem, distances <= diversity, np.arange(len(rows)), rows.labels)
            if better is None:
                run.tighten(diversity)
            else:
                picks = rows[better]
    return picks
