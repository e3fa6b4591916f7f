"""The two variants of BREACH."""

from fmmd_spark.solver.breach.guesses import Breach
from fmmd_spark.solver.coreset import Coreset
from fmmd_spark.solver.pool import km_coreset
from fmmd_spark.solver.rows import Rows
from fmmd_spark.solver.run import Run


def solve(run: Run) -> Rows:
    """On k rows per label: alpha / 5 of the optimum if one summary made the coreset (Proposition 8)."""
    return _solve(run, km_coreset(run.problem, run.coreset), full=False)


def solve_full(run: Run) -> Rows:
    """On every row: alpha / 3 of the optimum (Proposition 7)."""
    return _solve(run, run.coreset, full=True)


def _solve(run: Run, rows: Coreset, full: bool) -> Rows:
    options = run.options
    with run.stages("breach", f"trying guesses on {len(rows):,} rows"):
        breach = Breach(run.problem, rows, full, options.eps, options.repetitions, options.seed)
        return Rows.join([rows[breach.solve(run.upper_bound, run.reader.table.map)]])
