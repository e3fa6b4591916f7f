"""Run by spark-submit: a selection and a thinning undisturbed, and the same while tasks and executors are lost."""

import json
import logging
import os
import signal
from pathlib import Path

import psutil

from fmmd_spark import get_spark, select, thin

FOLDER = Path.cwd()


def first_time(name):
    try:
        (FOLDER / name).touch(exist_ok=False)
    except FileExistsError:
        return False
    return True


def flaky(batches):
    for batch in batches:
        yield batch
        # Late in a pass, when the executor already holds pieces that the merge needs.
        if batch["id"][0].as_py() >= 4500 and (FOLDER / "armed").exists():
            if first_time("task failed"):
                raise OSError("a passing fault")
            if first_time("executor lost"):
                executor = next(parent for parent in psutil.Process().parents() if parent.name() == "java")
                os.kill(executor.pid, signal.SIGKILL)


def arm(record):
    if record.getMessage().startswith("coreset"):
        first_time("armed")
    return True


table = get_spark().range(6000, numPartitions=4).selectExpr("id", "id % 3 AS g", "sin(id) AS x", "cos(7 * id) AS y")
options = {"k": 8, "features": ["x", "y"], "labels": "g", "id_col": "id", "effort": "fast"}
calm = select(table, **options)
logging.getLogger("fmmd_spark").setLevel(logging.INFO)
logging.getLogger("fmmd_spark").addFilter(arm)
shaken = select(table.mapInArrow(flaky, table.schema), **options)


def kill_executors(count):
    for process in [own for own in psutil.Process().children(True) if "--executor-id" in own.cmdline()][:count]:
        process.kill()


def lose_all_before_deciding(record):
    if record.getMessage().startswith("decide") and first_time("all lost"):
        kill_executors(2)
    return True


calm_thin = thin(table, ["x", "y"], min_distance=0.1).rows.collect()
logging.getLogger("fmmd_spark").addFilter(lose_all_before_deciding)
shaken_thin = thin(table, ["x", "y"], min_distance=0.1)
kill_executors(1)
found = [(calm, calm_thin), (shaken, shaken_thin.rows.collect())]
print(json.dumps([[picks.to_dict()["ids"], sorted(row.id for row in kept)] for picks, kept in found]))
