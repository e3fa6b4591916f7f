"""The session that the `spark` fixture gives on each `--platform`. Each starts in an empty working directory."""

import os
import subprocess
import sys
import sysconfig
import venv
from contextlib import contextmanager
from pathlib import Path

import pyspark
import pytest
from delta import configure_spark_with_delta_pip
from pyspark.sql import SparkSession

from fmmd_spark import get_spark
from fmmd_spark.spark.session import COLUMNAR_UDF, LOCAL_SETTINGS
from tests.servers import server

SPARK_HOME = Path(pyspark.__file__).parent
CLUSTER = "local-cluster[2,1,1024]"


def away_from_the_checkout(folder):
    """The environment of a Spark whose Python has this one's libraries, but not this package."""
    venv.create(folder, symlinks=True)
    next(folder.glob("lib/*/site-packages")).joinpath("libraries.pth").write_text(sysconfig.get_path("purelib"))
    python = folder / "bin" / "python"
    assert subprocess.run([python, "-c", "import fmmd_spark"], cwd=folder, capture_output=True).returncode == 1
    return {
        "PYSPARK_PYTHON": str(python),
        "SPARK_HOME": str(SPARK_HOME),
        "SPARK_LOCAL_IP": "127.0.0.1",
        "SPARK_SCALA_VERSION": "2.13" if pyspark.__version__ >= "4" else "2.12",
    }


def with_delta():
    packages = configure_spark_with_delta_pip(SparkSession.Builder())._options["spark.jars.packages"]
    return LOCAL_SETTINGS | {"spark.jars.packages": packages, "spark.log.level": "ERROR"}


def spark_submit(master, settings, *arguments):
    options = [word for name, value in settings.items() for word in ("--conf", f"{name}={value}")]
    return [SPARK_HOME / "bin" / "spark-submit", "--master", master, *options, *arguments]


@contextmanager
def local(folder):
    yield get_spark()


@contextmanager
def connect(folder):
    """A Spark Connect server in ANSI mode."""

    def command(port):
        settings = with_delta() | {
            "spark.connect.grpc.binding.address": "127.0.0.1",
            "spark.connect.grpc.binding.port": port,
            "spark.sql.ansi.enabled": "true",
            "spark.driver.memory": "2g",
        }
        main = "org.apache.spark.sql.connect.service.SparkConnectServer"
        return spark_submit("local[2]", settings, "--class", main, "spark-internal")

    environment = away_from_the_checkout(folder / "python")
    with server(command, folder, **environment) as process, pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_REMOTE", f"sc://127.0.0.1:{process.port}")
        session = get_spark()
        assert "connect" in type(session).__module__
        yield session
        session.stop()


@contextmanager
def cluster(folder):
    """Two executors with Spark's own defaults. They are in Tokyo, and have no home folder."""
    settings = with_delta() | {"spark.executorEnv.TZ": "JST-9", "spark.executorEnv.HOME": str(folder / "nobody")}
    del settings["spark.sql.shuffle.partitions"], settings[COLUMNAR_UDF]
    environment = away_from_the_checkout(folder / "python") | {"PYSPARK_DRIVER_PYTHON": sys.executable}
    with pytest.MonkeyPatch.context() as patch:
        for name, value in environment.items():
            patch.setenv(name, value)
        session = SparkSession.Builder().master(CLUSTER).config(map=settings).getOrCreate()
    yield session
    session.stop()
    assert not os.path.exists(folder / "nobody"), "a worker wrote to its home folder"


SESSIONS = {"local": local, "connect": connect, "cluster": cluster}
