"""How `thinned/` was made: run with the package of commit 579f077, in an empty working directory.

Catalog names keep every path of the machine out of the tables.
"""

import shutil
import sys

from fmmd_spark import get_spark, thin

spark = get_spark()
for run_id, first in [("2026-12-14", 0), ("2026-12-21", 10)]:
    rows = spark.range(first, first + 4, numPartitions=1).selectExpr("id", "double(id) AS x")
    thin(rows, "x", min_distance=1.5, score="id", id_col="id").write("kept", run_id, "runs", "dropped")
shutil.copytree("spark-warehouse", sys.argv[1], ignore=shutil.ignore_patterns(".*"))
