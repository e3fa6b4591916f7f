"""What only Spark Connect has."""

import os
import subprocess
import sys

import pyspark
import pytest

THIN_CLIENT = """
import sys
sys.modules.update(py4j=None, delta=None)
import pyspark
from fmmd_spark.job.cli import main
assert not hasattr(pyspark, "SparkContext")
sys.exit(main("run --input in.csv --k 2 --features x --output out/picks --avoid out/picks".split()))
"""


@pytest.mark.connect
@pytest.mark.only_on("connect")
def test_a_job_runs_with_only_pyspark_client(spark, tmp_path):
    install = ["install", "--quiet", "--no-deps", "--target", tmp_path / "client"]
    subprocess.run([sys.executable, "-m", "pip", *install, f"pyspark-client=={pyspark.__version__}"], check=True)
    (tmp_path / "in.csv").write_text("x\n1\n2\n7\n")
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "client")}
    (tmp_path / "job.py").write_text(THIN_CLIENT)
    command = [sys.executable, "job.py"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0 and "6, optimal" in done.stdout, done.stdout + done.stderr[-3000:]
