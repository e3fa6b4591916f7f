"""The file for `--report`: on this machine's disk, or at a URI through Spark's file system."""

import importlib
import os
import tempfile
import uuid
from pathlib import Path
from typing import Any

from pyspark.sql import SparkSession

from fmmd_spark.core.errors import DestinationError, FmmdError
from fmmd_spark.io.locations import Location
from fmmd_spark.io.paths import is_within, local_path
from fmmd_spark.spark.failures import translate_errors
from fmmd_spark.spark.platform import hadoop_path


def check_report(place: str, source: str | None) -> None:
    """What can be refused without Spark."""
    importlib.import_module("fmmd_spark.results.plots")  # says so now if matplotlib is missing
    path = local_path(place)
    if not place.lower().endswith((".html", ".htm")) or (path and path.is_dir()):
        raise DestinationError(f"report must name a file that ends in .html, not {place}.")
    if source and is_within(str(path.absolute() if path else place), Location.of(source).text):
        raise DestinationError(f"The report {place} would be inside the input. Put it somewhere else.")
    folder = path and next(parent for parent in path.absolute().parents if parent.exists())
    if folder and not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise DestinationError(f"The report cannot be saved in {folder}. Choose a folder that can be written.")


def check_reach(spark: SparkSession, place: str) -> None:
    if local_path(place) is None:
        with translate_errors(f"Cannot use {place} for the report", DestinationError):
            files, path = _hadoop(spark, place)
            if files.isDirectory(path):
                raise DestinationError(f"report must name a file, and {place} is a folder.")


def save_report(spark: SparkSession, place: str, page: str) -> None:
    """Save the page by renaming a draft, so that an earlier report is never left half overwritten."""
    path = local_path(place)
    if path is None:
        return _save_remote(spark, place, page)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            draft = Path(folder, path.name)
            draft.write_text(page, encoding="utf-8")
            draft.replace(path)
    except OSError as error:
        raise FmmdError(f"Cannot save the report {path}: {error.strerror}.") from error


def _save_remote(spark: SparkSession, place: str, page: str) -> None:
    with translate_errors(f"Cannot save the report {place}"):
        files, path = _hadoop(spark, place)
        draft = path.suffix(f".{uuid.uuid4().hex}.tmp")
        stream = files.create(draft)
        try:
            stream.write(page.encode())
        finally:
            stream.close()
        files.delete(path, False)  # Hadoop renames nothing onto an existing file
        if not files.rename(draft, path):
            raise FmmdError(f"Cannot save the report {place}. It is left as {draft.toString()}.")


def _hadoop(spark: SparkSession, place: str) -> tuple[Any, Any]:
    """No DataFrame can write a single file, so this takes the JVM."""
    if (found := hadoop_path(spark, place)) is None:
        raise DestinationError(
            f"Under Spark Connect the report cannot go to {place}, as only this machine's files can be written. "
            "Give a local path, or on Databricks one in /Volumes."
        )
    return found
