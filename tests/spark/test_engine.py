import functools
import gc
import operator
import os

import numpy as np
import pyspark
import pytest
from scipy.spatial import cKDTree

from fmmd_spark import FmmdError, select
from fmmd_spark.core.engine import Keyed, in_turn
from fmmd_spark.dataframe import table as table
from fmmd_spark.spark import engine, shipping
from fmmd_spark.spark.shape import Shape
from fmmd_spark.spark.workspace import workspace_in_session


def test_no_merge_takes_the_pieces_of_many_partitions(spark, monkeypatch):
    monkeypatch.setattr(engine, "FAN_IN", 3)
    # Workers cannot import this module, so the scan and the merge are put together from built-in functions.
    scan, merge = functools.partial(map, operator.attrgetter("num_rows")), functools.partial(zip)
    frame = spark.range(10, numPartitions=10)
    monkeypatch.setattr(Shape, "partitions", 10)
    pieces = engine.scan_and_merge(frame, scan, merge, Shape(frame))
    assert pieces == [((1,),)] * 10  # each has been through two levels


@pytest.mark.connect
@pytest.mark.oldest
def test_large_items_go_in_several_jobs_and_one_too_large_stays_here(spark, monkeypatch):
    monkeypatch.setattr(engine, "_MOST_SENT", 1_000)
    items = [os.getpid, os.getpid, functools.partial(str.count, "x" * 2_000, "x"), os.getpid, os.getpid]
    results = engine.in_tasks(spark, operator.call, items)
    assert results[2] == 2_000 and len(results) == 5 and os.getpid() not in results


def test_a_worker_s_modules_are_spared_the_garbage_collection_after_each_task(spark):
    assert min(engine.in_tasks(spark, operator.call, [gc.get_freeze_count] * 2)) > 10_000


@pytest.mark.only_on("local", "cluster")
@pytest.mark.skipif(pyspark.__version__ < "4", reason="Spark 3.5 cannot be told where to keep a checkpoint")
def test_materialised_records_take_none_of_the_heap(spark):
    workspace = workspace_in_session(spark)
    records = engine.SparkDataset(workspace, spark.range(1)).with_items([Keyed(0, np.arange(2**20))]).materialise()
    number = records.frame._jdf.queryExecution().analyzed().rdd().id()
    level = spark._jsc.getPersistentRDDs()[number].getStorageLevel()
    assert level.useDisk() and not level.useMemory()
    assert records.collect()[0].item[-1] == 2**20 - 1
    workspace.release()


def test_very_many_picks_are_the_same_in_tasks_as_on_the_driver(spark, monkeypatch):
    frame = spark.range(66_000, numPartitions=2).selectExpr("id", "id % 6 AS label", "rand(1) AS x", "randn(2) AS y")
    run, sent = functools.partial(select, frame, 0.16, ["x", "y"], "label", id_col="id"), []
    monkeypatch.setattr(table, "in_tasks", lambda *given: sent.append(given[2]) or engine.in_tasks(*given))
    result = run()
    monkeypatch.setattr(table, "in_tasks", lambda _, *given: in_turn(*given))
    assert run().to_dict()["ids"] == result.to_dict()["ids"] and len(sent) >= 3  # the coreset, the guesses, the graph
    points = np.array([(row.x, row.y) for row in result.rows.collect()])
    assert len(points) == 10_560 and cKDTree(points).query(points, 2)[0][:, 1].min() == pytest.approx(result.diversity)
    assert result.upper_bound > result.diversity > 1.05 * result.to_dict()["farthest_first_diversity"]


@pytest.fixture
def own_session(spark):
    """The server copies a session's artifacts for each Delta write, so large ones must not stay in the shared one."""
    session = type(spark).builder.remote(os.environ["SPARK_REMOTE"]).create()
    yield session
    session.stop()


@pytest.mark.only_on("connect")
@pytest.mark.connect
def test_coreset_picks_and_rows_to_avoid_are_larger_than_a_message(own_session):
    spark = own_session
    df = spark.range(140, numPartitions=1).selectExpr("id", "repeat(sha2(string(id), 256), 16384) AS text")
    result = select(df, 135, "id")
    sizes = result.rows.selectExpr("count(DISTINCT id)", "sum(length(text))").first()
    assert tuple(sizes) == (135, 135 * 2**20)

    wide = spark.range(18_000, numPartitions=1).selectExpr("array_repeat(double(id), 1000) AS v")
    few = spark.range(3).selectExpr("array_repeat(double(-id), 1000) AS v")
    assert select(few, 1, "v", avoid=wide).diversity == pytest.approx(2 * np.sqrt(1000))


@pytest.mark.only_on("connect")
@pytest.mark.connect
def test_an_artifact_that_workers_cannot_see_is_named(spark, people, monkeypatch, caplog):
    monkeypatch.setattr(shipping, "most_bytes_in_plan", lambda _: 0)
    monkeypatch.setattr(spark, "addArtifacts", lambda *_, **__: None)
    with pytest.raises(FmmdError, match="cannot see this session's artifacts.*classic compute"):
        select(people, 2, "x")
    assert engine.in_tasks(spark, abs, [-1, -2]) == [1, 2] and "so the driver does it" in caplog.text
