"""Picks are made once. The rows, the figures and what is stored all describe those."""

import gc
import os
import uuid

import pytest
from scipy.spatial.distance import pdist

from fmmd_spark import FmmdError, select_each


@pytest.fixture(params=["as it is", "scratch", "no cache"])
def where(request, function, tmp_path):
    """The options for each way to keep picks."""
    if request.param == "as it is":
        return {}
    if not function.takes_scratch or (request.param == "no cache" and function.needs_scratch):
        pytest.skip("it has no such way")
    request.getfixturevalue("no_cache")
    return {"scratch": tmp_path / "scratch"} if request.param == "scratch" else {}


def line(spark, first, end):
    return spark.range(first, end, numPartitions=1).selectExpr("id", "'one' AS g", "CAST(id * id AS DOUBLE) AS x")


def delta(spark, path):
    return spark.read.format("delta").load(str(path))


def ids(frame):
    return sorted(row.id for row in frame.collect())


def test_writes_to_the_input_and_to_the_rows_to_avoid_change_nothing(spark, function, where, tmp_path):
    source, out, runs = (str(tmp_path / name) for name in ("in", "out", "runs"))
    line(spark, 0, 20).write.format("delta").save(source)
    function(source, k=0.1, features="x", **where).write(out, "first")
    result = function(delta(spark, source), k=0.15, features="x", avoid=delta(spark, out), **where)
    shown = ids(result.rows)
    line(spark, 20, 40).write.format("delta").mode("append").save(source)
    result.write(out, "second", runs)

    stored, (run,) = ids(delta(spark, out).where("fmmd_run_id = 'second'")), delta(spark, runs).collect()
    assert ids(result.rows) == stored and run.k == result.to_dict()["k"] == len(stored)
    assert run.diversity == result.to_dict()[function.least_distance] and not result.to_dict()["warnings"]
    assert stored == shown


def test_an_input_that_differs_every_time_gives_one_set_of_picks(spark, function, where, tmp_path):
    def shuffled(batches):
        import numpy as np
        import pyarrow as pa

        for batch in batches:
            x = np.random.default_rng().random(batch.num_rows)
            yield pa.RecordBatch.from_arrays([batch["id"], batch["g"], pa.array(x)], ["id", "g", "x"])

    source = line(spark, 0, 30)
    result = function(source.mapInArrow(shuffled, source.schema), k=4, features="x", **where)
    result.write(tmp_path / "out", runs=tmp_path / "runs")
    stored, (run,) = (
        sorted(row.x for row in delta(spark, tmp_path / "out").collect()),
        delta(spark, tmp_path / "runs").collect(),
    )
    assert sorted(row.x for row in result.rows.collect()) == stored and len(stored) == run.k == 4
    assert sorted(result.ranked.collect()) == sorted(delta(spark, tmp_path / "out").drop("fmmd_run_id").collect())
    assert (
        run.diversity == result.to_dict()[function.least_distance] == pytest.approx(pdist([[x] for x in stored]).min())
    )
    assert run.upper_bound is None or run.upper_bound >= run.diversity


@pytest.mark.connect
@pytest.mark.cluster
def test_rows_outlive_their_result_and_their_input(spark, function, can_cache, tmp_path):
    line(spark, 0, 9).write.parquet(str(tmp_path / "in"))
    options = {"scratch": tmp_path / "scratch"} if function.takes_scratch and not can_cache else {}
    rows = function(tmp_path / "in", k=2, features="x", **options).rows
    gc.collect()
    line(spark, 50, 59).write.parquet(str(tmp_path / "in"), mode="overwrite")
    assert len(set(ids(rows)) & set(range(9))) == 2


@pytest.mark.parametrize("kind", ["folder", "schema"])
def test_release_removes_what_the_run_made_and_nothing_else(spark, function, no_cache, tmp_path, kind):
    if not function.takes_scratch:
        pytest.skip("it has no working tables")
    scratch = str(tmp_path / "scratch [1]") if kind == "folder" else f"scratch_{uuid.uuid4().hex}"
    if kind == "folder":
        spark.range(1).write.parquet(f"{scratch}/theirs")
    else:
        spark.sql(f"CREATE SCHEMA {scratch}")
        spark.range(1).write.saveAsTable(f"{scratch}.theirs")

    def found():
        if kind == "folder":
            return os.listdir(scratch)
        # Spark 3.5 lists the session's views too, and does not mark them as temporary.
        return [row.tableName for row in spark.sql(f"SHOW TABLES IN {scratch}").collect() if row.namespace == scratch]

    odd = ["NULL AS nothing", "named_struct('a b', id, 'A B', 1) AS twice", "map(id, 'm') AS `a map`"]
    source = line(spark, 0, 9).selectExpr("*", *odd)
    with function(source, k=2, features="x", scratch=scratch) as result:
        whole = result.rows.select(source.columns).collect()
        assert len(whole) == 2 and whole == [source.collect()[row.id] for row in whole]
        assert len(found()) > 1
    assert found() == ["theirs"] and "2 of 9 rows" in result.summary()
    with pytest.raises(FmmdError, match="has been released"):
        result.rows.collect()

    with pytest.raises(FmmdError, match="Feature 'x' is null"):
        function(source.selectExpr("g", "nullif(x, 4) AS x"), k=2, features="x", scratch=scratch).summary()
    assert found() == ["theirs"]


def test_a_job_leaves_nothing_in_scratch_and_refuses_one_that_would_do_harm(spark, job, no_cache, tmp_path):
    if not job.takes_scratch:
        pytest.skip("it has no working tables")
    source = str(tmp_path / "in")
    line(spark, 0, 9).write.parquet(source)
    assert job(source, k=2, features="x", scratch=str(tmp_path / "scratch"))["k"] == 2
    assert os.listdir(tmp_path / "scratch") == []
    with pytest.raises(FmmdError, match="is the input, or overlaps it"):
        job(source, k=2, features="x", scratch=f"{source}/scratch")
    with pytest.raises(FmmdError, match="the schema nowhere, which does not exist"):
        job(source, k=2, features="x", scratch="nowhere")


def test_picks_that_can_be_kept_nowhere_are_refused(spark, no_cache, monkeypatch, tmp_path):
    monkeypatch.setattr("fmmd_spark.spark.local_rows._MOST_ON_DRIVER", 100)
    with pytest.raises(FmmdError, match="too much for the driver.*Give scratch"):
        select_each(line(spark, 0, 9), "g", 2, "x").write(tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.connect
def test_release_frees_the_executors_tables_while_their_frames_are_still_held(spark, can_cache):
    if not can_cache:
        pytest.skip("it has no such tables")
    with select_each(line(spark, 0, 9), "g", 2, "x") as result:
        rows = result.rows
    with pytest.raises(Exception, match="CHECKPOINT_RDD_BLOCK_ID_NOT_FOUND|Checkpoint block|No DataFrame with id"):
        rows.collect()
