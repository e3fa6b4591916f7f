"""The single files that a job saves: on this machine's disk, or at a URI through Spark's file system."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from pyspark.sql import SparkSession

from fmmd_spark.core.errors import DestinationError, FmmdError
from fmmd_spark.io.locations import Location
from fmmd_spark.io.paths import is_within, local_path
from fmmd_spark.spark.failures import translate_errors
from fmmd_spark.spark.platform import hadoop_path

_SENT_AT_ONCE = 2**22  # bytes


@dataclass(frozen=True)
class OutputFile:
    option: str  # that names it
    place: str
    suffixes: Sequence[str]  # that it may have, the usual one first

    def check(self, others: Sequence[Location]) -> None:
        """Refuse what can be without Spark. others: the places that the job reads or writes."""
        option, place, path = self.option, self.place, local_path(self.place)
        if not place.lower().endswith(tuple(self.suffixes)) or (path and path.is_dir()):
            raise DestinationError(f"{option} must name a file that ends in {' or '.join(self.suffixes)}, not {place}.")
        absolute = str(path.absolute() if path else place)
        for other in others:
            if is_within(absolute, other.text) or fnmatchcase(absolute, other.text):
                raise DestinationError(
                    f"The {option} {place} would be inside the input or another place that the job uses, {other}. "
                    "Put it somewhere else."
                )
        folder = path and next(parent for parent in path.absolute().parents if parent.exists())
        if folder and not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise DestinationError(f"The {option} cannot be saved in {folder}. Choose a folder that can be written.")

    def check_reach(self, spark: SparkSession) -> None:
        if local_path(self.place) is None:
            with translate_errors(f"Cannot use {self.place} for the {self.option}", DestinationError):
                files, path = self._hadoop(spark)
                if files.isDirectory(path):
                    raise DestinationError(f"{self.option} must name a file, and {self.place} is a folder.")

    def save(self, spark: SparkSession, content: Path) -> None:
        """Save a local file's content by renaming a draft, so that an earlier file is never left half overwritten."""
        path = local_path(self.place)
        if path is None:
            return self._save_remote(spark, content)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=path.parent) as folder:
                shutil.copyfile(content, Path(folder, path.name)).replace(path)
        except OSError as error:
            raise FmmdError(f"Cannot save the {self.option} {path}: {error.strerror}.") from error

    def _save_remote(self, spark: SparkSession, content: Path) -> None:
        failure = f"Cannot save the {self.option} {self.place}"
        with translate_errors(failure), content.open("rb") as source:
            files, path = self._hadoop(spark)
            draft = path.suffix(f".{uuid.uuid4().hex}.tmp")
            stream = files.create(draft)
            try:
                while part := source.read(_SENT_AT_ONCE):
                    stream.write(part)
            finally:
                stream.close()
            files.delete(path, False)  # Hadoop renames nothing onto an existing file
            if not files.rename(draft, path):
                raise FmmdError(f"{failure}. It is left as {draft.toString()}.")

    def _hadoop(self, spark: SparkSession) -> tuple[Any, Any]:
        """No DataFrame can write a single file, so this takes the JVM."""
        if (found := hadoop_path(spark, self.place)) is None:
            raise DestinationError(
                f"Under Spark Connect the {self.option} cannot go to {self.place}, as only this machine's files can be "
                "written. Give a local path, or on Databricks one in /Volumes."
            )
        return found
