"""The objectives of `score`: the best rows among those that are far enough apart."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.errors import FmmdError
from fmmd_spark.core.rows import Rows
from fmmd_spark.distance import ROUNDING
from fmmd_spark.objectives import diversity
from fmmd_spark.objectives.diversity import needs_for_proofs, share_of_optimal
from fmmd_spark.objectives.packing import PACKING, Packing, fit, needs_for_packing
from fmmd_spark.objectives.selecting import selecting, usual_defaults, usual_errors
from fmmd_spark.pipeline.describe import describe
from fmmd_spark.pipeline.explain import Comparison
from fmmd_spark.pipeline.options import Options
from fmmd_spark.pipeline.rank import diversity_with_kept, rank
from fmmd_spark.pipeline.read import read
from fmmd_spark.pipeline.run import Run, Solution
from fmmd_spark.pipeline.task import Outcome, Task
from fmmd_spark.problem import Problem
from fmmd_spark.scan import Needs, Shrinking
from fmmd_spark.solver.bounds.score import score_bound
from fmmd_spark.solver.by_score import best_first, best_rows, by_score
from fmmd_spark.solver.methods import SEARCHING
from fmmd_spark.solver.search.greedy import in_order

_SPREAD = 0.5  # by default


@dataclass(frozen=True)
class HighestScores:
    """Keeps the best row of each ball, and of each label's best rows as many as it has balls."""

    at_least: int = 0  # of each label's best, whatever memory they take
    rows: int = 0
    rows_per_ball: int = 2

    def keep(self, shrinking: Shrinking) -> tuple[Array, dict[str, Array]]:
        rows, candidates = shrinking.rows, shrinking.candidates
        top = np.maximum(shrinking.allowance.most_balls, self.at_least)
        is_best = np.zeros(len(rows), bool)
        is_best[candidates] = best_rows(rows.score[candidates], rows.labels[candidates], shrinking.owners, top)
        return is_best, {}

    def uses(self, rows: Rows) -> Array:
        return np.ones(len(rows), bool)


def _run_with_spread(task: Task) -> Outcome:
    run = read(task, _needs)
    return describe(rank(run, _search_with_spread(run)), Comparison(_search_with_spread, _mean_score))


def _run_with_distance(task: Task) -> Outcome:
    run = read(task, _needs)
    return describe(rank(run, fit(run, _search_with_distance)), Comparison(_search_with_distance, _mean_score))


def _needs(options: Options, usual: Needs) -> Needs:
    needs = needs_for_proofs(options, usual) if options.min_distance is None else needs_for_packing(options, usual)
    if options.spread == 0:  # then the top k may all be of one label, and in one block
        return replace(needs, keepers=(HighestScores(at_least=needs.k or 0),), may_stream=False)
    return replace(needs, keepers=(HighestScores(),))


def _mean_score(run: Run, solution: Solution) -> float:
    return solution.figures["mean_score"]


def _search_with_spread(run: Run) -> Solution:
    """Find the best k rows whose diversity is at least a share of the best that is found without the score."""
    solution = diversity.search(run)
    diverse, space = solution.answer.picks, run.reading.space
    _, problem = run.problem(run.exact_k)
    distance = 0.0
    if run.options.spread:
        most = min(problem.diversity(diverse), problem.diversity(run.reading.kept))
        # The share is of the user's distance, and an angle is not in proportion to its chord.
        distance = min(most, space.threshold(run.options.spread * space.ceiling(most, 2))) * (1 - ROUNDING)
    picks, bound = _raise_score(run, problem, diverse, distance)
    solution = replace(solution, answer=replace(solution.answer, picks=picks))
    return _with_scores(solution, bound, diversity_with_kept(run.reading, diverse))


def _search_with_distance(run: Run) -> Solution:
    """Find the best k rows that are `min_distance` apart, or without k the best of each neighbourhood."""
    packing = Packing(run)
    picks, bound = _best_of_each_neighbourhood(packing) if run.k is None else _best_up_to_k(packing)
    return _with_scores(packing.solution(picks), bound, None)


def _best_up_to_k(packing: Packing) -> tuple[Rows, float]:
    """Find as many rows as fit, and among those the best; and a bound on their total score."""
    problem, distance = packing.problem, packing.distance
    picks = in_order(problem, _allowed(packing.run, problem, distance), distance)
    if len(picks) < problem.k or not problem.limits.met_by(picks.labels):
        picks = packing.most_among_balls()
    picks, bound = _raise_score(packing.run, replace(problem, k=len(picks)), picks, distance)
    more = packing.complete(picks)
    return more, _bound(packing, len(more)) if len(more) > len(picks) else bound


def _best_of_each_neighbourhood(packing: Packing) -> tuple[Rows, float]:
    """Every row in turn, from the highest score down, unless it is too near to a pick; and a bound on their total."""
    problem, first_run = packing.problem, packing.run
    if (pairs := packing.all_pairs) is not None:
        with packing.run.stages("search", "for the best row of each neighbourhood"):
            picks = packing.first_by_pairs(pairs, packing.run.reading.raw.score)
        return picks, _bound(packing, len(picks))
    picks = _in_turn(packing, packing.balls[:0])
    if not problem.limits.met_by(picks.labels):
        packing.run = first_run  # it starts again, from the picks that the lower bounds need
        needed = packing.for_lower_bounds()
        needed, _ = _raise_score(packing.run, replace(problem, k=len(needed)), needed, packing.distance)
        picks = _in_turn(packing, needed)
    return picks, _bound(packing, len(picks))


