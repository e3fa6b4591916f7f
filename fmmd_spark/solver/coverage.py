"""For `objective="coverage"`: rounds of swaps, each among candidates from around the picks that the last has left."""

import itertools
from collections.abc import Iterable

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.effort import Tuning
from fmmd_spark.core.rows import Rows
from fmmd_spark.distance import ROUNDING, Space
from fmmd_spark.problem import Problem, counts_within
from fmmd_spark.solver.regions import Regions, beyond, count_pairs
from fmmd_spark.solver.search.integer import medoids_by_program
from fmmd_spark.solver.search.medoids import Medoids
from fmmd_spark.solver.search.prices import by_prices, highest

_SWEEPS = 4
_LEAST_GAIN = 5e-4  # of the cost: a round that gains less is the last


def by_swaps(problem: Problem, space: Space, rows: Rows, start: Array, tuning: Tuning, table_rows: int) -> Array:
    """Positions of picks that cover the rows at least as well as those of the valid `start`.

    Where all pairs can be priced, it ends only once no swap helps, and then disturbs the picks and descends again.
    """
    rng = np.random.default_rng(tuning.seed)
    effort = tuning.effort
    # Picks cover their sample better than the table, by about a pick's share of it. Smaller gains are not real.
    least_gain = max(_LEAST_GAIN, problem.k / len(rows) - problem.k / table_rows)
    regions = _improved(
        problem, Regions(space, rows, start, all_pairs=False), rng, range(2 + 2 * effort.rounds), least_gain
    )
    if not (affordable := effort.pool**2 // 3 // max(count_pairs(rows), 1)):  # descents with all pairs
        return regions.picks
    best = regions = _improved(problem, Regions(space, rows, regions.picks, all_pairs=True), rng, itertools.count())
    is_stuck = False
    for _ in range(min(effort.rounds - 1, affordable)):
        before = regions
        others = _afresh(problem, regions, rng) if is_stuck else _disturbed(regions, rng)
        regions = _improved(problem, regions.moved(others), rng, itertools.count())
        is_stuck = set(regions.picks) == set(before.picks)
        best = min(best, regions, key=lambda candidate: candidate.cost)
    return best.picks


def _improved(
    problem: Problem, regions: Regions, rng: np.random.Generator, rounds: Iterable[int], least_gain: float = ROUNDING
) -> Regions:
    for _ in rounds:
        candidates, picks = _candidates(regions, rng)
        picks = _swapped(Medoids(regions.links(candidates), problem.limits, picks))
        # The links never make a cost look lower than it is, so the new picks are no worse.
        before = regions.cost
        regions = regions.moved(candidates[picks])
        if regions.cost >= (1 - least_gain) * before:
            break
    return regions


def _disturbed(regions: Regions, rng: np.random.Generator) -> Array:
    candidates, picks = _candidates(regions, rng)
    least, most = regions.costs()
    return candidates[by_prices(regions.links(candidates), picks, least, most, rng)]


def _afresh(problem: Problem, regions: Regions, rng: np.random.Generator) -> Array:
    """Random picks. Their labels' counts are random too, as tight quotas let no swap change those."""
    eligible = np.flatnonzero(regions.rows.eligible)
    sizes = problem.sizes(regions.rows[eligible])
    counts = counts_within(problem.limits, problem.k, 0 * sizes, sizes, costs=rng.random(problem.m))
    assert counts is not None
    return eligible[highest(rng.random(len(eligible)), regions.rows.labels[eligible], counts)]


def _candidates(regions: Regions, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw the candidates of a round, and give the picks' positions among them."""
    candidates = regions.candidates(rng)
    return candidates, np.flatnonzero(np.isin(candidates, regions.picks))


def _swapped(medoids: Medoids) -> Array:
    medoids.descend(_SWEEPS)
    picks, cost = medoids.picks.copy(), medoids.cost
    if medoids.exchange():
        medoids.descend(_SWEEPS)
    return medoids.picks if medoids.cost < cost else picks


def optimal_cover(problem: Problem, space: Space, rows: Rows, start: Array, nodes: int | None) -> tuple[Array, bool]:
    """The best picks that so many nodes of HiGHS find, from all distances; and whether they are proven optimal."""
    eligible = np.flatnonzero(rows.eligible)
    distances = space.in_user_unit(space.metric.exact(rows.points[eligible], rows.points))
    distances[rows.classes[eligible, None] != rows.classes] = np.inf
    alone = np.minimum(rows.clearance, beyond(space, distances))
    costs = np.minimum(distances, alone) * rows.weights
    found, proven = medoids_by_program(problem.limits, problem.k, costs, rows.labels[eligible], nodes)
    picks = np.searchsorted(eligible, start)
    if found is not None and costs[found].min(axis=0).sum() < costs[picks].min(axis=0).sum():
        picks = found
    return eligible[picks], proven
