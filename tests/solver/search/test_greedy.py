import numpy as np
import pytest

from fmmd_spark.core.rows import Rows
from fmmd_spark.distance.euclidean import Euclidean
from fmmd_spark.problem import Limits, Problem
from fmmd_spark.solver.search.greedy import greedy
from tests.oracles import distances


@pytest.mark.parametrize("seed", range(20))
def test_each_pick_is_the_farthest_row_that_leaves_the_quotas_within_reach(seed):
    rng = np.random.default_rng(seed)
    points, labels, k = rng.normal(size=(80, 2)), np.arange(80) % 4, 9
    lower = rng.integers(3, size=4)
    upper = np.maximum(lower + rng.integers(3, size=4), [1, 1, 2, 5])
    problem, clearance = Problem(k, Limits.by_label(lower, upper), Euclidean()), 9 + rng.random(80)
    picks = greedy(
        problem, Rows(points=points, labels=labels, keys=np.arange(80), radii=np.zeros(80), clearance=clearance)
    ).keys
    matrix, counts = distances(points), np.zeros(4, int)
    assert len(picks) == k
    for pick in picks:
        fits = [counts[x] < upper[x] and np.maximum(lower, counts + np.eye(4)[x]).sum() <= k for x in range(4)]
        assert pick == np.where(np.array(fits)[labels], clearance, -1).argmax()
        clearance, counts[labels[pick]] = np.minimum(clearance, matrix[pick]), counts[labels[pick]] + 1
