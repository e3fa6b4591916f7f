"""Drivers take turns at a table on S3. There, by default, one driver's commit can silently overwrite another's.

Each puts a file of its own into the table's folder, and then lists those files. S3's listings are consistent, so two
drivers cannot both see only their own.
"""

import random
import re
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyspark.sql import SparkSession

from fmmd_spark.spark.platform import hadoop_path, orders_commits_on_s3

_RENEWED, _ABANDONED = 10, 120  # seconds after which a file is written again, and after which its driver counts as dead


@contextmanager
def own_turn(spark: SparkSession, folder: str | None) -> Iterator[None]:
    """Wait until no other driver writes to the table. A client that cannot reach the files goes straight on."""
    is_unordered = re.match(r"s3[an]?:", folder or "", re.IGNORECASE) and not orders_commits_on_s3()
    found = hadoop_path(spark, f"{folder}/_fmmd_turns/{uuid.uuid4().hex}") if is_unordered else None
    if found is None:
        yield
        return
    files, claim = found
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
    """Tell whether no other driver has a live claim, by the server's clock, as the drivers' may differ."""
    files.create(claim).close()
    seconds = {
        status.getPath().getName(): status.getModificationTime() / 1000
        for status in files.listStatus(claim.getParent())
    }
    now = seconds.pop(claim.getName())
    return all(now - other > _ABANDONED for other in seconds.values())
