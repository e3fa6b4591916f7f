import numpy as np
import pytest
from scipy import sparse

from fmmd_spark import FmmdError, Quotas, solve
from fmmd_spark.solver.search import conflicts
from tests import expected
from tests.oracles import METRICS, Instance, Ruled, distances, diversity, optimum

# Each one's published ratio, with its grid's step; GREEDYFLOW's on a coreset that keeps a fifth.
RATIOS = {
    "auto": lambda m: 1,
    "exact": lambda m: 1,
    "core": lambda m: 0.9 / 5,
    "fairflow": lambda m: 1 / (3 * m - 1) / 1.1,
    "greedyflow": lambda m: 1 / (5 * (m + 1) * 1.1),
}


@pytest.mark.parametrize("method", RATIOS)
@pytest.mark.parametrize("seed", range(24))
def test_valid_and_within_its_ratio(method, seed):
    case = Instance(seed, METRICS[seed // 2 % 4], keep=seed % 3 == 0)
    result = solve(case.points, case.labels, method=method, **case.options)
    best = case.check(result.indices, result)
    assert result.diversity >= best * RATIOS[method](len(case.bounds) + len(case.keep)) - 1e-9
    assert method != "exact" or result.upper_bound == result.diversity


def test_exact_finds_the_optimum_that_its_start_missed(monkeypatch):
    monkeypatch.setattr("fmmd_spark.objectives.diversity.local_search", lambda *given: given[3])
    for seed in range(10):
        case = Instance(seed)
        assert solve(case.points, case.labels, method="exact", **case.options).diversity == case.optimum()


@pytest.mark.parametrize("seed", range(20))
@expected.one_wide_feature
def test_greedyflow_has_its_published_ratio_where_the_coreset_is_the_table(seed):
    points, labels = np.random.default_rng(seed).standard_cauchy(size=(12, 2)), [0, 1, 2] * 4
    result = solve(points, labels, k=6, quotas=Quotas.each(2, 2), method="greedyflow")
    assert result.diversity >= optimum(distances(points), labels, 6, dict.fromkeys(labels, (2, 2))) / (4 * 1.1)


@pytest.mark.parametrize("kind", Ruled.KINDS)
@pytest.mark.parametrize("seed", range(6))
def test_exact_takes_margins_tags_and_rows_to_avoid(seed, kind, monkeypatch):
    monkeypatch.setattr("fmmd_spark.objectives.diversity.local_search", lambda *given: given[3])
    case = Ruled(seed, kind=kind, avoid=seed % 3)
    result = solve(case.points, case.labels, method="exact", **case.options)
    case.check(result.indices, result)
    assert result.upper_bound == result.diversity


def test_auto_beats_its_breach_and_repeats_itself():
    rng = np.random.default_rng(0)
    points, labels = rng.normal(size=(5000, 4)), rng.integers(6, size=5000)
    first, again = (solve(points, labels, k=12, effort="fast", seed=3) for _ in range(2))
    assert first.diversity > solve(points, labels, k=12, method="breach", seed=3).diversity
    assert first.indices.tolist() == again.indices.tolist()


@pytest.mark.parametrize("method", ["auto", "breach", "fairflow"])
def test_more_labels_than_any_pool_holds(method):
    points = np.random.default_rng(0).normal(size=(9000, 3))
    labels = np.arange(9000) % 3000
    quotas = Quotas.explicit({7: (2, 2)}, default=(0, 1))
    result = solve(points, labels, k=10, quotas=quotas, method=method, effort="fast")
    assert result.counts[7] == 2
    assert len(set(labels[result.indices])) == 9


@expected.equal_picks
def test_two_close_kept_rows_do_not_stop_the_rest_from_spreading():
    points = np.append([50.0, 50.0], np.arange(101.0))
    result = solve(points, k=6, keep=[0, 1])
    assert sorted(points[result.indices]) == [0, 25, 50, 50, 75, 100]
    assert result.diversity == result.upper_bound == 0 == diversity(distances(points[:, None]), result.indices)


@pytest.mark.parametrize(("method", "limit"), [("exact", "1,000"), ("breach-full", "5,000")])
def test_size_limits(method, limit):
    with pytest.raises(FmmdError, match=f"at most {limit} rows, and the input has 5,001"):
        solve(np.arange(5001), k=3, method=method)


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "cosine"])
@pytest.mark.parametrize("seed", range(6))
def test_exact_ends_where_two_ways_to_one_distance_round_differently(metric, seed, monkeypatch):
    """It must never be offered its own picks as better ones."""
    rng, asked, ask = np.random.default_rng(seed), [], conflicts.by_program
    points = sparse.csr_matrix(np.pad(rng.uniform(-1, 1, (520, 3)), ((0, 0), (0, 300))))

    def counted(*given):
        asked.append(1)
        assert len(asked) < 30
        return ask(*given)

    monkeypatch.setattr(conflicts, "by_program", counted)
    result = solve(points, k=513, method="exact", metric=metric, effort="fast")
    assert result.upper_bound == result.diversity
