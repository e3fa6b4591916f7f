"""An existing session is left as it is, and each way in which a local one cannot start gives one line."""

import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import pyspark
import pytest
from pyspark.sql import SparkSession

from fmmd_spark import get_spark
from fmmd_spark.spark import session


@pytest.mark.java
@pytest.mark.parametrize("error", ["java", "jars", "maven"])
def test_what_is_missing_is_named(error, tmp_path):
    # A resolver with one empty folder as its only repository stands for a machine that is offline.
    (tmp_path / "ivy.xml").write_text(
        '<ivysettings><settings defaultResolver="none"/><resolvers><filesystem name="none">'
        f'<artifact pattern="{tmp_path}/[artifact].[ext]"/></filesystem></resolvers></ivysettings>'
    )
    (tmp_path / "spark-defaults.conf").write_text(
        f"spark.jars.ivy {tmp_path}\nspark.jars.ivySettings {tmp_path}/ivy.xml"
    )
    variable, message = {
        "java": ("JAVA_HOME", "Spark needs Java 17 or 21"),
        "jars": ("FMMD_DELTA_JARS", "neither a jar nor a folder of jars"),
        "maven": ("SPARK_CONF_DIR", "could not download Delta's jars"),
    }[error]
    environment = {name: value for name, value in os.environ.items() if name != "FMMD_DELTA_JARS"}
    done = subprocess.run(
        [sys.executable, "-m", "fmmd_spark", "demo"],
        env=environment | {variable: str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1
    assert message in done.stderr.splitlines()[-1]
    assert len((done.stdout + done.stderr).splitlines()) <= 2


@pytest.mark.connect
@pytest.mark.oldest
def test_another_thread_gets_the_existing_session_unchanged(spark, request):
    name = "spark.sql.shuffle.partitions"
    before = spark.conf.get(name)
    request.addfinalizer(lambda: spark.conf.set(name, before))
    spark.conf.set(name, "77")
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(get_spark).result() is spark
    assert spark.conf.get(name) == "77"


@pytest.mark.java
@pytest.mark.parametrize("from_maven", [True, False])
def test_a_local_session_adds_to_the_user_s_defaults(from_maven, tmp_path, monkeypatch):
    (tmp_path / "spark-defaults.conf").write_text(
        "# spark.jars.packages not:this:1\nspark.jars.packages  a:b:1, \\\n  c:d:2\nspark.jars=/own.jar\n"
        "spark.sql.extensions own.Extension\nspark.sql.shuffle.partitions 7\nspark.driver.memory 2g\n"
        "spark.python.unix.domain.socket.enabled false\n"
    )
    (tmp_path / "delta.jar").touch()
    monkeypatch.setenv("SPARK_CONF_DIR", str(tmp_path))
    monkeypatch.setenv("FMMD_DELTA_JARS", "" if from_maven else str(tmp_path))
    monkeypatch.delenv("FMMD_DRIVER_MEMORY", raising=False)
    given = {}
    monkeypatch.setattr(SparkSession.Builder, "getOrCreate", lambda builder: given.update(builder._options) or Mock())
    session._start(catalog=False)
    if from_maven:
        assert re.fullmatch("io.delta:delta-spark[^,]*,a:b:1,c:d:2", given["spark.jars.packages"])
    else:
        assert given["spark.jars"] == f"/own.jar,{(tmp_path / 'delta.jar').as_uri()}"
    assert given["spark.sql.extensions"] == "own.Extension,io.delta.sql.DeltaSparkSessionExtension"
    assert (given["spark.driver.memory"], given.get("spark.sql.shuffle.partitions")) == ("2g", None)
    assert not [name for name in given if "socket" in name]


SOCKETS = """
import pathlib
from fmmd_spark import get_spark
spark = get_spark()
assert spark.range(3).mapInArrow(lambda batches: batches, "id long").count() == 3
folder = pathlib.Path(spark.conf.get("spark.python.unix.domain.socket.dir"))
assert folder.stat().st_mode & 0o777 == 0o700 and any(file.is_socket() for file in folder.iterdir())
print(folder)
"""


@pytest.mark.java
@pytest.mark.skipif(sys.platform != "linux" or pyspark.__version__ < "4.1", reason="these keep TCP")
def test_a_local_session_has_private_sockets_and_removes_them_even_with_a_long_tmpdir(tmp_path):
    deep = tmp_path / ("long" * 25)
    deep.mkdir()
    environment = os.environ | {"TMPDIR": str(deep)}
    done = subprocess.run([sys.executable, "-c", SOCKETS], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert not os.path.exists(done.stdout.strip()) and not list(deep.glob("fmmd-*"))


LEFT_UNRELEASED = """
import glob, os
from fmmd_spark import get_spark, thin

result = thin(get_spark().range(9), "id", min_distance=2, scratch="./scratch")
for folder in glob.glob("scratch/*") + glob.glob("local/*"):
    print(folder.partition("/")[0], oct(os.stat(folder).st_mode)[-3:], len(os.listdir(folder)) > 0)
get_spark().stop()
"""


@pytest.mark.java
def test_no_other_user_can_read_the_working_files_and_they_go_at_exit(tmp_path):
    environment = os.environ | {"SPARK_LOCAL_DIRS": str(tmp_path / "local")}
    printed = subprocess.check_output([sys.executable, "-c", LEFT_UNRELEASED], cwd=tmp_path, env=environment, text=True)
    assert printed.splitlines() == ["scratch 700 True", "local 700 True"]
    assert not list(tmp_path.glob("*/*"))
