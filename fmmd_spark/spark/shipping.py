"""Running this package's functions on the workers, whether those have the package, another release of it or none."""

import atexit
import functools
import gc
import os
import pickle
import shutil
import tempfile
import threading
import uuid
import weakref
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from pyspark import cloudpickle
from pyspark.sql import DataFrame, SparkSession

from fmmd_spark.spark import release
from fmmd_spark.spark.platform import add_python_archive, most_bytes_in_plan
from fmmd_spark.spark.release import PACKAGE, digest_batches, package_digest, package_sources

cloudpickle.register_pickle_by_value(release)

_LOCK = threading.Lock()
_was_shipped: weakref.WeakKeyDictionary[SparkSession, bool] = weakref.WeakKeyDictionary()


def map_batches(df: DataFrame, function: Callable[[Iterator[Any]], Iterator[Any]], schema: Any) -> DataFrame:
    """Apply `mapInArrow` with a picklable function of any size."""
    spark = df.sparkSession
    expected = _digest() if _ship_package(spark) else None
    payload = pickle.dumps(function, 5)
    artifact = None
    if len(payload) > most_bytes_in_plan(spark):
        payload, artifact = b"", _upload(spark, payload)

    def task(batches: Iterator[Any]) -> Iterator[Any]:  # Spark sends a nested function by value
        if expected is not None and package_digest() != expected:
            raise RuntimeError(f"A worker has loaded another release of {PACKAGE}. Install the driver's there.")
        from fmmd_spark.spark.shipping import freeze_imports  # only now, as another release may lack it

        freeze_imports()
        if artifact is None:
            return pickle.loads(payload)(batches)
        from pyspark import SparkFiles

        with open(SparkFiles.get(artifact), "rb") as stored:
            return pickle.load(stored)(batches)

    return df.mapInArrow(task, schema)


@functools.cache
def freeze_imports() -> None:
    """After every task Spark collects a worker's garbage, and would walk all of its modules for a tenth of a second.

    This is done once for each worker, so that what later tasks leave is still collected.
    """
    gc.freeze()


def _ship_package(spark: SparkSession) -> bool:
    """Add the package to the session, unless a worker has it. Only an installed one keeps Numba's machine code."""
    with _LOCK:
        if spark not in _was_shipped:
            ((on_worker,),) = spark.range(1, numPartitions=1).mapInArrow(digest_batches, "digest string").collect()
            if on_worker != _digest():
                add_python_archive(spark, _archive())
            _was_shipped[spark] = on_worker != _digest()
        return _was_shipped[spark]


_digest = functools.cache(package_digest)


@functools.cache
def _archive() -> str:
    """Save the package as a zip file, which Spark serves for as long as this process lives."""
    folder = tempfile.mkdtemp(prefix="fmmd-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    path = os.path.join(folder, f"{PACKAGE}-{uuid.uuid4().hex}.zip")
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, source in package_sources():
            archive.writestr(name, source)
    return path


def _upload(spark: SparkSession, payload: bytes) -> str:
    """Send a function as an artifact of Spark Connect, which travels in chunks and lasts as long as the session."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"fmmd-{uuid.uuid4().hex}.pickle")
        path.write_bytes(payload)
        spark.addArtifacts(str(path), file=True)
    return path.name
