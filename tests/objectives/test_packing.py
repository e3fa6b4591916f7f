from collections import Counter

import numpy as np
import pytest
from scipy.spatial import cKDTree

from fmmd_spark import FmmdError, Quotas, solve
from fmmd_spark.scan import plan, sizing
from tests import expected
from tests.oracles import ALL_METRICS, distances, diversity, random_points


def test_a_line_is_packed_exactly():
    result = solve(np.arange(101), min_distance=10)
    assert (sorted(result.indices), result.diversity) == (list(range(0, 101, 10)), 10)
    assert len(solve(np.arange(101), k=4, min_distance=10).indices) == 4
    assert len(solve(np.arange(101), min_distance=1000).indices) == 1


@pytest.mark.parametrize("metric", ALL_METRICS)
@pytest.mark.parametrize("whole", [True, False])
def test_picks_are_apart_and_no_other_row_fits(metric, whole, monkeypatch):
    if not whole:
        monkeypatch.setattr(sizing, "DRIVER_VALUES", 400)
        monkeypatch.setattr(plan, "check_k", lambda *_: None)
        monkeypatch.setattr("fmmd_spark.pipeline.plan.check_k", lambda *_: None)
        monkeypatch.setattr(sizing, "sample_size", lambda _: 0)
        monkeypatch.setattr(sizing, "_SMALL_LABEL", 0)
        monkeypatch.setattr("fmmd_spark.objectives.packing.most_picks", lambda _: 400)
    points = random_points(np.random.default_rng(1), metric, 400)
    matrix = distances(points, metric)
    least = np.quantile(matrix[matrix > 0], 0.03) * 1.0001
    result = solve(
        points, metric=metric, min_distance=least, keep=[7], avoid=[points[matrix[7].argmax()]], effort="fast"
    )
    taken = [*result.indices, matrix[7].argmax()]
    assert 7 in result.indices
    assert least <= diversity(matrix, taken) == pytest.approx(result.diversity)
    assert matrix[taken].min(axis=0).max() < least
    assert ("reread" in result.to_dict()["seconds"]) != whole


def test_quotas_bound_it_both_ways():
    labels = ["rare" if x in (14, 15, 55) else "low" if x < 50 else "high" for x in range(101)]
    quotas = Quotas.explicit({"rare": (2, None), "high": (0, 2)})
    result = solve(np.arange(101), labels, min_distance=10, quotas=quotas)
    assert Counter(labels[i] for i in result.indices) == {"rare": 2, "high": 2, "low": 4}
    assert result.diversity >= 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quotas": Quotas.equal()}, "shares out k"),
        ({"min_distance": -1}, "0 or more"),
        ({"keep": [1, 2]}, "closer than min_distance=10"),
        ({"quotas": Quotas.each(12, None)}, "meet the quotas' lower bounds"),
        ({"avoid": np.arange(0, 101, 5)}, "from the rows to avoid"),
        ({"min_distance": 2}, "More than 30 rows are 2 apart"),
    ],
)
def test_refusals(options, message, monkeypatch):
    monkeypatch.setattr(sizing, "MAX_K", 30)
    with pytest.raises(FmmdError, match=message):
        solve(np.arange(101), **{"min_distance": 10} | options)


def test_margins_that_do_not_depend_on_k():
    x = np.arange(101)
    labels, rules = np.column_stack([x % 2, x % 3]), {0: Quotas.each(0, 4), 1: Quotas.each(1, 2)}
    picks = solve(x, labels, min_distance=10, quotas=Quotas.margins(rules)).indices
    assert np.bincount(picks % 3).tolist() == [2, 2, 2] and np.bincount(picks % 2).max() <= 4
    assert np.diff(np.sort(picks)).min() >= 10
    with pytest.raises(FmmdError, match="In the column 1: min_distance leaves k open"):
        solve(x, labels, min_distance=10, quotas=Quotas.margins({0: rules[0]}))


@pytest.mark.parametrize(
    ("points", "options"),
    [
        ([0.1, 0.2, 0.3], {"min_distance": 0.1}),
        ([0.1, 0.2, 0.3], {"min_distance": 0.1, "keep": [1, 2], "avoid": [0.4]}),
        (np.indices((30, 30)).reshape(2, -1).T / 10, {"min_distance": 0.1}),
        (np.indices((150, 150)).reshape(2, -1).T / 10 + 500, {"min_distance": 0.1, "metric": "manhattan"}),
        (np.eye(3), {"min_distance": np.pi / 2, "metric": "cosine"}),
        ([[1, 0], [-1, 0]], {"min_distance": np.pi, "metric": "cosine"}),
        ([[0, x] for x in range(360)], {"min_distance": np.pi / 180 * 6371.0088, "metric": "haversine"}),
        ([{1, 2, 3}, {1, 2}], {"min_distance": 1 / 3, "metric": "jaccard"}),
    ],
)
@expected.one_wide_feature
def test_rows_that_are_exactly_the_distance_apart_all_fit(points, options):
    result = solve(points, **options)
    assert len(result.indices) == len(points)
    assert result.upper_bound >= result.diversity >= options["min_distance"]
    further = {"min_distance": options["min_distance"] * (1 + 1e-8), "keep": [], "avoid": None, "effort": "fast"}
    assert len(solve(points[:500], **options | further).indices) < len(points[:500])


def test_cannot_is_said_only_with_a_proof():
    options = {"quotas": Quotas.each(1, None), "effort": "fast"}
    assert sorted(solve([4, 15, 15, 2], [2, 2, 3, 3], min_distance=13, **options).indices) == [1, 3]
    with pytest.raises(FmmdError, match="cannot be met"):
        solve([4, 15, 15, 2], [2, 2, 3, 3], min_distance=14, **options)
    points = np.random.default_rng(0).normal(size=(7_000, 12))
    with pytest.raises(FmmdError, match="No rows were found .* though there may be some. .* effort='thorough'"):
        solve(points, quotas=Quotas.each(200, None), min_distance=6, effort="fast")


@pytest.mark.parametrize("seed", range(8))
def test_very_many_picks_come_from_one_read_and_one_list_of_pairs(seed):
    rng = np.random.default_rng(seed)
    flat, labels = rng.random((9000, 2)), rng.integers(3, size=9000)
    points = flat if seed % 2 else flat @ np.linalg.qr(rng.normal(size=(20, 2)))[0].T
    scores = rng.random(9000) if seed % 4 < 2 else None
    quotas = Quotas.explicit({0: (0, 300), 1: (1700, None)}) if seed >= 4 else None
    options = {"min_distance": 0.01, "quotas": quotas, "score": scores, "effort": "fast"}
    result = solve(points, labels, keep=[5], avoid=points[100:150], **options)
    picks, tree = result.indices, cKDTree(flat[[*result.indices, *range(100, 150)]])
    assert 5 in picks and 0.01 <= result.diversity == pytest.approx(tree.query(flat[picks], 2)[0][:, 1].min())
    assert result.diversity < result.upper_bound and "reread" not in result.to_dict()["seconds"]
    assert tree.query(flat[labels > 0 if quotas else labels >= 0])[0].max() < 0.01
    if quotas:
        assert result.counts[0] <= 300 and result.counts[1] >= 1700
    elif scores is not None:
        rivals = np.append(np.where(picks == 5, 1, scores[picks]), np.ones(50))
        assert all(
            rivals[near].max() >= own for near, own in zip(tree.query_ball_point(flat, 0.01), scores, strict=True)
        )
