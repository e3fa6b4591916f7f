"""Any DataFrame, at the cost of one read."""

import threading

import numpy as np
import pandas as pd
import pytest
from pyspark.sql import functions as F

from fmmd_spark import FmmdError, Quotas, select
from fmmd_spark.dataframe import whole_rows
from fmmd_spark.spark import engine, shape
from tests import expected
from tests.oracles import distances, diversity

FICKLE = {
    "sample": lambda df: df.sample(0.7, 3),
    "limit": lambda df: df.limit(20_000),
    "dropDuplicates": lambda df: df.dropDuplicates(["pair"]),
    "generated id": lambda df: df.withColumn("id", F.monotonically_increasing_id()),
    "clock": lambda df: df.withColumn("y", F.col("y") + F.unix_micros(F.current_timestamp()) % 1000),
}


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.connect, pytest.mark.oldest] * (name == "sample")) for name in FICKLE],
)
def test_a_query_that_differs_each_time_gives_rows_of_one_evaluation(spark, name):
    base = spark.range(30_000).selectExpr(
        "id", "id AS own", "id DIV 2 AS pair", "id % 3 AS g", "sin(id) AS x", "cos(7 * id) AS y"
    )
    df = FICKLE[name](base.repartition(7))
    result = select(df, 6, ["x", "y"], "g", id_col="id", quotas=Quotas.each(2, 2), effort="fast")
    rows = result.rows.collect()
    assert len({row.own for row in rows}) == 6 and sorted(row.g for row in rows) == [0, 0, 1, 1, 2, 2]
    assert [row.x for row in rows] == pytest.approx(np.sin([row.own for row in rows]))
    assert result.upper_bound >= result.diversity == diversity(distances([(row.x, row.y) for row in rows]), range(6))
    assert [row.id for row in rows] == result.to_dict()["ids"]


@pytest.mark.parametrize("vectorised", [False, True])
def test_a_udf_feature_is_evaluated_once(spark, vectorised, tmp_path):
    log = str(tmp_path / "calls")

    def embed(ids):
        with open(log, "a") as file:
            file.write("x" * np.size(ids))
        return ids * 2.0

    udf = F.pandas_udf(embed, "double") if vectorised else F.udf(embed, "double", useArrow=False)
    df = spark.range(500, numPartitions=2).withColumn("g", F.col("id") % 2).withColumn("x", udf("id"))
    result = select(df, 4, ["x", "id"], "g", scale="standard", quotas=Quotas.each(2, 2), effort="thorough", certify=1)
    assert all(row.x == 2 * row.id for row in result.rows.collect())
    assert (tmp_path / "calls").stat().st_size == 500


@pytest.mark.only_on("local", "cluster")
def test_a_hundred_rows_take_two_jobs_and_assign_none(spark):
    df = spark.createDataFrame([(i, i % 2, i * i % 97) for i in range(100)], "id long, g int, x int")
    select(df, 1, "x")  # a session's first run has one more, to see if the workers have the package
    context = spark.sparkContext
    context.setJobGroup("hundred", "")
    try:
        result = select(df, 4, "x", "g", id_col="id", scale="standard")
        assert len(result.rows.collect()) == 4
        result.assign(df)
    finally:
        context.setLocalProperty("spark.jobGroup.id", None)
    assert len(context.statusTracker().getJobIdsForGroup("hundred")) == 2


@pytest.mark.oldest
def test_repeated_names_under_a_filter_on_forty_columns(spark):
    """A filter of ours above the renamed columns would make Spark infer 2^40 constraints."""
    names = [f"f{i}" for i in range(40)]
    df = spark.createDataFrame([(i, *[i if i < 19 else None] * 40) for i in range(20)], ["id", *names]).dropna()
    df = df.select("*", F.lit(1).alias("twin"), F.lit(2).alias("twin"))
    result = select(df, 2, names, id_col="id", keep=[0], quotas=Quotas.each(0, 2))
    assert sorted((row[0], *row[-2:]) for row in result.rows.collect()) == [(0, 1, 2), (18, 1, 2)]


@pytest.mark.parametrize("id_col", ["id", None])
@expected.equal_picks
@pytest.mark.only_on("local", "cluster")  # Connect shows no plan, so a frame is never known to be fixed
def test_wide_columns_of_large_fixed_files_are_fetched_afterwards(spark, id_col, tmp_path, monkeypatch):
    path = str(tmp_path / "in")
    spark.range(9_000).selectExpr(
        "id", "id % 3 AS x", "concat_ws('', array_repeat(sha2(string(id), 512), 1), sha2(string(-id), 512)) AS text"
    ).write.parquet(path)
    monkeypatch.setattr(whole_rows, "_WORTH_A_FETCH", 0)
    fetches, fetch = [], whole_rows.Finder.fetch
    monkeypatch.setattr(whole_rows.Finder, "fetch", lambda *given: fetches.append(1) or fetch(*given))
    df = spark.read.parquet(path)
    rows = select(df.where("id > 5"), 5, "x", id_col=id_col).rows.collect()
    assert len(set(rows)) == 5 and set(rows) <= set(df.collect())
    select(df.where("rand() < 0.5"), 2, "x", id_col=id_col)
    assert len(fetches) == 1


