import doctest
import json
import subprocess
import sys
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import fmmd_spark
from fmmd_spark import FmmdError, FmmdWarning, Quotas, solve, solve_graph
from tests import expected
from tests.oracles import distances, diversity

POINTS = np.random.default_rng(0).normal(size=(40, 3)) * [1, 50, 0]


@pytest.mark.parametrize("scale", ["none", "standard", "minmax"])
@expected.one_wide_feature
def test_scalings_with_an_offset_and_a_constant_feature(scale):
    result = solve(POINTS + 1e9, k=5, scale=scale)
    assert result.diversity == pytest.approx(diversity(distances(POINTS, scale=scale), result.indices), rel=1e-5)


@expected.one_wide_feature
def test_one_pick_is_optimal_and_its_json_is_strict():
    result = solve(POINTS, ["a"] * 39 + ["b"], k=1, quotas=Quotas.explicit({"b": (1, 1)}))
    assert result.indices.tolist() == [39]
    assert result.diversity == result.upper_bound == np.inf
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["diversity"] is None


@pytest.mark.parametrize("method", ["auto", "breach", "breach-full", "exact", "core", "fairflow", "greedyflow"])
@pytest.mark.parametrize("distinct", [1, 3])
def test_fewer_distinct_points_than_k(method, distinct):
    with pytest.warns(FmmdWarning, match="fewer than k=5 distinct points"):
        result = solve(np.arange(30) % distinct, np.arange(30) % 2, k=5, method=method)
    assert len(set(result.indices)) == 5
    assert result.diversity == result.upper_bound == 0


@expected.one_wide_feature
def test_labels_may_be_tuples_nulls_and_pandas():
    frame = pd.DataFrame({"sex": ["f", "m", None, np.nan] * 10, "band": [1, 1, 2, 2] * 10})
    result = solve(pd.DataFrame(POINTS), frame, k=6, quotas=Quotas.equal())
    assert result.counts == {("f", 1): 2, ("m", 1): 2, (None, 2): 2}


@expected.equal_picks
def test_one_place_on_the_globe_is_one_point():
    assert solve([[90, 0], [90, 77]], k=2, metric="haversine").diversity == 0
    assert solve([[10, 180], [10, -180]], k=2, metric="haversine").diversity == 0
    assert solve([[0, 0], [0, 180]], k=2, metric="haversine").diversity == pytest.approx(np.pi * 6371.0088)


