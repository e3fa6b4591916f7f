import itertools

import numpy as np
import pytest
from scipy import sparse

from fmmd_spark.problem import Limits
from fmmd_spark.solver.search.medoids import Links, Medoids
from tests.oracles import Ruled
from tests.problems import problem_of


def links_of(costs, labels):
    """Every pair is linked, also at a cost of 0."""
    count, rows = costs.shape
    matrix = sparse.csr_matrix((costs.ravel(), np.tile(np.arange(rows), count), rows * np.arange(count + 1)))
    return Links(matrix, np.full(rows, 2 * costs.max()), labels, np.arange(count))


@pytest.mark.parametrize("seed", range(30))
def test_swaps_end_where_no_valid_swap_gains(seed):
    case = Ruled(seed, kind=Ruled.KINDS[seed % 3])
    rows = range(len(case.points))
    start = next(filter(case.is_valid, itertools.combinations(rows, case.k)))
    medoids = Medoids(links_of(case.matrix, np.array(rows)), problem_of(case).limits, np.array(start))
    medoids.descend(100)
    picks = set(medoids.picks.tolist())
    assert case.is_valid(picks) and medoids.cost == pytest.approx(case.matrix[list(picks)].min(axis=0).sum())
    swapped = [list(picks - {old} | {new}) for old in picks for new in rows]
    assert min(case.matrix[own].min(axis=0).sum() for own in swapped if case.is_valid(own)) > medoids.cost - 1e-6


def test_two_picks_trade_labels_where_neither_can_alone():
    places, labels = np.array([0, 1, 2, 100, 101, 102.0]), np.array([0, 1, 0, 1, 0, 1])
    limits = Limits.by_label(np.ones(2, int), np.ones(2, int))
    medoids = Medoids(links_of(abs(places[:, None] - places), labels), limits, np.array([0, 3]))
    medoids.descend(100)
    assert medoids.cost == 6
    assert medoids.exchange() and medoids.picks.tolist() == [1, 4] and medoids.cost == 4
