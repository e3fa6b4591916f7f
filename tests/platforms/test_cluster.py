"""spark-submit with the built wheel, on executors in processes of their own."""

import json
import os
import time
import zipfile
from email import message_from_bytes
from pathlib import Path

import pytest

from fmmd_spark import select
from tests.platforms.sessions import CLUSTER

SCRIPT = Path(__file__).parents[2] / "jobs" / "select_rows.py"


def last_line(process, tmp_path):
    out, _ = process.communicate(timeout=600)
    assert process.returncode == 0, out + (tmp_path / "submit.log").read_text()[-3000:]
    return json.loads(out.splitlines()[-1])


@pytest.mark.only_on("local")
def test_a_killed_driver_leaves_all_or_nothing_and_a_cluster_rerun_mends_it(spark, people, submit, wheel, tmp_path):
    people.write.parquet(str(tmp_path / "in"))
    out = tmp_path / "out"
    select(people, 2, ["x", "y"]).write(out, run_id="r")
    files = len(list(out.rglob("*.parquet")))
    flags = "--input in --k 5 --features x,y --id-col id --output out --run-id r --json"
    job = ["--py-files", wheel, SCRIPT, *flags.split()]

    doomed = submit("local[2]", *job)
    while len(list(out.rglob("*.parquet"))) == files:  # until its data is on disk, just before the commit
        assert doomed.poll() is None, doomed.stdout.read()
        time.sleep(0.01)
    os.killpg(doomed.pid, 9)
    doomed.wait()
    assert spark.read.format("delta").load(str(out)).count() in (2, 5)

    result = last_line(submit(CLUSTER, *job), tmp_path)
    assert sorted(row.id for row in spark.read.format("delta").load(str(out)).collect()) == sorted(result["ids"])
    assert len(result["ids"]) == 5


@pytest.mark.java
def test_a_failed_task_and_a_lost_executor_change_nothing(submit, wheel, tmp_path):
    calm, shaken = last_line(submit(CLUSTER, "--py-files", wheel, Path(__file__).with_name("flaky_job.py")), tmp_path)
    assert (tmp_path / "task failed").exists() and (tmp_path / "executor lost").exists()
    assert calm == shaken


def test_the_wheel_is_pure_and_does_not_require_spark(wheel):
    with zipfile.ZipFile(wheel) as archive:
        (name,) = [name for name in archive.namelist() if name.endswith("METADATA")]
        requirements = message_from_bytes(archive.read(name)).get_all("Requires-Dist")
    assert wheel.name.endswith("py3-none-any.whl")
    assert [line for line in requirements if "extra" not in line] == ["numpy>=1.23.5", "scipy>=1.11.1"]
