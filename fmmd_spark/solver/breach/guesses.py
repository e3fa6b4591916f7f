"""BREACH over the grid of guesses (section 3.4): from the upper bound down, a few side by side."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from fmmd_spark.core.arrays import fingerprints
from fmmd_spark.core.effort import Tuning
from fmmd_spark.core.engine import Mapper
from fmmd_spark.core.rows import Rows
from fmmd_spark.core.stages import log
from fmmd_spark.distance import neighbour_graph
from fmmd_spark.problem import Answer, Problem
from fmmd_spark.solver.breach.assign import assign
from fmmd_spark.solver.breach.decompose import GUARD
from fmmd_spark.solver.breach.guess import SMALL, TINY, Found, Guess, Guesser
from fmmd_spark.solver.breach.preprocess import prefixes

_WAVE = 4  # guesses that run side by side; fixed, so that the answer does not depend on the cluster
_IN_TASKS = 25_000  # rows of the coreset, from which a Spark job is quicker than a loop
_FRUITLESS = 3  # waves without a selection, after which the optimum may well be 0


def breach(problem: Problem, coreset: Rows, start: Answer, tuning: Tuning, in_tasks: Mapper, method: str) -> Rows:
    """Run BREACH. Its ratio is alpha / 5 on k rows per label (Proposition 8), and alpha / 3 on all (Proposition 7).

    start: any valid selection, and an upper bound.
    """
    full = method == "breach-full"
    search_follows = not method.startswith("breach")
    if full:
        per_label = len(coreset)
    elif search_follows:
        per_label = problem.k
    else:  # the order across labels has little choice among k rows of each
        per_label = max(problem.k, SMALL // problem.m)
    rows = problem.usable(coreset[coreset.ranks < per_label])
    if len(rows) == problem.k or problem.k == 1:
        return start.picks

    # A search starts from the better selection, so expensive guesses that promise less than the start are left out.
    to_beat = problem.diversity(start.picks) if search_follows and len(rows) >= _IN_TASKS else 0.0
    best = _best_of_grid(Guesser(problem, rows, full, tuning), start.upper_bound, to_beat, in_tasks)
    return rows[best.picks] if len(best.picks) else start.picks


def _best_of_grid(guesser: Guesser, upper_bound: float, to_beat: float, in_tasks: Mapper) -> Found:
    """Try the grid of guesses. The result has no picks if no guess beats the given diversity."""
    best = Found(to_beat, np.empty(0, np.intp))
    grid = _grid(guesser, upper_bound)
    for waves in itertools.count(1):
        # A guess promises at most its gamma_1.
        wave = [
            Guess(number, gamma_1, best.diversity)
            for number, gamma_1 in itertools.islice(grid, _WAVE)
            if gamma_1 > best.diversity
        ]
        if not wave:
            break
        found = _run(guesser, wave, in_tasks)
        best = max([best, *found], key=lambda one: one.diversity)

        if waves == _FRUITLESS and best.diversity == 0:
            best = _of_distinct_rows(guesser.problem, guesser.rows) or best
            if best.diversity == 0:
                break
        # Smaller guesses keep more rows and seldom do better, so they go on only while they are cheap and gaining.
        has_its_promise = best.diversity >= guesser.alpha * wave[-1].gamma_1
        is_worth_more = guesser.full or (bool(found) and len(guesser.rows) <= SMALL)
        if has_its_promise and not is_worth_more:
            break
    return best


def _grid(guesser: Guesser, upper_bound: float) -> Iterator[tuple[int, float]]:
    """Falling values of gamma_1, with their numbers. Those are left out whose rows cannot meet the quotas."""
    metric = guesser.problem.metric
    points = guesser.rows.points
    gaps = guesser.gaps
    # A guess above the optimum proves nothing, but prunes harder, which often does best with many labels.
    top = 2 * upper_bound if guesser.prunes_across_labels else upper_bound
    if metric.triangle:  # no two rows are further apart than this
        top = min(top, 2 * metric.exact(points[:1], points).max())
    for number in itertools.count():
        gamma_1 = top / (1 + guesser.tuning.eps) ** number
        if gamma_1 == 0 or guesser.prunes_across_labels or guesser.can_meet_quotas(prefixes(gaps, gamma_1)):
            yield number, gamma_1
        elif not np.any((gaps > 0) & (gaps < gamma_1)):  # no smaller guess keeps more
            return


def _run(guesser: Guesser, wave: list[Guess], in_tasks: Mapper) -> list[Found]:
    """The selections of those guesses that beat what they were given."""
    if len(guesser.rows) < _IN_TASKS:
        return [found for found in map(guesser.best, wave) if found]
    sent = prefixes(guesser.gaps, wave[-1].gamma_1)  # the rows that the least guess keeps
    fill_stats = in_tasks(replace(guesser, rows=guesser.rows[sent]).best, wave)
    log.info("breach: %d guesses tried", wave[-1].number + 1)
    return [Found(found.diversity, sent[found.picks]) for found in fill_stats if found]


def _of_distinct_rows(problem: Problem, rows: Rows) -> Found | None:
    """The smallest guess: only equal points share a cluster. If that fails, the optimum is 0."""
    _, first, same = np.unique(fingerprints(rows.points), return_index=True, return_inverse=True)
    equal = neighbour_graph(problem.metric, rows.points[first], TINY).below(np.inf)
    clusters = np.where(rows.clearance > 0, connected_components(equal)[1][same], GUARD)
    picks = assign(problem, clusters, rows.labels)
    return None if picks is None else Found(problem.diversity(rows[picks]), picks)
