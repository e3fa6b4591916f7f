"""Tables large enough for a default `thin` to split its work, on Spark and with no limit patched."""

import logging

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree

from fmmd_spark import thin


@pytest.fixture
def progress(caplog):
    caplog.set_level(logging.INFO, "fmmd_spark")
    return caplog


def test_more_pairs_than_a_task_holds_and_a_clump_follow_the_rule(spark, progress):
    rng = np.random.default_rng(0)
    points = np.vstack([rng.random((450_000, 2)), 0.5 + 1e-4 * rng.normal(size=(8_000, 2))])
    table = pd.DataFrame({"id": range(len(points)), "x": points[:, 0], "y": points[:, 1], "s": rng.random(len(points))})
    avoided, distance = rng.random((500, 2)), 0.0045
    avoid = pd.DataFrame(avoided, columns=["x", "y"])
    with thin(table, ["x", "y"], min_distance=distance, score="s", id_col="id", avoid=avoid) as result:
        kept, dropped = result.rows.toPandas(), result.dropped.toPandas()
    assert "clumps:" in progress.text and "after round 1" in progress.text and result.to_dict()["tasks"]["count"] > 1

    # Only one selection has no close pair and a better row near each of the others.
    assert sorted([*kept.id, *dropped.id]) == list(table.id)
    assert not KDTree(points[kept.id]).query_pairs(distance)
    assert KDTree(avoided).query(points[kept.id])[0].min() >= distance
    for_a_row = dropped.fmmd_duplicate_of.notna()
    assert KDTree(avoided).query(points[dropped.id[~for_a_row]])[0].max() < distance
    rows, keepers = dropped.id[for_a_row].to_numpy(), dropped.fmmd_duplicate_of[for_a_row].to_numpy(int)
    assert np.isin(keepers, kept.id).all() and (table.s[keepers].to_numpy() > table.s[rows].to_numpy()).all()
    assert np.linalg.norm(points[rows] - points[keepers], axis=1).max() < distance


def test_many_sets_are_searched_in_bands_and_nearly_all_twins_are_found(spark):
    rng = np.random.default_rng(0)
    sets = rng.integers(10**9, size=(40_000, 20))
    sets[30_000:, :18] = sets[:10_000, :18]
    table = spark.createDataFrame(pd.DataFrame({"id": range(40_000), "v": sets.tolist()}), "id long, v array<long>")
    with thin(table, "v", metric="jaccard", lists="members", max_similarity=0.7, id_col="id") as result:
        dropped = result.dropped.drop("v").toPandas()
    assert not result.to_dict()["exact"] and result.to_dict()["tasks"]["count"] > 1
    assert set(abs(dropped.id - dropped.fmmd_duplicate_of)) == {30_000} and len(dropped) == 40_000 - result.k >= 9_900
    assert dropped.fmmd_distance.tolist() == pytest.approx([4 / 22] * len(dropped))


def test_half_of_a_table_of_several_areas_is_kept_within_the_quotas(spark):
    points = np.random.default_rng(0).random((280_000, 2))
    table = pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "side": points[:, 0] < 0.25})
    with thin(table, ["x", "y"], "side", k=0.5) as result:
        kept = result.rows.toPandas()
    assert len(kept) == 140_000 and 0.2 <= kept.side.mean() <= 0.3 and result.to_dict()["tasks"]["count"] > 1
    nearest = KDTree(kept[["x", "y"]]).query(kept[["x", "y"]], 2)[0][:, 1]
    # The half that has the farthest neighbours is a selection too.
    assert nearest.min() == pytest.approx(result.min_distance)
    assert result.min_distance > 1.3 * np.median(KDTree(points).query(points, 2)[0][:, 1])


def test_a_long_chain_of_scores_fits_the_default_heap(spark):
    result = thin(spark.range(30_000).selectExpr("id", "id AS x"), "x", score="id", min_distance=1000)
    assert sorted(row.id for row in result.rows.collect()) == list(range(999, 30_000, 1000))