@pytest.mark.connect
@pytest.mark.oldest
def test_assign_uses_the_scaling_of_the_run(people):
    result = select(people, 4, ["x", "y"], scale="standard")
    table, picks = people.toPandas(), result.rows.toPandas()
    other = people.selectExpr("id", "2 * y AS y", "IF(id = 3, NULL, x) AS x", "0 AS fmmd_pick")
    found = result.assign(other).orderBy("id").toPandas()
    assert list(found.columns) == ["id", "y", "x", "fmmd_pick", "fmmd_pick_distance"]
    valid, spread = found.drop(index=3), table[["x", "y"]].std(ddof=0)
    matrix = distances(pd.concat([picks[["x", "y"]], valid[["x", "y"]]]) / spread)[4:, :4]
    assert valid.fmmd_pick.tolist() == (matrix.argmin(axis=1) + 1).tolist()
    assert valid.fmmd_pick_distance.tolist() == pytest.approx(matrix.min(axis=1))
    assert found.iloc[3, 3:].isna().all()
    with pytest.raises(FmmdError, match="'y', which is not in the input"):
        result.assign(people.drop("y"))


@pytest.fixture
def collected(monkeypatch):
    """The summaries that reach the driver."""
    found, collect = [], engine._collect
    monkeypatch.setattr(engine, "_collect", lambda chunks: found.extend(collect(chunks)) or found)
    return found


def test_a_table_is_kept_whole_only_if_its_other_columns_are_small_too(spark, collected):
    df = spark.range(30_000, numPartitions=1).selectExpr("id", "repeat(sha2(string(id), 256), 160) AS text")
    first, second = select(df, 2, "id", effort="fast").rows.collect()
    assert len(first.text) == len(second.text) == 10_240 and abs(first.id - second.id) > 29_990
    if spark.version >= "4":  # on Spark 3.5 the picks fall just short of the ends
        assert {first.id, second.id} == {0, 29_999}
    assert sum(summary.raw.extras.nbytes for summary in collected) < 110e6


MISLEADING = {
    "subquery": "SELECT id FROM many WHERE id >= (SELECT min(id) FROM range(5))",
    "cross join": "SELECT /*+ SHUFFLE_REPLICATE_NL(a) */ 1000 * a.id + b.id AS id FROM range(0, 900, 1, 4) a, "
    "range(0, 1000, 1, 3) b",
    "union with a limit": "SELECT id FROM many UNION ALL (SELECT id FROM range(9) LIMIT 5)",
    "a hidden plan": "SELECT id FROM many",
}


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.connect, pytest.mark.oldest] * ("hidden" in name)) for name in MISLEADING],
)
def test_what_reaches_the_driver_is_bounded_whatever_the_plan_says(spark, name, collected, monkeypatch):
    if "hidden" in name:
        monkeypatch.setattr(shape, "query_execution", lambda _: None)
    spark.range(900_000, numPartitions=12).createOrReplaceTempView("many")
    assert select(spark.sql(MISLEADING[name]), 2, "id", effort="fast").diversity > 899_000
    assert len(collected) <= engine.FAN_IN + 1 and sum(len(summary.raw) for summary in collected) < 300_000


@pytest.mark.only_on("local", "cluster")
def test_a_lambda_over_parquet_neither_hangs_nor_passes_as_repeatable(spark, tmp_path, request):
    spark.range(150_000).selectExpr("id", "rand(1) AS x").write.parquet(str(tmp_path / "in"))
    plain = spark.read.parquet(str(tmp_path / "in"))
    df = plain.withColumn("y", F.udf(lambda x: 2 * x, "double")("x"))
    assert [shape.Shape(one).is_repeatable for one in (plain, df)] == [True, False]

    name = "spark.sql.execution.arrow.pythonUDF.columnarInput.enabled"
    spark.conf.set(name, "true")  # as in a session that is not ours
    request.addfinalizer(lambda: spark.conf.set(name, "false"))
    watchdog = threading.Timer(120, spark.sparkContext.cancelAllJobs)
    watchdog.start()
    request.addfinalizer(watchdog.cancel)
    assert [row.y / row.x for row in select(df, 2, "y", effort="fast").rows.collect()] == [2, 2]
    assert spark.conf.get(name) == "true"