def _in_turn(packing: Packing, picks: Rows) -> Rows:
    """A row's turn comes once no row with a higher score is left out. Each read brings the best of the rest."""
    problem, first = packing.problem, packing.run.reading
    seen = first
    rows = first.balls.avoiding(problem.metric, picks)
    while (left := problem.after(picks)).k:
        best_unseen = np.max(seen.left_out.highest("score"), where=left.upper > 0, initial=-np.inf)
        if not len(rows) and best_unseen == -np.inf:
            break
        rows = left.usable(best_first(rows[seen.raw.score[rows.keys] >= best_unseen], seen.raw.score))
        more = in_order(left, rows, packing.distance)
        if seen is first:
            picks = Rows.concat([picks, first.balls[first.balls.positions(more.keys)]])
        elif len(more):
            picks = Rows.concat([picks, packing.adopt(more, seen)])
        if best_unseen == -np.inf:
            break
        seen = packing.read_again(picks)
        rows = seen.balls
    return picks


def _allowed(run: Run, problem: Problem, distance: float) -> Rows:
    balls = run.reading.balls
    return best_first(problem.usable(balls.where(balls.clearance >= distance)), run.reading.raw.score)


def _raise_score(run: Run, problem: Problem, start: Rows, distance: float) -> tuple[Rows, float]:
    """Find as many picks with a higher total score, and a total that no such selection of the table exceeds."""
    if not problem.k:
        return start, 0.0
    with run.stages("score", f"for the best {problem.k:,} rows that are far enough apart"):
        rows = _allowed(run, problem, distance)
        scores = run.reading.raw.score
        exact = run.options.method == "exact"
        picks, is_best = by_score(problem, rows, scores, start, distance, run.tuning, exact)
        unseen = run.reading.left_out.highest("score")
        # With no distance to keep, a row that was left out is of no use if its label has enough better ones.
        outdone = problem.sizes(rows[scores[rows.keys] >= unseen[rows.labels]]) >= problem.upper
        if is_best and np.all((unseen == -np.inf) | (outdone & (not distance))):
            return picks, float(scores[picks.keys].sum())
        return picks, score_bound(problem, rows, scores, unseen, distance)


def _bound(packing: Packing, k: int) -> float:
    if not k:
        return 0.0
    problem = replace(packing.problem, k=k)
    reading = packing.run.reading
    distance = packing.distance
    rows = _allowed(packing.run, problem, distance)
    return score_bound(problem, rows, reading.raw.score, reading.left_out.highest("score"), distance)


def _with_scores(solution: Solution, total_bound: float, unscored_diversity: float | None) -> Solution:
    """total_bound: leaves out the kept rows, as the solution's picks do."""
    reading = solution.reading
    kept = reading.raw.score[reading.kept.keys]
    scores = np.append(kept, reading.raw.score[solution.answer.picks.keys])
    mean = math.fsum(scores) / len(scores)
    bound = float(total_bound + kept.sum()) / len(scores)
    rounding = ROUNDING * float(np.abs(scores).max())
    if bound < mean - rounding:
        raise FmmdError(f"Internal error: the score bound {bound!r} is below the mean {mean!r}. Please report this.")
    optimal = bound <= mean + rounding
    each_once = np.unique(reading.raw.keys, return_index=True)[1]  # a later read brings some rows a second time
    if "excluded" in reading.raw.columns:
        each_once = each_once[~reading.raw.excluded[each_once]]
    figures = {
        "optimal": optimal,
        "guarantee": "optimal" if optimal else _guarantee(mean, bound),
        "mean_score": mean,
        "score_bound": mean if optimal else bound,
        "top_score": float(np.sort(reading.raw.score[each_once])[-len(scores) :].mean()),
        "table_score": float(reading.sums["score"].sum() / reading.sizes.sum()),
        "unscored_diversity": unscored_diversity,
    }
    return solution.with_figures(**figures)


def _guarantee(mean: float, bound: float) -> str:
    if mean <= 0:  # which is no share of anything
        return f"within {1.005 * (bound - mean):.3g} of optimal"  # rounded up, so that the words are true
    return share_of_optimal(mean, bound)


def _defaults_with_spread(options: Options) -> dict[str, Any]:
    return usual_defaults(options) | {"spread": _SPREAD if options.spread is None else options.spread}


SCORE_WITH_SPREAD = selecting(
    "diversity",
    _run_with_spread,
    asked_by=["score"],
    takes=["certify", "spread"],
    defaults=_defaults_with_spread,
    errors=partial(usual_errors, "a score", SEARCHING),
    optimises="mean_score",
)
SCORE_WITH_DISTANCE = replace(
    PACKING,
    asked_by=PACKING.asked_by | {"score"},
    takes=PACKING.takes | {"score"},
    run=_run_with_distance,
    optimises="mean_score",
    refusals={"spread": "spread and min_distance both set the least distance. Give one of them."},
)
