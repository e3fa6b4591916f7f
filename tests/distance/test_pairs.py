import numpy as np
import pytest
from scipy.spatial.distance import cdist

from fmmd_spark.distance import METRICS, PairFinder, all_of, nearest_others, pairs
from tests.oracles import HARD


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("metric", ["euclidean", "manhattan"])
@pytest.mark.parametrize("unit", [1, 1e-120, 1e120])
def test_it_finds_exactly_the_close_pairs(name, metric, unit, monkeypatch):
    monkeypatch.setattr(pairs, "_FROM_TREE", 3000)
    points = HARD[name][:: len(HARD[name]) // 1800 + 1] * unit
    monkeypatch.setattr(pairs, "_COLUMNS", 768)
    true = cdist(points, points, {"manhattan": "cityblock"}.get(metric, metric))
    radius = np.quantile(true[true > 0][::7], 0.004, method="lower")
    rows, others = np.split(np.random.default_rng(0).permutation(len(points)), [len(points) * 2 // 3])
    finder = PairFinder(METRICS[metric].space("none").metric, points, radius)
    first, second, distances = all_of(finder.pairs([(rows, None), (rows, others)]))

    expected = np.triu(true < radius, 1)
    expected[np.ix_(others, others)] = False
    found = np.sort(np.minimum(first, second) * len(points) + np.maximum(first, second))
    assert found.tolist() == np.flatnonzero(expected).tolist() and (distances == true[first, second]).all()


@pytest.mark.parametrize("name", HARD)
def test_each_points_nearest_other(name, monkeypatch):
    monkeypatch.setattr(pairs, "_FOR_LIMITS", 50)
    points = HARD[name][:1500]
    true = cdist(points, points) + np.diag(np.full(len(points), np.inf))
    other, nearest = nearest_others(METRICS["euclidean"].space("none").metric, points)
    assert nearest.tolist() == true[np.arange(len(points)), other].tolist() == pytest.approx(true.min(axis=1), 1e-12, 0)
