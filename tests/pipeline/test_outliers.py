import numpy as np
import pytest
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from fmmd_spark import FmmdWarning, Quotas, solve
from tests import expected
from tests.oracles import optimum

rng = np.random.default_rng(0)


def with_junk(rows, width):
    junk = np.vstack([np.full((rows // 200, width), 9999.0), rng.uniform(50, 9999, (6, width))])
    return np.vstack([rng.normal(size=(rows, width)), junk])


@pytest.mark.parametrize(("rows", "width"), [(3_000, 3), (100_000, 3), (50_000, 12)])
def test_neither_a_clump_of_junk_nor_a_stray_row_is_picked(rows, width):
    points = with_junk(rows, width)
    with pytest.warns(FmmdWarning, match="far outside the bulk.*outliers=0.01"):
        assert solve(points, k=20, effort="fast").indices.max() >= rows
    result = solve(points, k=20, outliers=0.01, effort="fast")
    assert result.indices.max() < rows and not result.to_dict()["warnings"]
    assert result.to_dict()["outlier_rows"] == pytest.approx(0.01 * rows, rel=0.1)
    # Rows well inside the bulk are not set aside, so the bound holds for them.
    lengths = np.linalg.norm(points, axis=1)
    inner = solve(points[lengths < np.quantile(lengths, 0.93)], k=20, effort="fast")
    assert 0.95 * inner.diversity < result.diversity and inner.diversity <= result.upper_bound < 100


@expected.far_picks
def test_noise_among_embeddings():
    topics = rng.normal(size=(12, 96))
    points = np.vstack(
        [topics[rng.integers(12, size=4_000)] + 0.5 * rng.normal(size=(4_000, 96)), rng.normal(size=(20, 96))]
    )
    options = {"k": 30, "metric": "cosine", "effort": "fast"}
    assert "far outside" in solve(points, **options).summary()
    assert (
        "far outside" not in solve(points[:4_000], **options).summary() + solve(points, outliers=0, **options).summary()
    )
    assert solve(points, outliers=0.01, **options).indices.max() < 4_000


def test_a_small_far_label_loses_only_its_own_share():
    points, labels = np.vstack([rng.normal(size=(5_000, 2)), 500 + rng.normal(size=(20, 2))]), [0] * 5_000 + [1] * 20
    result = solve(points, labels, 40, quotas=Quotas.each(20, 20), outliers=0.01, effort="fast")
    assert result.to_dict()["outlier_rows"] == 50 and result.counts == {0: 20, 1: 20}


@pytest.mark.parametrize("seed", range(30))
def test_the_optimum_is_of_the_other_rows_and_quotas_take_back_only_what_they_need(seed):
    rng = np.random.default_rng(seed)
    points, labels, lower = rng.standard_cauchy((12, 2)), [0] * 8 + [1] * 4, int(rng.integers(5))
    matrix, bounds, inside = cdist(points, points), {0: (0, 2), 1: (lower, 4)}, []
    for rows, aside, needed in [(np.arange(8), 2, 0), (np.arange(8, 12), 1, lower)]:
        near, far = np.sort(matrix[np.ix_(rows, rows)])[:, [2, len(rows) // 2]].T
        remote = np.maximum(near + (np.sort(far)[-2] - np.sort(near)[-2]), far)
        inside += rows[remote <= np.sort(remote)[max(len(rows) - aside, needed) - 1]].tolist()
    result = solve(points, labels, 4, quotas=Quotas.explicit(bounds), outliers=0.25)
    assert set(result.indices) <= set(inside) and result.to_dict()["outlier_rows"] == 12 - len(inside)
    assert result.diversity == result.upper_bound == pytest.approx(optimum(matrix, labels, 4, bounds, among=inside))


def test_a_lower_bound_at_a_distance_may_need_an_outlier():
    points = [0, 0.1, 0.2, 0.3, 50]
    assert 4 not in solve(points, min_distance=1, outliers=0.2).indices
    assert 4 in solve(points, min_distance=1, outliers=0.2, quotas=Quotas.each(2, None)).indices


@pytest.mark.parametrize("scored", [False, True])
def test_later_reads_bring_no_outliers_back(scored, monkeypatch):
    monkeypatch.setattr("fmmd_spark.scan.sizing.DRIVER_VALUES", 300_000)
    points = with_junk(60_000, 2)
    result = solve(points, min_distance=0.5, outliers=0.01, score=points[:, 0] if scored else None, effort="fast")
    assert "reread" in result.to_dict()["seconds"] and result.indices.max() < 60_000
    assert np.mean(cKDTree(points[result.indices]).query(points)[0] < 0.5) > 0.985


def test_outliers_among_repeated_rows_are_counted_in_the_whole_table():
    fill_stats = np.random.default_rng(1).integers(1, 6, (200_000, 2))
    fill_stats[::200] = 9999
    result = solve(fill_stats, k=5, outliers=0.01)
    assert 600 < result.to_dict()["outlier_rows"] < 1500 and "(an estimated " in result.summary()
    assert fill_stats[result.indices].max() == 5
