"""BREACH, then local search on a pool, then refinement against the table. No step loses diversity."""

import numpy as np

from fmmd_spark.solver.methods import breach
from fmmd_spark.solver.options import EFFORTS
from fmmd_spark.solver.pool import MAX_POOL, shortlist
from fmmd_spark.solver.refine import Refine
from fmmd_spark.solver.rows import Rows
from fmmd_spark.solver.run import Run
from fmmd_spark.solver.search import improve

_SMALL_POOL = 2_000  # smaller pools get fewer steps, in proportion


def solve(run: Run) -> Rows:
    problem, effort, seed = run.problem, EFFORTS[run.options.effort], run.options.seed
    size = effort.pool_size(problem.k)
    picks = breach.solve(run)
    with run.stages("search", "choosing candidates"):
        base = Rows.join([shortlist(problem, run.coreset, size)])
    whole = len(base) == run.reader.tally.sizes[problem.upper > 0].sum()
    brought, budget = base[:0], max(size // 2, 4 * problem.k)
    if not whole and run.survey.contrast() < effort.least_contrast:
        # Where all rows are about equally far apart, as embeddings are, more work gains a fraction of a percent.
        effort = EFFORTS["fast"]
    for turn in range(effort.refinements + 1):
        if turn and not whole:
            with run.stages("refine", f"pass {turn} of {effort.refinements}, for rows that could replace a pick"):
                (harvest,) = run.reader.run(Refine(problem, picks, run.diversity(picks), budget, seed + turn))
                run.tighten(harvest.bound(problem))
                brought = Rows.join([harvest.entries, brought])
        pool = _pool(picks, base, brought)
        with run.stages("search", f"swapping among {len(pool):,} candidates"):
            steps = effort.steps * min(len(pool), _SMALL_POOL) // _SMALL_POOL
            picks = improve(
                problem, pool, steps, max(effort.patience * problem.k, steps // 5), seed + turn, run.upper_bound
            )
        if problem.kept < 2 and run.diversity(picks) >= run.upper_bound:
            break
    return picks


def _pool(picks: Rows, base: Rows, brought: Rows) -> Rows:
    """The picks first; then the newest rows brought and the base, sharing what room there is."""
    room = MAX_POOL - len(picks)
    brought = picks.extended(brought)[len(picks) :][: max(room // 2, room - len(base))]
    spare = room - len(brought)
    if len(base) > spare:
        base = base[np.linspace(0, len(base) - 1, spare).astype(np.intp)]
    return Rows.join([picks, brought]).extended(base)
