"""`fmmd demo`: the whole job on a synthetic table of the US Census sample's shape."""

import tempfile

from pyspark.sql import DataFrame, SparkSession

from fmmd_spark.core.stages import Stages
from fmmd_spark.io.delta.history import RUN_ID
from fmmd_spark.io.locations import Location
from fmmd_spark.job import config
from fmmd_spark.job.run import run_job
from fmmd_spark.spark.session import get_spark

FEATURES = [f"f{i:02}" for i in range(25)]


def synthetic_census(spark: SparkSession, rows: int) -> DataFrame:
    """25 skewed, correlated small integers and 14 uneven labels (sex by age band). The same on every machine."""
    traits = [f"rand({100 * (i + 1)}) AS trait{i}" for i in range(3)]
    people = spark.range(rows, numPartitions=rows // 310_000 + 1).selectExpr("id", *traits)
    features = [
        f"CAST({3 + i * 5 % 11} * pow(0.7D * rand({1000 * (i + 1)}) + 0.3D * trait{i % 3}, {1 + i % 2}) AS INT) "
        f"AS {name}"
        for i, name in enumerate(FEATURES)
    ]
    labels = ["IF(rand(500) < 0.52, 'female', 'male') AS sex", "CAST(7 * pow(trait0, 1.4) AS INT) AS age_band"]
    return people.selectExpr("id", *labels, *features)


def demo(rows: int, output: str) -> None:
    spark = get_spark(catalog=Location.of(output).is_table)
    with tempfile.TemporaryDirectory() as folder:
        with Stages()("demo", f"generating {rows:,} synthetic rows"):
            synthetic_census(spark, rows).write.parquet(f"{folder}/census")
        job = {"input": f"{folder}/census", "k": 20, "features": FEATURES, "labels": ["sex", "age_band"]}
        result, _ = run_job(*config.load(None, job | {"id_col": "id", "output": output, "run_id": "demo"}))
    print(f"{result.summary()}\n\nRead back from the Delta table {output}, with 5 of the 25 features:")
    stored = Location.of(output).delta(spark).where(f"{RUN_ID} = 'demo'").orderBy("fmmd_rank")
    stored.select("fmmd_rank", "id", "sex", "age_band", *FEATURES[:5], "fmmd_nearest_distance").show()
