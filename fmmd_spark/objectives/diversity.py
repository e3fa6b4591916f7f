"""The default objective: k rows whose closest pair is as far apart as can be."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.effort import EFFORTS
from fmmd_spark.core.errors import InputError
from fmmd_spark.core.rows import Rows
from fmmd_spark.objectives.selecting import selecting, usual_errors
from fmmd_spark.pipeline.describe import describe
from fmmd_spark.pipeline.explain import Comparison
from fmmd_spark.pipeline.options import Options
from fmmd_spark.pipeline.rank import Ranked, diversity_with_kept, rank
from fmmd_spark.pipeline.read import read
from fmmd_spark.pipeline.run import Run, Solution
from fmmd_spark.pipeline.task import Outcome, Task
from fmmd_spark.problem import Answer, Limits, Problem, counts_within
from fmmd_spark.scan import Needs, Reading, coreset_of
from fmmd_spark.scan.sizing import parts_of_pool, rows_per_label
from fmmd_spark.solver.bounds.certify import MOST_CERTIFIED, by_cells, can_zoom
from fmmd_spark.solver.bounds.free import free_bound
from fmmd_spark.solver.bounds.tight import tighten
from fmmd_spark.solver.breach.guesses import breach
from fmmd_spark.solver.few import MOST_PICKS, MOST_ROWS, best_of_few
from fmmd_spark.solver.local_search import local_search, pool_size
from fmmd_spark.solver.methods import METHODS, ROW_LIMITS, SEARCHING, as_published
from fmmd_spark.solver.search.climb import Budget
from fmmd_spark.solver.search.greedy import greedy
from fmmd_spark.solver.search.improve import optimum
from fmmd_spark.solver.space_out import space_out

SPREAD_NEEDS_SCORE = "spread says how much diversity a score may cost, so it needs a score. Give one, or no spread."
_CERTIFIED_ROWS = 40_000  # balls for `certify`, where the table is too large to be held whole
_WORK_PER_SECOND = 1_000  # multiplications for each row, to find those: a longer proof repays a longer read


@dataclass(frozen=True)
class Start:
    """What every method starts from."""

    reading: Reading  # less the balls whose label may have no pick
    plain: Problem  # the problem; or where its quotas overlap, a narrower one with a quota per label
    coreset: Rows
    answer: Answer  # the greedy selection, and the free bound


def _run(task: Task) -> Outcome:
    run = read(task, needs_for_proofs)
    return describe(judged_by_bound(rank(run, search(run))), Comparison(search, _diversity))


def search(run: Run) -> Solution:
    limits, problem = run.problem(run.exact_k)
    if not problem.k:
        return Solution.of_kept_rows(run.reading, limits)
    if (outright := _outright(run, problem)) is not None:
        return Solution(run.reading, limits, *outright)
    tuning, in_tasks, stages = run.tuning, run.table.map, run.stages

    # 1. The coreset: each label's rows in farthest-first order. It gives a first selection and a first bound.
    start = start_of(run, problem)
    answer = start.answer
    if run.options.method not in SEARCHING:
        answer = as_published(run.options.method, problem, start.coreset, answer, tuning, in_tasks, stages)
    elif not problem.is_solved(answer):
        # 2. BREACH's guesses of the diversity, which give the guarantee.
        with stages("breach", "guessing the diversity"):
            guessed = breach(start.plain, start.coreset, answer, tuning, in_tasks, run.options.method)
        answer = replace(answer, picks=max(answer.picks, guessed, key=problem.diversity))
        # 3. The search, which swaps picks until the closest pair is no further apart.
        answer = local_search(problem, start.coreset, start.reading.balls, answer, tuning, in_tasks, stages)

    # 4. The bound. If two kept rows are closer than any two picks, they settle it and there is nothing to prove.
    if problem.diversity(answer.picks) < problem.diversity(run.reading.kept):
        answer = _proven(run, problem, start.reading, answer)
    return Solution(run.reading, limits, answer, start.answer.picks)


def needs_for_proofs(options: Options, usual: Needs) -> Needs:
    """A proof is only as tight as the balls are small, so `certify` keeps more of them."""
    if not options.certify or (usual.k or 1) > MOST_CERTIFIED:
        return usual
    effort = replace(
        usual.effort,
        pool=_CERTIFIED_ROWS,
        row_work=max(usual.effort.row_work, int(_WORK_PER_SECOND * options.certify)),
        small_table=EFFORTS["thorough"].small_table,
    )
    return replace(usual, effort=effort)


def judged_by_bound(ranked: Ranked) -> Ranked:
    """Add the guarantee that the bound on the diversity gives."""
    spacing = ranked.spacing
    guarantee = "optimal" if spacing.optimal else share_of_optimal(spacing.diversity, spacing.upper_bound)
    return ranked.with_figures(optimal=spacing.optimal, guarantee=guarantee)


def share_of_optimal(found: float, bound: float) -> str:
    """Round down, so that the words are true as well."""
    return f"at least {min(99, math.floor(100 * found / bound))}% of optimal"


def _diversity(run: Run, solution: Solution) -> float:
    return diversity_with_kept(solution.reading, solution.answer.picks)


def _outright(run: Run, problem: Problem) -> tuple[Answer, Rows | None] | None:
    """The proven optimum of a small problem, if that comes quickly; and any start that the quotas needed."""
    rows = problem.usable(run.reading.balls)
    if run.options.method != "auto" or not run.reading.whole or len(rows) > MOST_ROWS or problem.k > MOST_PICKS:
        return None
    farthest = None
    if problem.m > 1:
        plain = _plain_version(problem, rows)
        farthest = greedy(plain, plain.usable(rows))
    answer = best_of_few(problem, rows, farthest or rows[: problem.k], run.options.seed)
    return (answer, farthest) if problem.k == 1 or answer.upper_bound < np.inf else None


def start_of(run: Run, problem: Problem, searching: bool = True) -> Start:
    """The coreset, the greedy selection from it, and the free bound. Only a search needs over k rows of a label."""
    reading = replace(run.reading, balls=problem.usable(run.reading.balls))
    with run.stages(
        "coreset", f"ordering {len(reading.kept) + len(run.reading.balls):,} rows of {problem.m:,} label(s)"
    ):
        plain = _plain_version(problem, reading.balls)
        sizes = _coreset_sizes(run, problem, reading.balls) if searching else np.full(problem.m, problem.k)
        coreset, uncovered, _ = coreset_of(problem.metric, reading.balls, sizes, run.table.map)
        picks = greedy(plain, plain.usable(coreset)) if problem.m > 1 else coreset[: problem.k]
    with run.stages("bound", "bounding the optimum"):
        return Start(reading, plain, coreset, Answer(picks, free_bound(problem, coreset, reading, uncovered, picks)))


def _coreset_sizes(run: Run, problem: Problem, balls: Rows) -> Array:
    if run.options.method in ROW_LIMITS:  # these work on every row
        return problem.sizes(balls)
    pool = pool_size(run.tuning.effort, problem, balls)
    if run.options.method == "auto" and pool == len(balls):  # its search then needs no shortlist
        pool = 0
    weights = parts_of_pool(run.options.quotas, problem.k, run.reading.labels, run.reading.sizes)[0]
    return rows_per_label(problem.k, pool, weights)


def _plain_version(problem: Problem, balls: Rows) -> Problem:
    """A problem with a quota per label that the balls can meet, and all of whose selections are valid."""
    most = np.minimum(problem.sizes(balls), problem.upper)
    if problem.limits.plain:
        if np.all(most >= problem.lower) and most.sum() >= problem.k:
            return problem
    elif (counts := counts_within(problem.limits, problem.k, problem.lower, most)) is not None:
        return replace(problem, limits=Limits.by_label(counts, counts))
    raise InputError(
        f"k={problem.k:,} with {problem.m:,} labels and {balls.points.shape[1]:,} features needs more rows than a "
        "task can hold. Lower k, or use fewer labels or features."
    )


def _proven(run: Run, problem: Problem, reading: Reading, answer: Answer) -> Answer:
    """A tighter bound, and any better picks that the proofs come across."""
    options, picks = run.options, answer.picks
    if options.method == "exact" and not problem.is_solved(answer):
        with run.stages("exact", f"integer programs on {len(reading.balls):,} rows"):
            answer = optimum(problem, answer, reading.balls, Budget(deadline=math.inf))
    if options.method == "auto" and not problem.is_solved(answer):
        with run.stages("bound", "solving the tightest quotas alone"):
            answer = tighten(problem, reading, answer)
        if options.effort != "fast" and can_zoom(problem, reading):
            with run.stages("zoom", "looking closer wherever a better selection might lie"):
                answer = by_cells(problem, reading, answer, options.seed)
    answer = certify(run, problem, reading, answer)
    if options.method == "auto" and answer.picks is not picks:
        return replace(answer, picks=space_out(problem, answer.picks, reading.balls))
    return answer


def certify(run: Run, problem: Problem, reading: Reading, answer: Answer) -> Answer:
    """The answer after the seconds of `certify`, if any were given."""
    if not (seconds := run.options.certify):
        return answer
    with run.stages("certify", f"tightening the bound for up to {seconds:g} s"):
        return by_cells(problem, reading, answer, run.options.seed, seconds)


DIVERSITY = selecting(
    "diversity",
    _run,
    takes=["certify"],
    errors=partial(usual_errors, "objective='diversity'", METHODS),
    refusals={"spread": SPREAD_NEEDS_SCORE},
)
