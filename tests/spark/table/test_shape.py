import math

import pytest
from pyspark.sql import functions as F

from fmmd_spark.spark.table.shape import has_arrow_udf, has_join, shape_of


@pytest.mark.connect
@pytest.mark.oldest
def test_a_plan_is_judged_by_its_operators_and_not_by_its_names_and_texts(spark, tmp_path):
    table = spark.range(200_000, numPartitions=2).selectExpr("id", "rand(1) AS `MapInArrow Join`")
    table.write.parquet(str(tmp_path / "p"))
    table.limit(5).write.csv(str(tmp_path / "c"))
    plain, text = spark.read.parquet(str(tmp_path / "p")), spark.read.csv(str(tmp_path / "c"))
    with_udf = plain.withColumn("y", F.pandas_udf(lambda x: x, "long")("id"))

    def of(df):
        return shape_of(df, df.select(df.columns[0]))

    stored = sum(path.stat().st_size for path in tmp_path.glob("p/*.parquet"))
    assert of(plain).size == pytest.approx(stored, rel=0.05) and of(plain.join(plain, "id")).size == math.inf
    assert [of(df).dear for df in (plain, text, with_udf)] == [False, True, False]
    assert shape_of(with_udf, with_udf.select("y")).dear
    assert of(plain.where("id > 5").dropna()).repeatable
    fickle = [plain.where("rand() < 0.5"), plain.where("id < unix_seconds(now())"), plain.limit(9), with_udf]
    assert [of(df).repeatable for df in fickle] == [False] * 4
    assert [has_join(df) for df in (plain, plain.subtract(plain.limit(3)))] == [False, True]
    assert [has_arrow_udf(df) for df in (plain, with_udf)] == [False, True]
