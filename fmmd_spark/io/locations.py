"""Where data lives: a path or a catalog table, and what is found there."""

import itertools
import os
import re
import tempfile
import uuid
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from urllib.parse import unquote

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession

from fmmd_spark.core.errors import DestinationError, FmmdError, InputError, without_secrets
from fmmd_spark.io.paths import local_path
from fmmd_spark.spark.engine import FAN_IN, in_tasks
from fmmd_spark.spark.failures import SPARK_ERRORS
from fmmd_spark.spark.platform import is_one_process
from fmmd_spark.spark.sql import VARIABLE, identifier

_FORMATS = {"parquet": "parquet", "pq": "parquet", "csv": "csv", "tsv": "csv", "txt": "csv"}
_FORMATS |= {"json": "json", "jsonl": "json", "ndjson": "json", "orc": "orc"}
_PART = r"`(?:[^`]|``)+`|[\w-]+"


def format_of(path: str) -> str | None:
    """The format that a file's name suggests."""
    return _FORMATS.get(PurePosixPath(re.sub(r"\.(gz|bz2)$", "", path.lower())).suffix[1:])


@dataclass(frozen=True)
class Location:
    text: str  # an absolute path or a URI; or a table's name, every part quoted
    is_table: bool
    relative: str | None = field(default=None, compare=False)  # as given, if this machine's folders completed it

    @staticmethod
    def of(given: str | os.PathLike[str]) -> "Location":
        """One to three dotted names are a table, unless they look like a file or name one that exists."""
        text = os.fspath(given) if isinstance(given, str | os.PathLike) else ""
        if not text.strip():
            raise InputError(f"A path or a table name is needed, not {given!r}.")
        if VARIABLE in text:
            raise InputError(f"Spark would read the '${{' in {text!r} as a variable. Use another name.")
        dotted = re.fullmatch(rf"(?:{_PART})(?:\.(?:{_PART})){{0,2}}", text)
        if isinstance(given, str) and dotted and not format_of(text) and not os.path.exists(text):
            parts = [part if part[0] == "`" else identifier(part) for part in re.findall(_PART, text)]
            if len(parts) == 2 and parts[0].lower() == "`delta`" and "/" in parts[1]:
                return Location.of(parts[1][1:-1].replace("``", "`"))
            return Location(".".join(parts), is_table=True)
        if re.match(r"[a-zA-Z][\w+.-]+:/", text):
            return Location(text.rstrip("/"), is_table=False)
        return Location(os.path.abspath(os.path.expanduser(text)), False, None if os.path.isabs(text) else text)

    def __str__(self) -> str:
        return re.sub(r"`(\w+)`(?=\.|$)", r"\1", self.text) if self.is_table else without_secrets(self.text)

    @property
    def sql(self) -> str:
        """The name of a Delta table here."""
        return self.text if self.is_table else f"delta.{identifier(self.text)}"

    @property
    def schema(self) -> str:
        """All but the last part of a table's name."""
        return ".".join(re.findall(_PART, self.text)[:-1])

    def qualified(self, spark: SparkSession) -> str:
        """A table's name with its catalog and schema, in one letter case; or a path as it is."""
        if not self.is_table:
            return self.text
        current = map(identifier, (spark.catalog.currentCatalog(), spark.catalog.currentDatabase()))
        parts = re.findall(_PART, self.text)
        return ".".join([*current][: 3 - len(parts)] + parts).lower()

    def check_reach(self, spark: SparkSession, kind: type[FmmdError]) -> None:
        if self.relative is not None and not sees_this_disk(spark):
            raise kind(
                f"{self.relative!r} is a relative path, but Spark does not keep its files on this machine's disk. "
                "Give an absolute path or a URI, as Spark knows it."
            )

    def folder(self, spark: SparkSession) -> str | None:
        """Find where the files are, or a new table's will be. None for a view, or if the catalog does not tell."""
        if not self.is_table:
            return self.text
        if spark.catalog.tableExists(self.text):
            return self._describe(spark).get("Location") or None
        name = self.schema or identifier(spark.catalog.currentDatabase())
        if not spark.catalog.databaseExists(name):
            return None
        schema = spark.catalog.getDatabase(name)
        # Other catalogs, such as Unity Catalog, choose a new folder for each table.
        if schema.catalog not in ("spark_catalog", "hive_metastore") or not schema.locationUri:
            return None
        return f"{unquote(schema.locationUri).rstrip('/')}/{re.findall(_PART, self.text)[-1][1:-1].lower()}"

    def _describe(self, spark: SparkSession) -> dict[str, str]:
        """The catalog's facts, which come after the columns."""
        rows = spark.sql(f"DESCRIBE TABLE EXTENDED {self.text}").collect()
        facts = itertools.dropwhile(lambda row: row[0] != "# Detailed Table Information", rows)
        return {row[0]: row[1] for row in facts}

    def delta(self, spark: SparkSession, version: int | None = None) -> DataFrame:
        reader = spark.read.format("delta")
        if version is not None:
            reader = reader.option("versionAsOf", version)
        return reader.table(self.text) if self.is_table else reader.load(self.text)

    def holds_delta(self, spark: SparkSession) -> bool:
        if self.is_table:
            return self._describe(spark).get("Provider", "").lower() == "delta"
        try:
            return bool(self.delta(spark).columns)
        except SPARK_ERRORS:
            # A Delta table that cannot be opened is an error, never a folder of Parquet files.
            return bool(list_files(spark, f"{unglob(self.text)}/_delta_log/*.json")) and bool(self.delta(spark).columns)


def unglob(path: str) -> str:
    """Spark's file readers take every path as a pattern."""
    return re.sub(r"([\\*?\[\]{}])", r"\\\1", path)


def list_files(spark: SparkSession, pattern: str) -> list[str] | None:
    """The visible files at or below a path, or None if there is no such path."""
    try:
        return spark.read.format("binaryFile").option("recursiveFileLookup", True).load(pattern).inputFiles()
    except AnalysisException as error:
        if "PATH_NOT_FOUND" in str(error):
            return None
        raise


def has_delta_log(spark: SparkSession, pattern: str) -> bool:
    """Whether any folder that the pattern matches is a Delta table."""
    try:
        return list_files(spark, f"{pattern}/_delta_log") is not None
    except SPARK_ERRORS as error:
        # A job often may not list the folders above its own. Databricks refuses to list a table as files.
        return "DELTA_INVALID_FORMAT" in str(error)


def default_filesystem(spark: SparkSession) -> str:
    """Find where Spark looks for a path that has no scheme. Every platform says so when it misses one."""
    name = f"/{uuid.uuid4().hex}"
    try:
        spark.read.format("binaryFile").load(name).inputFiles()
    except SPARK_ERRORS as error:
        if found := re.search(rf"(\w[\w+.-]+:(//[^/\s]*)?){name}", str(error)):
            return found[1]
    return "file:"


def sees_this_disk(spark: SparkSession, scheme: str = "") -> bool:
    """Whether Spark finds a file of this process. On HDFS, on Databricks or behind a remote server it does not."""
    with tempfile.NamedTemporaryFile(prefix="fmmd-") as file:
        try:
            return list_files(spark, scheme + unglob(file.name)) is not None
        except SPARK_ERRORS:
            return False


# On a cluster, each machine takes a local path for one on its own disk. So that must be a disk which they share.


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
