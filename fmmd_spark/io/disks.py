"""On a cluster, each machine takes a local path for one on its own disk. So that must be a disk which they share."""

import os
import tempfile

from pyspark.sql import SparkSession

from fmmd_spark.core.errors import DestinationError, FmmdError
from fmmd_spark.io.locations import sees_this_disk
from fmmd_spark.io.paths import local_path
from fmmd_spark.spark.platform import is_one_process
from fmmd_spark.spark.tasks import FAN_IN, in_tasks


def check_shared(spark: SparkSession, place: str, kind: type[FmmdError]) -> None:
    """A few trial tasks look for the place. For a destination they look for a new file there, as a copy will not do."""
    path = local_path(place)
    if path is None or is_one_process(spark) or not sees_this_disk(spark, "" if os.path.isabs(place) else "file:"):
        return
    nearest = next(folder for folder in [path, *path.parents] if os.path.exists(folder))
    if kind is DestinationError and nearest.is_dir() and os.access(nearest, os.W_OK):
        with tempfile.NamedTemporaryFile(prefix=".fmmd-", dir=nearest) as file:
            is_shared = all(in_tasks(spark, os.path.exists, [file.name] * FAN_IN))
    else:
        is_shared = all(in_tasks(spark, os.path.exists, [nearest] * FAN_IN))
    if not is_shared:
        raise kind(
            f"{place} is on this machine's disk, and the executors do not share it. Give a place that every machine "
            "reaches, such as a URI or a network mount."
        )
