"""For `objective="coverage"`: rounds of swaps, each among candidates from around the picks that the last has left."""

import numpy as np

from fmmd_spark.arrays import Array, places
from fmmd_spark.distance import Space
from fmmd_spark.effort import Tuning
from fmmd_spark.methods.regions import Regions, Weighted, beyond
from fmmd_spark.problem import Problem
from fmmd_spark.search.integer import medoids_by_program
from fmmd_spark.search.medoids import Medoids

_SWEEPS = 4
_STARTS = 8  # the most random starts; few rows have time for several, and few picks have the worst local optima
_LEAST_GAIN = 5e-4  # of the cost: a round that gains less is the last


def by_swaps(problem: Problem, space: Space, rows: Weighted, start: Array, tuning: Tuning) -> Array:
    """Positions of picks that cover the rows at least as well as those of the valid `start`."""
    rng = np.random.default_rng(tuning.seed)
    counts, more = problem.sizes(rows[start]), min(_STARTS, tuning.effort.pool // len(rows)) - 1
    starts = [start, *(_at_random(rows, counts, rng) for _ in range(more))]
    ends = (_improved(problem, Regions(space, rows, picks), tuning, rng) for picks in starts)
    return min(ends, key=lambda regions: regions.cost).picks


def _at_random(rows: Weighted, counts: Array, rng: np.random.Generator) -> Array:
    """So many rows of each label."""
    order = rng.permutation(np.flatnonzero(rows.eligible))
    labels = rows.labels[order]
    return order[places(labels) < counts[labels]]


def _improved(problem: Problem, regions: Regions, tuning: Tuning, rng: np.random.Generator) -> Regions:
    space, rows = regions.space, regions.rows
    # Picks cover their sample better than the table, by about a pick's share of it. Smaller gains are not real.
    least_gain = max(_LEAST_GAIN, problem.k / len(rows) - problem.k / rows.weights.sum())
    for _ in range(2 + 2 * tuning.effort.rounds):
        candidates = regions.candidates(rng)
        is_picked = np.isin(candidates, regions.picks)
        picks = _swapped(Medoids(regions.links(candidates), problem.limits, np.flatnonzero(is_picked)))
        # The links never make a cost look lower than it is, so the new picks are no worse.
        before, regions = regions.cost, Regions(space, rows, candidates[picks])
        if regions.cost >= (1 - least_gain) * before:
            break
    return regions


def _swapped(medoids: Medoids) -> Array:
    medoids.descend(_SWEEPS)
    picks, cost = medoids.picks.copy(), medoids.cost
    if medoids.exchange():
        medoids.descend(_SWEEPS)
    return medoids.picks if medoids.cost < cost else picks


def optimal_cover(
    problem: Problem, space: Space, rows: Weighted, start: Array, nodes: int | None
) -> tuple[Array, bool]:
    """The best picks that so many nodes of HiGHS find, from all distances; and whether they are proven optimal."""
    eligible = np.flatnonzero(rows.eligible)
    distances = space.in_user_unit(space.metric.exact(rows.points[eligible], rows.points))
    alone = np.minimum(rows.clearance, beyond(space, distances))
    costs = np.minimum(distances, alone) * rows.weights
    found, proven = medoids_by_program(problem.limits, problem.k, costs, rows.labels[eligible], nodes)
    picks = np.searchsorted(eligible, start)
    if found is not None and costs[found].min(axis=0).sum() < costs[picks].min(axis=0).sum():
        picks = found
    return eligible[picks], proven