@pytest.mark.parametrize(
    ("bad", "metric", "message"),
    [
        ([1, np.nan], "euclidean", r"Feature 1 is null, NaN.* in 1 of 4 rows, for example nan in row 3"),
        ([np.inf, 1], "manhattan", "Feature 0 is null, NaN, infinite"),
        ([1, "x"], "euclidean", "not a number"),
        ([1], "euclidean", r"\[1\] in row 3"),
        ([0, 0], "cosine", "a zero vector"),
        ([91, 0], "haversine", "a latitude outside -90 to 90"),
    ],
)
def test_invalid_rows_fail_or_are_dropped(bad, metric, message):
    points = [[1, 2], [5, 1], [9, 9], bad]
    with pytest.raises(FmmdError, match=message):
        solve(points, k=3, metric=metric)
    result = solve(points, k=3, metric=metric, on_invalid="drop")
    assert sorted(result.indices) == [0, 1, 2]
    assert "1 invalid rows dropped" in result.summary()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"k": 0, "metric": "euclidian"}, "(?s)2 problems.*Did you mean 'euclidean'.*k must be"),
        ({"k": 1_000_001}, "limit of 1,000,000"),
        ({"k": 1.0}, "a share between 0 and 1"),
        ({"k": None}, "k must be"),
        ({"labels": ["a"]}, "40 rows of points and 1 labels"),
        ({"keep": [40]}, "not an index from 0 to 39"),
        ({"keep": [0, 1, 2, 3]}, "keep holds 4 rows, more than k=3"),
        ({"keep": [0, 2], "labels": [0, 1] * 20, "quotas": Quotas.each(0, 1), "k": 2}, "above its upper bound"),
        ({"metric": "haversine"}, "two features"),
        ({"metric": "precomputed"}, "square matrix"),
        ({"metric": "precomputed", "points": np.ones((3, 3))}, "are these similarities"),
        ({"points": np.empty((0, 2))}, "no usable rows"),
        ({"points": [[np.nan]] * 5, "on_invalid": "drop", "scale": "standard"}, "after dropping invalid rows"),
        ({"points": [np.nan, 1, 2, 3], "on_invalid": "drop", "keep": [0]}, "A row in keep has invalid features"),
        ({"points": np.arange(50_001), "labels": np.arange(50_001)}, "Is an id"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(FmmdError, match=message):
        solve(**{"points": POINTS, "k": 3} | arguments)


def test_warns_when_one_feature_swamps_the_others():
    with pytest.warns(FmmdWarning, match="Feature 'pay' has over 99% of the variance"):
        solve(pd.DataFrame(POINTS, columns=["age", "pay", "zero"]), k=3)
    assert solve(POINTS, k=3, scale="standard").to_dict()["warnings"] == []


def test_solve_needs_no_spark_and_select_says_what_to_install():
    script = """
import sys
sys.modules.update(dict.fromkeys(["pyspark", "pyarrow", "pandas", "matplotlib", "networkx"]))
import fmmd_spark
from fmmd_spark.job.cli import main
result = fmmd_spark.solve([0, 1, 5], k=2)
try:
    result.plot()
except fmmd_spark.FmmdError as error:
    print(result.diversity, error)
sys.exit(main(["demo"]))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.startswith("5.0 Plots need matplotlib")
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert ".[spark]" in done.stderr


def test_public_names_and_docstring_example():
    functions = ["get_spark", "select", "select_each", "solve", "solve_graph", "thin"]
    assert fmmd_spark.__all__ == ["FmmdError", "FmmdWarning", "Quotas", *functions]
    assert tuple(doctest.testmod(sys.modules[solve.__module__])) == (0, 2)


def test_quotas_refer_to_the_rows_that_are_left_after_dropping():
    result = solve([[0], [1], [np.nan]], list("abc"), k=2, quotas=Quotas.each(1, 1), on_invalid="drop")
    assert result.counts == {"a": 1, "b": 1}


ODD = [1, 10**400, 1e308, "ab", [], [[1], [1, 2]], [[[1]]], {"a": 1}, {1, 2}, [{"a": 1}], np.array(3), [[10**400, 1]]]
FORMS = {
    "euclidean": [[0, 1], [2, 3]],
    "gower": [[1, "a"], [2, "b"]],
    "jaccard": [{1}, {2}],
    "precomputed": 1 - np.eye(2),
}


@pytest.mark.parametrize("odd", ODD, ids=lambda odd: f"{odd!r:.16}")
@pytest.mark.filterwarnings("ignore:The labels are lists of several lengths")
def test_an_odd_value_anywhere_is_taken_or_gets_an_error_of_ours(odd):
    calls = [partial(solve, odd, k=1, metric=metric) for metric in FORMS]
    calls += [partial(solve, points, k=1, metric=metric, avoid=odd) for metric, points in FORMS.items()]
    calls += [partial(solve(points, k=1, metric=metric).assign, odd) for metric, points in FORMS.items()]
    names = "labels", "k", "quotas", "metric", "method", "keep", "certify", "seed", "eps", "min_distance"
    calls += [partial(solve, [0, 1], **{"k": 1, name: odd}) for name in names]
    calls += [partial(solve_graph, nx.path_graph(3), k=1, **{name: odd}) for name in ("label", "weight", "avoid")]
    calls += [lambda: solve([0, 1], k=1, quotas=Quotas.each(0, odd)), partial(Quotas.margins, odd)]
    refused = 0
    for call in calls:
        try:
            call()
        except FmmdError:
            refused += 1
    assert refused > 10


def test_a_quota_past_64_bits_is_pointed_to_none():
    with pytest.raises(FmmdError, match="too large. For no upper bound, give None"):
        Quotas.each(0, 10**30)
    assert solve([0, 1], k=2, quotas=Quotas.each(0, sys.maxsize)).diversity == 1
