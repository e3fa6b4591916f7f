"""After BREACH: local search on a pool of candidates that is renewed as the picks move. No step loses diversity."""

import math

import numpy as np

from fmmd_spark.core.arrays import largest, ranks
from fmmd_spark.core.effort import Effort, Tuning
from fmmd_spark.core.engine import Mapper
from fmmd_spark.core.rows import Rows
from fmmd_spark.core.stages import Stages
from fmmd_spark.problem import Answer, Problem
from fmmd_spark.scan.plan import WHOLE_POOLS
from fmmd_spark.solver.search.compiler import prepare
from fmmd_spark.solver.search.improve import improve
from fmmd_spark.solver.space_out import space_out

_NEAR_MISS = 0.82  # of the diversity: rows with this much clearance may fit once their neighbours have moved
_PER_REQUIRED_LABEL = 3  # times a pick's usual candidates: a pick that must have one label can move only within it
_LEAST_PER_PICK = 1.5  # a smaller pool is not worth a search
_EXPENSIVE = 2e12  # multiplications. Half the candidates then lose half a per cent, and take a quarter of the time
_STAYING, _REPLACING = 1 / 4, 1 / 2  # of a renewed pool; the rest is drawn from the first pool


def pool_size(effort: Effort, problem: Problem, balls: Rows) -> int:
    """The candidates of the local search: all of the balls if they are few enough, and 0 if no search is affordable."""
    for_required = _PER_REQUIRED_LABEL * effort.per_pick * int(np.count_nonzero(problem.lower))
    size = max(effort.pool_size(problem.k), min(for_required, 2 * effort.pool))
    if len(balls) <= size * (1 if balls.radii.any() else WHOLE_POOLS):
        size = len(balls)
    # Without a tree, a graph takes the distance of every pair.
    while (work := problem.metric.work(size, balls.points[:size])) > effort.graph_work or (
        work > _EXPENSIVE and 2 * size > effort.per_pick * problem.k
    ):
        size = size * 3 // 4
    return size if size == len(balls) or size >= _LEAST_PER_PICK * problem.k else 0


def shortlist(problem: Problem, coreset: Rows, size: int, among: Rows) -> Rows:
    """Choose at most `size` rows of the coreset, with those that are `among` it.

    Two lists give in turn: the rows that are farthest from the others of their label, and the first rows of each
    label that must be picked. Without the second, a cramped label would have no candidates.
    """
    gaps = np.where(np.isinf(coreset.gaps), coreset.reach, coreset.gaps)
    turn = np.argsort(np.argsort(-gaps, kind="stable"))
    required = np.flatnonzero(problem.lower[coreset.labels])
    required = required[np.argsort(coreset.ranks[required] / problem.lower[coreset.labels[required]], kind="stable")]
    turn[required] = np.minimum(turn[required], np.arange(len(required)))
    turn[np.isin(coreset.keys, among.keys)] = -1
    return coreset[largest(-turn, size)]


def renew_pool(problem: Problem, picks: Rows, useful: Rows, balls: Rows, first: Rows, seed: int) -> Rows:
    """The next round's pool, as large as the first: what the last search had most use for, and new rows."""
    size = len(first)
    pool = useful[: int(_STAYING * size)].extended(_replacements(problem, picks, balls, int(_REPLACING * size)))
    return pool.extended(first[np.random.default_rng(seed).permutation(size)])[:size]


def _replacements(problem: Problem, picks: Rows, rows: Rows, size: int) -> Rows:
    """Find up to `size` rows that could take a pick's place: they are nearest to it, and far from all other picks.

    Each pick has two lists of those, of its own label and of others, and the lists give their best in turn.
    """
    index, distance = problem.metric.few_nearest(rows.points, picks.points, 2)
    clearance = np.minimum(np.minimum(distance[:, 1], rows.clearance), np.finfo(float).max)
    fits = np.flatnonzero(clearance >= _NEAR_MISS * problem.diversity(picks))
    lists = 2 * index[fits, 0] + (rows.labels[fits] != picks.labels[index[fits, 0]])
    order = np.lexsort((-clearance[fits], lists))
    fits, lists = fits[order], lists[order]
    # Equal clearances count once, or copies of one row would fill a list.
    new = (np.diff(lists, prepend=-1) != 0) | (np.diff(clearance[fits], prepend=-1) != 0)
    return rows[fits[new][np.argsort(ranks(lists[new]), kind="stable")[:size]]]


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
                pool = renew_pool(problem, picks, useful, balls, first, seed)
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
