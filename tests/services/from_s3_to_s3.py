"""Run by spark-submit: each function from a table on S3 to another. It prints the ids that were stored."""

import json
import os
from pathlib import Path

import pyarrow as pa

import fmmd_spark
from fmmd_spark import Quotas, get_spark, select, select_each, thin

spark, people, options = get_spark(), "s3a://lake/people", {"features": ["x", "y"], "id_col": "id"}
DRIVERS_FILES = [__file__, fmmd_spark.__file__, str(Path.cwd())]


def seen(batches):
    for _ in batches:
        yield pa.RecordBatch.from_pydict({"path": pa.array(filter(os.path.exists, DRIVERS_FILES), pa.string())})


def stored(name):
    return spark.read.format("delta").load(f"s3a://lake/{name}")


select(people, 6, labels="team", quotas=Quotas.equal(), **options).write("s3a://lake/select", runs="s3a://lake/runs")
with select_each(people, "team", 4, **options) as by_team:
    by_team.write("s3a://lake/select_each")
with thin(people, min_distance=0.005, scratch="s3a://lake/work", **options) as thinned:
    thinned.write("s3a://lake/thin", dropped="s3a://lake/dropped")

found = {name: [row.id for row in stored(name).collect()] for name in ("select", "select_each", "thin", "dropped")}
found["diversity"] = stored("runs").first().diversity
found["seen_by_workers"] = spark.range(8, numPartitions=8).mapInArrow(seen, "path string").collect()
print(json.dumps(found))
