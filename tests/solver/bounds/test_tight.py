import numpy as np
import pytest

from fmmd_spark import Quotas, solve
from tests import expected
from tests.oracles import ALL_METRICS, Ruled, distances, optimum


@pytest.mark.parametrize("metric", ALL_METRICS)
@pytest.mark.parametrize("kind", Ruled.KINDS)
@pytest.mark.parametrize("seed", range(6))
@expected.equal_picks
def test_a_small_input_comes_back_optimal_and_says_so(seed, kind, metric):
    case = Ruled(seed, metric, kind, rows=15, avoid=2 * (seed % 3 == 0))
    result = solve(case.points, case.labels, **case.options)
    case.check(result.indices, result)
    assert result.upper_bound == result.diversity
    assert result.to_dict()["guarantee"] == "optimal"


@pytest.mark.parametrize("seed", range(3))
def test_one_cramped_label_bounds_the_whole(seed):
    rng = np.random.default_rng(seed)
    cramped = rng.normal(size=(20, 6))
    points, labels = np.vstack([cramped, 10 * rng.normal(size=(3000, 6))]), [0] * 20 + [1] * 3000
    result = solve(points, labels, k=14, quotas=Quotas.explicit({0: (4, 4)}), effort="fast")
    assert result.upper_bound == result.diversity == pytest.approx(optimum(distances(cramped), [0] * 20, 4, {}))
    assert result.mean_nearest > 5 * result.diversity


@pytest.mark.parametrize("seed", range(3))
def test_rare_labels_that_must_each_be_picked_bound_the_whole(seed):
    rng = np.random.default_rng(seed)
    rare, names = rng.normal(size=(16, 3)), [1, 2, 3, 4] * 4
    points = np.vstack([rare, 20 * rng.normal(size=(3000, 3))])
    result = solve(points, names + [0] * 3000, k=9, quotas=Quotas.each(1, None), effort="fast")
    best = optimum(distances(rare), names, 4, dict.fromkeys(names, (1, 1)))
    assert result.upper_bound == result.diversity == pytest.approx(best)
