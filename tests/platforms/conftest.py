import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.platforms.sessions import away_from_the_checkout, spark_submit, with_delta

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="session")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--outdir", folder, ROOT], check=True)
    return next(folder.glob("*.whl"))


@pytest.fixture
def submit(tmp_path):
    """Start spark-submit with Delta, away from the checkout. Its logs go to submit.log."""
    environment = os.environ | away_from_the_checkout(tmp_path / "python")
    started = []

    def start(master, *arguments):
        command = spark_submit(master, with_delta(), *arguments)
        with (tmp_path / "submit.log").open("a") as log:
            streams = {"stdout": subprocess.PIPE, "stderr": log, "text": True}
            started.append(subprocess.Popen(command, cwd=tmp_path, env=environment, start_new_session=True, **streams))
        return started[-1]

    yield start
    for process in started:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()
