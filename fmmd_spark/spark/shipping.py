"""Sending this package along with a task, for executors that lack it or have another release.

`--py-files` does not put a wheel on every cluster manager's path, and Spark Connect has no `addPyFile`.
"""

import functools
import io
import pickle
import tempfile
import uuid
import zipfile
from collections.abc import Callable, Iterator
from importlib import resources
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

from pyspark import cloudpickle

from fmmd_spark.spark import on_worker
from fmmd_spark.spark.on_worker import PACKAGE, digest_of, use_release
from fmmd_spark.spark.platform import most_bytes_in_plan

cloudpickle.register_pickle_by_value(on_worker)


def portable(function: Callable[[Iterator[Any]], Iterator[Any]], spark: Any = None) -> Callable[[Any], Iterator[Any]]:
    """Wrap a picklable function so that a worker needs only NumPy, SciPy and PyArrow to run it.

    spark: the session, for a function that may hold much data.
    """
    payload, artifact = pickle.dumps(function, 5), None
    archive, digest = _archive()
    if len(payload) > most_bytes_in_plan(spark):
        payload, artifact = b"", _uploaded(spark, payload)

    # Spark pickles a nested function by value. Of this package it must use `on_worker` alone.
    def task(batches: Iterator[Any]) -> Iterator[Any]:
        use_release(archive, digest)
        if artifact is None:
            return pickle.loads(payload)(batches)
        from pyspark import SparkFiles

        with open(SparkFiles.get(artifact), "rb") as stored:
            return pickle.load(stored)(batches)

    return task


def _uploaded(spark: Any, payload: bytes) -> str:
    """As an artifact, which travels in chunks and lasts as long as the session."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"fmmd-{uuid.uuid4().hex}.pickle")
        path.write_bytes(payload)
        spark.addArtifacts(str(path), file=True)
    return path.name


@functools.cache
def _archive() -> tuple[bytes, str]:
    """This package's source as a zip file, and its digest."""
    buffer, sources = io.BytesIO(), list(_sources(resources.files(PACKAGE), PACKAGE))
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, source in sources:
            archive.writestr(name, source)
    return buffer.getvalue(), digest_of(sources)


def _sources(folder: Traversable, path: str) -> Iterator[tuple[str, bytes]]:
    for entry in folder.iterdir():
        if entry.is_dir():
            yield from _sources(entry, f"{path}/{entry.name}")
        elif entry.name.endswith(".py"):
            yield f"{path}/{entry.name}", entry.read_bytes()
