"""After BREACH: local search on a pool of candidates that is renewed as the picks move. No step loses diversity."""

import math

from fmmd_spark.core.effort import Effort, Tuning
from fmmd_spark.core.rows import Rows
from fmmd_spark.core.stages import Stages
from fmmd_spark.core.tasks import Mapper
from fmmd_spark.problem import Answer, Problem
from fmmd_spark.solver.pool import pool_size, renewed, shortlist
from fmmd_spark.solver.search.compiler import prepare
from fmmd_spark.solver.search.improve import improve
from fmmd_spark.solver.space_out import space_out


def local_search(
    problem: Problem, coreset: Rows, balls: Rows, start: Answer, tuning: Tuning, in_tasks: Mapper, stages: Stages
) -> Answer:
    effort = tuning.effort
    picks = start.picks
    size = pool_size(tuning.effort, problem, balls)
    if not size:
        return start
    with stages("search", "choosing candidates"):
        pool = first = useful = balls if size == len(balls) else shortlist(problem, coreset, size, picks)
    rounds = 0 if pool is balls else _rounds(effort, problem, balls, pool)
    swaps = effort.swaps(problem.k, len(pool))
    prepare(swaps)
    for number in range(1 + rounds):
        seed = tuning.seed + number
        if number:
            with stages("refine", f"round {number} of {rounds}, for rows that could replace a pick"):
                pool = renewed(problem, picks, useful, balls, first, seed)
        with stages("search", f"swapping among {len(pool):,} candidates"):
            picks, useful = improve(
                problem, Answer(picks, start.upper_bound), pool, swaps // (1 + rounds), seed, in_tasks
            )
        if problem.is_solved(Answer(picks, start.upper_bound)):
            break
    with stages("search", "spacing out the picks that can move"):
        affordable = problem.metric.work(len(balls), picks.points) < effort.round_work
        return Answer(space_out(problem, picks, balls if affordable else pool), start.upper_bound)


def _rounds(effort: Effort, problem: Problem, balls: Rows, pool: Rows) -> int:
    """A round measures every ball against the picks, and builds a graph. For a large pool that is best done once."""
    work = problem.metric.work(len(balls), pool.points[: problem.k]) + problem.metric.work(len(pool), pool.points) / 2
    by_size = 2 * effort.rounds * effort.pool // len(pool)
    return min(effort.rounds, math.ceil(effort.round_work / work), by_size)
