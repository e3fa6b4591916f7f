"""The tables that `thin` of commit 579f077 wrote open whole and take new runs."""

import shutil
from pathlib import Path

import pytest

from fmmd_spark import thin


@pytest.mark.oldest
def test_a_redone_run_leaves_the_other_kept_and_dropped_rows_unchanged(spark, tmp_path):
    shutil.copytree(Path(__file__).with_name("thinned"), tmp_path, dirs_exist_ok=True)
    kept, runs, dropped = (str(tmp_path / name) for name in ("kept", "runs", "dropped"))

    def stored(path, *columns):
        return sorted(map(tuple, spark.read.format("delta").load(path).select("fmmd_run_id", *columns).collect()))

    rows = spark.range(20, 22, numPartitions=1).selectExpr("id", "double(id) AS x")
    thin(rows, "x", min_distance=2, score="id", id_col="id").write(kept, "2026-12-21", runs, dropped)

    old, new = "2026-12-14", "2026-12-21"
    assert stored(kept, "id", "x") == [(old, 1, 1), (old, 3, 3), (new, 21, 21)]
    duplicates = stored(dropped, "id", "x", "fmmd_distance", "fmmd_duplicate_of")
    assert duplicates == [(old, 0, 0, 1, 1), (old, 2, 2, 1, 3), (new, 20, 20, 1, 21)]
    assert stored(runs, "format_version", "k", "min_distance", "missed") == [(old, 1, 2, 1.5, 0), (new, 1, 1, 2, 0)]
    assert stored(runs, "dropped_rows", "thinned_rows") == [(old, 0, None), (new, 0, 1)]
    marks = spark.read.format("delta").load(dropped).schema["fmmd_run_id"].metadata
    assert marks.items() >= {("fmmd_table", "dropped rows"), ("fmmd_format", 1)}
