import math

import pytest
from pyspark.sql import functions as F

from fmmd_spark.spark.shape import Shape


@pytest.mark.only_on("local", "cluster")
@pytest.mark.oldest
def test_a_plan_is_judged_by_its_operators_and_not_by_its_names_and_texts(spark, tmp_path):
    table = spark.range(200_000, numPartitions=2).selectExpr("id", "rand(1) AS `MapInArrow Join`")
    table.write.parquet(str(tmp_path / "p"))
    table.limit(5).write.csv(str(tmp_path / "c"))
    plain, text = spark.read.parquet(str(tmp_path / "p")), spark.read.csv(str(tmp_path / "c"))
    with_udf = plain.withColumn("y", F.pandas_udf(lambda x: x, "long")("id"))

    stored = sum(path.stat().st_size for path in tmp_path.glob("p/*.parquet"))
    assert Shape(plain).size == pytest.approx(stored, rel=0.05) and Shape(plain.join(plain, "id")).size == math.inf
    assert [Shape(df).is_cheap for df in (plain, text, with_udf.select("id"), with_udf)] == [True, False, True, False]
    assert Shape(plain.where("id > 5").dropna()).is_repeatable
    fickle = [plain.where("rand() < 0.5"), plain.where("id < unix_seconds(now())"), plain.limit(9), with_udf]
    assert [Shape(df).is_repeatable for df in fickle] == [False] * 4
    assert [Shape(df).has_join for df in (plain, plain.subtract(plain.limit(3)))] == [False, True]
    assert [Shape(df).may_have_arrow_udf for df in (plain, with_udf)] == [False, True]


@pytest.mark.only_on("connect")
@pytest.mark.connect
def test_without_a_plan_nothing_is_taken_for_certain(spark, tmp_path):
    spark.range(30, numPartitions=3).write.parquet(str(tmp_path / "p"))
    shape = Shape(spark.read.parquet(str(tmp_path / "p")))
    assert (shape.partitions, shape.has_join, shape.may_have_arrow_udf) == (3, None, True)
    assert not (shape.is_cheap or shape.is_repeatable or shape.is_small or shape.has_at_most(8))
