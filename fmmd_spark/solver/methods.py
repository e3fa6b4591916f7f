"""The methods that users name, and running a published one alone, with no search after it."""

from dataclasses import replace

from fmmd_spark.core.effort import Tuning
from fmmd_spark.core.engine import Mapper
from fmmd_spark.core.rows import Rows
from fmmd_spark.core.stages import Stages
from fmmd_spark.problem import Answer, Problem
from fmmd_spark.solver.baselines import Baseline, core, fairflow, greedyflow
from fmmd_spark.solver.breach.guesses import breach

BASELINES = {"core": core, "fairflow": fairflow, "greedyflow": greedyflow}
METHODS = ("auto", "breach", "breach-full", "exact", *BASELINES)
SEARCHING = ("auto", "exact")  # the methods that search after BREACH, and so can take margins, tags and rows to avoid
# The methods that hold the distances between all rows, and the most rows that they take.
ROW_LIMITS = {"breach-full": 5_000, "exact": 1_000}
MAX_BASELINE_K = 2_000


def as_published(
    method: str, problem: Problem, coreset: Rows, start: Answer, tuning: Tuning, in_tasks: Mapper, stages: Stages
) -> Answer:
    """start: any valid selection, and an upper bound."""
    if problem.is_solved(start) or problem.k == 1:
        return start
    if method in BASELINES:
        with stages(method, "guessing the diversity"):
            return replace(start, picks=BASELINES[method](Baseline(problem, coreset, start, tuning.eps)))
    with stages("breach", "guessing the diversity"):
        return replace(start, picks=breach(problem, coreset, start, tuning, in_tasks, method))
