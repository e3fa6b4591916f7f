"""Run by spark-submit: one selection undisturbed, and one that loses a task and then an executor."""

import json
import logging
import os
import signal
from pathlib import Path

import psutil

from fmmd_spark import get_spark, select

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
print(json.dumps([calm.to_dict()["ids"], shaken.to_dict()["ids"]]))
