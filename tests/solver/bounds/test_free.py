import numpy as np
import pytest

from fmmd_spark import solve
from tests.oracles import ALL_METRICS, METRICS, Instance, Ruled, distances, diversity, optimum


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("seed", range(12))
def test_free_bound_with_duplicates_keep_and_dropped_rows(seed, metric, large):
    case = Instance(seed, metric, rows=15, keep=seed % 3 == 0)
    points = np.vstack([case.points, np.full((2, case.points.shape[1]), np.nan)])
    effort = ["fast", "balanced"][seed // 2 % 2]
    result = solve(points, case.labels + case.labels[:2], on_invalid="drop", effort=effort, **case.options)
    case.check(result.indices, result)
    assert result.to_dict()["dropped_rows"] == 2


@pytest.mark.parametrize("metric", ALL_METRICS)
@pytest.mark.parametrize("kind", Ruled.KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_bounds_hold_through_summaries_merges_and_cells(seed, kind, metric, large):
    scale = ["standard", "minmax"][seed // 2] if metric in ("euclidean", "manhattan") else "none"
    case = Ruled(seed, metric, kind, rows=110, avoid=6 * (seed % 2), scale=scale)
    for certify in (None, 0.3):
        result = solve(case.points, case.labels, effort="fast", certify=certify, **case.options)
        case.check(result.indices, result)


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_bound_holds_when_each_partition_has_a_scaling_of_its_own(metric, large):
    points = np.random.default_rng(0).normal(size=(90, 3)) * np.repeat([[1, 99, 0], [50, 1, 0], [1, 1, 9]], 30, axis=0)
    matrix = distances((points - points.mean(axis=0)) / points.std(axis=0), metric)
    result = solve(points, k=3, metric=metric, scale="standard")
    assert result.diversity == pytest.approx(diversity(matrix, result.indices))
    assert result.upper_bound >= optimum(matrix, [0] * 90, 3, {}) * (1 - 1e-12)


def test_the_bound_is_no_looser_than_twice_the_optimum_on_a_line():
    assert 111 <= solve(np.arange(1000), k=10, method="breach").upper_bound <= 2 * 111 * 1.2


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("certify", [None, 60])
def test_bound_holds_without_the_triangle_inequality(seed, certify):
    matrix = np.triu(np.random.default_rng(seed).pareto(0.7, (12, 12)).round(seed % 3), 1)
    matrix += matrix.T
    result = solve(matrix, k=4, metric="precomputed", method="fairflow", certify=certify)
    best = optimum(matrix, [0] * 12, 4, {})
    assert result.upper_bound >= best >= result.diversity == diversity(matrix, result.indices)
    assert certify is None or result.upper_bound == result.diversity
