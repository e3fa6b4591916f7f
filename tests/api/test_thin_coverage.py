import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from fmmd_spark import select, thin
from fmmd_spark.job.cli import main


def table_of(rows):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"id": range(rows), "x": rng.normal(size=rows), "y": rng.normal(size=rows)})
    return table.assign(kind=rng.choice(["a", "b"], rows, p=[0.8, 0.2]), w=rng.integers(1, 9, rows) / 2)


@pytest.mark.connect
@pytest.mark.oldest
@pytest.mark.parametrize("shared", [2**23, 1], ids=["few picks", "many picks"])
def test_the_weights_and_the_coverage_are_those_of_the_dropped_rows(spark, tmp_path, monkeypatch, shared):
    monkeypatch.setattr("fmmd_spark.cells.covering._SHARED_VALUES", shared)
    table, avoid = table_of(3_000), pd.DataFrame({"id": [-1], "x": [0.0], "y": [0.0]})
    options = {"objective": "coverage", "cover": "own", "row_weight": "w", "id_col": "id", "avoid": avoid}
    with thin(table, ["x", "y"], "kind", k=0.1, scratch=tmp_path, **options) as result:
        kept, dropped = result.ranked.toPandas().set_index("id"), result.dropped.toPandas()
    assert list(kept) == ["x", "y", "kind", "w", "fmmd_weight"] and (len(kept), len(dropped)) == (300, 2_700)
    keepers = pd.concat([kept, avoid.set_index("id")]).loc[dropped.fmmd_duplicate_of]
    true = np.hypot(keepers.x.to_numpy() - dropped.x, keepers.y.to_numpy() - dropped.y)
    assert dropped.fmmd_distance.tolist() == pytest.approx(true.tolist())
    assert result.coverage == pytest.approx((true * dropped.w).sum() / table.w.sum())
    assert dropped.fmmd_duplicate_in.notna().any() and f"Coverage      {result.coverage:.5g}" in result.summary()
    weights = kept.w + dropped.groupby("fmmd_duplicate_of").w.sum().reindex(kept.index, fill_value=0)
    assert kept.fmmd_weight.tolist() == weights.tolist()


def test_a_job_stores_the_weights_and_the_coverage(spark, tmp_path):
    table_of(50).to_parquet(tmp_path / "in.parquet")
    job = ["thin", "--input", str(tmp_path / "in.parquet"), "--features", "x,y", "--k", "5", "--objective", "coverage"]
    assert main([*job, "--output", str(tmp_path / "out"), "--require", "coverage < 1"]) == 0
    weights = [row.fmmd_weight for row in spark.read.format("delta").load(str(tmp_path / "out")).collect()]
    assert (len(weights), sum(weights), type(weights[0])) == (5, 50, int)


def test_select_takes_many_picks_from_the_whole_table(spark, monkeypatch):
    monkeypatch.setattr("fmmd_spark.scan.sizing.DRIVER_VALUES", 20_000)
    monkeypatch.setattr("fmmd_spark.scan.plan.TASK_VALUES", 10_000)
    table = table_of(8_000)
    result = select(table, 800, ["x", "y"], "kind", objective="coverage", id_col="id", keep=[3], exclude=range(4, 900))
    picks, points = result.rows.toPandas(), table[["x", "y"]].to_numpy()
    assert picks.equals(table.loc[picks.id].reset_index(drop=True)) and picks.id[picks.id < 900].max() == 3
    assert result.coverage == pytest.approx(cdist(points, points[picks.id]).min(axis=1).mean())
    assert result.coverage < 0.8 * cdist(points, points[:800]).min(axis=1).mean() and sum(result.weights) == 8_000
    assert "fetch" in result.to_dict()["seconds"] and "cells" in result.to_dict()["seconds"]
