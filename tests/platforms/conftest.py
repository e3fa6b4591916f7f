import os
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pyspark
import pytest

from fmmd_spark.spark.session import LOCAL_SETTINGS

ROOT = Path(__file__).parents[2]
TUNED = [name for name in LOCAL_SETTINGS if name.lower().endswith(("shuffle.partitions", "columnarinput.enabled"))]


@pytest.fixture(scope="session")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--outdir", folder, ROOT], check=True)
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="session")
def bare_python(tmp_path_factory):
    """A Python with this one's libraries, but without the checkout."""
    folder = tmp_path_factory.mktemp("bare")
    venv.create(folder, symlinks=True)
    next(folder.glob("lib/*/site-packages")).joinpath("libraries.pth").write_text(sysconfig.get_path("purelib"))
    python = folder / "bin" / "python"
    assert subprocess.run([python, "-c", "import fmmd_spark"], cwd=folder, capture_output=True).returncode == 1
    return python


@pytest.fixture
def submit(spark, bare_python, tmp_path):
    """Start spark-submit with Delta, away from the checkout. Its logs go to submit.log."""
    home = Path(pyspark.__file__).parent
    settings = LOCAL_SETTINGS | {"spark.jars": spark.conf.get("spark.jars"), "spark.log.level": "ERROR"}
    environment = os.environ | {"SPARK_HOME": str(home), "SPARK_LOCAL_IP": "127.0.0.1"}
    environment |= {"PYSPARK_PYTHON": str(bare_python), "SPARK_SCALA_VERSION": "2.13"}
    started = []

    def start(master, *arguments, as_it_comes=False, **more):
        own = {name: value for name, value in settings.items() if not (as_it_comes and name in TUNED)}
        options = [word for name, value in (own | more).items() for word in ("--conf", f"{name}={value}")]
        more_environment = {"FMMD_TEST_NO_CACHE": "1"} if as_it_comes else {}
        command = [home / "bin" / "spark-submit", "--master", master, *options, *arguments]
        with (tmp_path / "submit.log").open("a") as log:
            streams = {"stdout": subprocess.PIPE, "stderr": log, "text": True}
            started.append(
                subprocess.Popen(
                    command, cwd=tmp_path, env=environment | more_environment, start_new_session=True, **streams
                )
            )
        return started[-1]

    yield start
    for process in started:
        if process.poll() is None:
            os.killpg(process.pid, 9)
        process.communicate()
