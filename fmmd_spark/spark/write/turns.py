"""Drivers take turns at a table on S3. There, by default, one driver's commit can silently overwrite another's.

Each puts a file of its own into the table's folder, and then lists those files. S3's listings are consistent, so two
drivers cannot both see only their own.
"""

import os
import random
import re
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyspark.sql import SparkSession

from fmmd_spark.spark.locations import hadoop_path
from fmmd_spark.spark.session import is_connect

_RENEWED, _ABANDONED = 10, 120  # seconds after which a file is written again, and after which its driver counts as dead


@contextmanager
def own_turn(spark: SparkSession, folder: str | None) -> Iterator[None]:
    """Databricks orders the commits itself, and a Spark Connect client cannot reach the files."""
    is_on_s3 = folder is not None and re.match(r"s3[an]?:", folder, re.IGNORECASE)
    if not is_on_s3 or is_connect(spark) or "DATABRICKS_RUNTIME_VERSION" in os.environ:
        yield
        return
    files, claim = hadoop_path(spark, f"{folder}/_fmmd_turns/{uuid.uuid4().hex}")
    while not _is_alone(files, claim):
        files.delete(claim, False)
        time.sleep(random.uniform(0, 3))
    done = threading.Event()

    def renew() -> None:
        while not done.wait(_RENEWED):
            files.create(claim).close()

    renewing = threading.Thread(target=renew, daemon=True)
    renewing.start()
    try:
        yield
    finally:
        done.set()
        renewing.join()
        files.delete(claim, False)


def _is_alone(files: Any, claim: Any) -> bool:
    """By the server's clock, as the drivers' may differ."""
    files.create(claim).close()
    seconds = {own.getPath().getName(): own.getModificationTime() / 1000 for own in files.listStatus(claim.getParent())}
    now = seconds.pop(claim.getName())
    return all(now - other > _ABANDONED for other in seconds.values())
