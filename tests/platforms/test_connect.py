"""Through a Spark Connect server in ANSI mode whose Python lacks this package."""

import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import pyspark

THIN_CLIENT = """
import sys
sys.modules.update(py4j=None, delta=None)
import pyspark
from fmmd_spark.job.cli import main
assert not hasattr(pyspark, "SparkContext")
sys.exit(main("run --input in.csv --k 2 --features x --output out/picks --avoid out/picks".split()))
"""


def test_the_portable_tests_pass_and_so_does_a_job_with_only_pyspark_client(submit, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    settings = {
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": port,
        "spark.sql.ansi.enabled": "true",
    }
    main = "org.apache.spark.sql.connect.service.SparkConnectServer"
    server = submit("local[2]", "--class", main, "spark-internal", **settings)
    install = ["install", "--quiet", "--no-deps", "--target", tmp_path / "client"]
    subprocess.run([sys.executable, "-m", "pip", *install, f"pyspark-client=={pyspark.__version__}"], check=True)
    for _ in range(600):
        assert server.poll() is None, (tmp_path / "submit.log").read_text()[-3000:]
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                break
        time.sleep(0.2)

    def python(*arguments, cwd, **more):
        environment = os.environ | {"SPARK_REMOTE": f"sc://127.0.0.1:{port}"} | more
        done = subprocess.run([sys.executable, *arguments], cwd=cwd, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout[-20000:] + done.stderr[-3000:]
        return done.stdout

    (tmp_path / "thin.py").write_text(THIN_CLIENT)
    (tmp_path / "in.csv").write_text("x\n1\n2\n7\n")
    assert "6, optimal" in python("thin.py", cwd=tmp_path, PYTHONPATH=str(tmp_path / "client"))
    portable = ["-m", "portable", "tests/api", "tests/spark", "tests/job", "tests/promises"]
    python("-m", "pytest", "-q", "--tb=short", *portable, cwd=Path(__file__).parents[2])
    assert list(tmp_path.glob("spark-warehouse/panel/_delta_log/*.json")), "the tests did not reach this server"
