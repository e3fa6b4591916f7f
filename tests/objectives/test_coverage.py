import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from fmmd_spark import FmmdError, Quotas, solve, solve_graph
from tests import expected
from tests.oracles import ALL_METRICS, Ruled


@pytest.mark.parametrize("seed", range(12))
def test_swaps_come_near_the_optimum_under_every_kind_of_quota(seed):
    case = Ruled(seed, ALL_METRICS[seed % 6], Ruled.KINDS[seed // 2 % 3], rows=45, avoid=seed % 3)
    result, best = (
        solve(case.points, case.labels, objective="coverage", method=method, **case.options)
        for method in ("auto", "exact")
    )
    assert case.is_valid(result.indices.tolist()) and best.to_dict()["optimal"]
    assert result.coverage == pytest.approx(np.minimum(case.matrix[result.indices].min(axis=0), case.room).mean())
    assert best.coverage * (1 - 1e-9) <= result.coverage <= 1.01 * best.coverage
    assert "not proven optimal" in result.summary() and "no selection does better" not in result.summary()


@pytest.mark.parametrize("k", [4, 40])
def test_a_small_table_reaches_the_optimum_of_an_integer_program(k):
    graph = nx.connected_watts_strogatz_graph(130, 4, 1, seed=k)
    nx.set_edge_attributes(
        graph, dict(zip(graph.edges, np.random.default_rng(k).integers(1, 99, 260), strict=True)), "weight"
    )
    result, best = (solve_graph(graph, k=k, objective="coverage", method=method) for method in ("auto", "exact"))
    assert result.coverage == pytest.approx(best.coverage)


@pytest.mark.parametrize("k", [5, 60])
def test_no_single_swap_improves_the_picks_of_a_small_table(k):
    points = np.random.default_rng(k).normal(size=(600, 9))
    matrix, picks = cdist(points, points), solve(points, k=k, objective="coverage", effort="fast").indices
    without_each = (matrix[np.delete(picks, slot)].min(axis=0) for slot in range(k))
    swapped = min(np.minimum(matrix, rest).sum(axis=1).min() for rest in without_each)
    assert swapped == pytest.approx(matrix[picks].min(axis=0).sum())


def test_a_sample_finds_every_cloud_and_the_weights_count_every_row():
    rng = np.random.default_rng(0)
    cloud = rng.choice(6, 200_000, p=[0.5, 0.3, 0.1, 0.05, 0.04, 0.01])
    points = 50.0 * np.eye(6)[cloud] + rng.normal(size=(len(cloud), 6))
    points[7] = np.nan
    options = {"quotas": Quotas.equal(), "effort": "fast", "on_invalid": "drop", "objective": "coverage"}
    result = solve(points, np.arange(len(cloud)) % 3, 6, **options)
    distances = cdist(np.delete(points, 7, axis=0), points[result.indices])
    assert sorted(cloud[result.indices]) == list(range(6)) and set(result.counts.values()) == {2}
    assert result.weights == np.bincount(distances.argmin(axis=1)).tolist()
    assert result.coverage == pytest.approx(distances.min(axis=1).mean()) and "estimate" not in result.summary()


def test_whole_weights_do_as_well_as_repeated_rows_and_give_the_same_quotas():
    rng = np.random.default_rng(0)
    points, weights = rng.random((150, 2)), rng.zipf(1.8, 150).clip(0, 200)
    labels, options = weights > 3, {"k": 12, "objective": "coverage"}
    result = solve(points, labels, row_weight=weights, **options)
    repeated = solve(np.repeat(points, weights, axis=0), np.repeat(labels, weights), **options)
    assert result.coverage <= repeated.coverage * (1 + 1e-9) and sum(result.weights) == weights.sum()
    bounds = [[(own["lower"], own["upper"]) for own in run.to_dict()["labels"]] for run in (result, repeated)]
    assert bounds[0] == bounds[1] and bounds[0][1][0] > 12 * labels.mean()


@pytest.mark.parametrize("outliers", [None, 0.001])
def test_the_sample_holds_the_few_cities_that_outweigh_the_villages(outliers):
    rng = np.random.default_rng(0)
    points, weights, cities = rng.random((300_000, 2)), np.ones(300_000), [5, 150_000, 299_999]
    points[cities], weights[cities] = [[0.3, 0.3], [0.5, 0.7], [0.7, 0.4]], [1e12, 1e6, 1e5]
    result = solve(points, k=12, objective="coverage", row_weight=weights, effort="fast", outliers=outliers)
    distances = cdist(points, points[result.indices])
    assert set(cities) <= set(result.indices.tolist())
    assert result.weights == pytest.approx(np.bincount(distances.argmin(axis=1), weights))
    assert result.coverage == pytest.approx(np.average(distances.min(axis=1), weights=weights))
    assert distances.min(axis=1).mean() < 1.08 * 0.3772 / np.sqrt(12)  # that of hexagons


def test_each_label_stands_for_itself_and_the_search_shares_out_k():
    rng = np.random.default_rng(0)
    clouds = rng.integers(6, size=120_000)  # the label 0 has five of them, and the sixth lies inside its first
    points, labels = 40.0 * np.eye(6)[clouds % 5] + rng.normal(size=(len(clouds), 6)), clouds // 5
    options = {"objective": "coverage", "quotas": Quotas.each(0, None), "effort": "fast", "cover": "own"}
    result = solve(points, labels, 6, **options)
    distances = np.where(labels[:, None] == labels[result.indices], cdist(points, points[result.indices]), np.inf)
    assert sorted(clouds[result.indices]) == list(range(6))
    assert result.weights == np.bincount(distances.argmin(axis=1)).tolist()
    assert result.coverage == pytest.approx(distances.min(axis=1).mean()) and "pick of its label" in result.summary()
    assert f"{distances.min(axis=1)[labels == 1].mean():.5g}" in result.summary().splitlines()[-1]
    assert result.assign(points[:1], [7]).pick.tolist() == [-1]
    with pytest.raises(FmmdError, match=r"Use assign\(data, labels\)"):
        result.assign(points)


@pytest.mark.parametrize(
    "labels, options, message",
    [
        ("abc", {"k": 2}, "That takes 3 rows, more than k=2"),
        ("aab", {"k": 2, "quotas": Quotas.explicit({"b": (0, 0)})}, "The quotas leave none for 'b'"),
        ([{"a"}, {"a", "b"}, {"b"}], {"k": 3}, "cannot take tags"),
        ("aab", {"k": 2, "objective": "diversity"}, "cannot take cover"),
    ],
)
def test_a_label_that_could_have_no_pick_of_its_own_is_refused(labels, options, message):
    with pytest.raises(FmmdError, match=message):
        solve([0, 1, 2], list(labels), **{"objective": "coverage", "cover": "own"} | options)


def test_sites_of_no_weight_serve_the_demand():
    frame = pd.DataFrame({"x": [0, 1, 9, 2, 7, 50], "kind": [*"dddsss"], "people": [5, 1, 1.5, 0, 0, 0]})
    only_sites = Quotas.explicit({"d": (0, 0)})
    result = solve(frame, "kind", 2, objective="coverage", row_weight="people", quotas=only_sites)
    assert dict(zip(result.indices.tolist(), result.weights, strict=True)) == {3: 6, 4: 1.5}
    graph = nx.path_graph(9)
    nx.set_node_attributes(graph, {node: node // 8 for node in graph}, "people")
    assert solve_graph(graph, k=1, objective="coverage", row_weight="people").nodes == [8]


@pytest.mark.parametrize(
    "weights, options, message",
    [
        ([1, -2, 1], {}, "The weight is negative in 1 of 3 rows, for example row 1"),
        ([1, None, np.inf], {}, "The weight is null.* in 2 of 3 rows"),
        ([0, 0, 0], {}, "Every row has a weight of 0"),
        (["a", "b", "c"], {}, "The weight is text"),
        ([1, 1, 1], {"objective": "diversity"}, "cannot take row_weight"),
    ],
)
def test_bad_weights_are_refused(weights, options, message):
    with pytest.raises(FmmdError, match=message):
        solve([0, 1, 2], k=1, row_weight=weights, **{"objective": "coverage"} | options)


@pytest.mark.parametrize("metric", ["manhattan", "cosine"])
@expected.far_picks
def test_the_default_objective_estimates_its_coverage_and_says_so(metric):
    rng = np.random.default_rng(1)
    points, labels = rng.exponential(size=(150_000, 6)), rng.random(150_000) < 0.01
    points[labels] += 3
    result = solve(points, labels, 30, quotas=Quotas.equal(), metric=metric, effort="fast")
    assert result.coverage == pytest.approx(result.assign(points).distance.mean(), rel=0.03)
    assert result.weights is None and "an estimate from" in result.summary()
    random = [np.concatenate([rng.choice(np.flatnonzero(labels == own), 15) for own in (0, 1)]) for _ in range(20)]
    between = (cdist(points[:2000], points[picks], {"manhattan": "cityblock"}.get(metric, metric)) for picks in random)
    means = [(np.arccos(1 - own) if metric == "cosine" else own).min(axis=1).mean() for own in between]
    assert 0.95 * min(means) < result.to_dict()["random_coverage"] < 1.05 * max(means)


def test_every_component_of_a_graph_gets_a_pick():
    graph = nx.disjoint_union_all([nx.path_graph(101), nx.star_graph(3), nx.path_graph(1)])
    result = solve_graph(graph, k=3, objective="coverage")
    assert sorted(zip(result.nodes, result.weights, strict=True)) == [(50, 101), (101, 4), (105, 1)]


@pytest.mark.parametrize("name, value", [("score", [1, 2]), ("min_distance", 1), ("certify", 1), ("method", "core")])
def test_what_has_no_meaning_for_coverage_is_refused_by_name(name, value):
    with pytest.raises(FmmdError, match=f"{name}.*coverage|coverage.*{name}"):
        solve([0, 1], k=1, objective="coverage", **{name: value})


@pytest.mark.parametrize(
    "quotas", [Quotas.each(1, 3), Quotas.margins({0: Quotas.each(1, 3)})], ids=["plain", "margins"]
)
@pytest.mark.parametrize("weight", [0, 1])
def test_a_lower_bound_for_a_label_that_is_all_excluded_is_refused_whatever_it_weighs(quotas, weight):
    options = {"objective": "coverage", "quotas": quotas, "exclude": [3], "row_weight": [1, 1, 1, weight]}
    with pytest.raises(FmmdError, match="Label 'b' has 0 rows, fewer than its lower bound of 1"):
        solve([0, 1, 2, 3], list("aaab"), 2, **options)


@pytest.mark.parametrize("seed", range(6))
def test_the_random_selection_has_the_picks_own_counts_of_each_label(seed):
    # A label's rows are all equally far apart, so any selection with the same counts has the same coverage.
    rng = np.random.default_rng(seed)
    labels = [(a, b) for a in "xy" for b in "uv" for _ in range(rng.integers(2, 6))]
    groups = np.unique(labels, axis=0, return_inverse=True)[1].ravel()
    matrix = np.where(groups[:, None] == groups, 1 + groups, 9.0) * (1 - np.eye(len(labels)))
    options = {"objective": "coverage", "cover": "own", "metric": "precomputed", "quotas": Quotas.margins(slack=1)}
    facts = solve(matrix, labels, 6, seed=seed, **options).to_dict()
    assert facts["random_coverage"] == pytest.approx(facts["coverage"])
