"""Where data lives: a path or a catalog table, and what is found there."""

import os
import re
from dataclasses import dataclass
from pathlib import PurePosixPath
from urllib.parse import unquote

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession

from fmmd_spark.errors import InputError
from fmmd_spark.spark.failures import SPARK_ERRORS
from fmmd_spark.spark.names import identifier

_FORMATS = {"parquet": "parquet", "pq": "parquet", "csv": "csv", "tsv": "csv", "txt": "csv"}
_FORMATS |= {"json": "json", "jsonl": "json", "ndjson": "json"}
_PART = r"`(?:[^`]|``)+`|[\w-]+"


def format_of(path: str) -> str | None:
    """The format that a file's name suggests."""
    return _FORMATS.get(PurePosixPath(re.sub(r"\.(gz|bz2)$", "", path.lower())).suffix[1:])


@dataclass(frozen=True)
class Location:
    text: str  # an absolute path or a URI; or a table's name, every part quoted
    is_table: bool

    @staticmethod
    def of(given: str | os.PathLike[str]) -> "Location":
        """One to three dotted names are a table, unless they look like a file or name one that exists."""
        text = os.fspath(given) if isinstance(given, str | os.PathLike) else ""
        if not text.strip():
            raise InputError(f"A path or a table name is needed, not {given!r}.")
        if "${" in text:
            raise InputError(f"Spark would read the '${{' in {text!r} as a variable. Use another name.")
        dotted = re.fullmatch(rf"(?:{_PART})(?:\.(?:{_PART})){{0,2}}", text)
        if isinstance(given, str) and dotted and not format_of(text) and not os.path.exists(text):
            parts = [part if part[0] == "`" else identifier(part) for part in re.findall(_PART, text)]
            if len(parts) == 2 and parts[0].lower() == "`delta`" and "/" in parts[1]:
                return Location.of(parts[1][1:-1].replace("``", "`"))
            return Location(".".join(parts), is_table=True)
        is_uri = re.match(r"[a-zA-Z][\w+.-]+:/", text)
        return Location(text.rstrip("/") if is_uri else os.path.abspath(os.path.expanduser(text)), is_table=False)

    def __str__(self) -> str:
        return re.sub(r"`(\w+)`(?=\.|$)", r"\1", self.text) if self.is_table else self.text

    @property
    def sql(self) -> str:
        """The name of a Delta table here."""
        return self.text if self.is_table else f"delta.{identifier(self.text)}"

    def delta(self, spark: SparkSession, version: int | None = None) -> DataFrame:
        reader = spark.read.format("delta")
        if version is not None:
            reader = reader.option("versionAsOf", version)
        return reader.table(self.text) if self.is_table else reader.load(self.text)

    def holds_delta(self, spark: SparkSession) -> bool:
        if self.is_table:
            rows = spark.sql(f"DESCRIBE TABLE EXTENDED {self.text}").collect()
            return any(row[0] == "Provider" and row[1].lower() == "delta" for row in rows)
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


def is_within(inner: str, outer: str) -> bool:
    """Whether one path or URI is the other or below it. Spark gives some of them percent-encoded."""
    return any(
        f"{_canonical(a)}/".startswith(f"{_canonical(b)}/")
        for a in {inner, unquote(inner)}
        for b in {outer, unquote(outer)}
    )


def _canonical(path: str) -> str:
    path = re.sub(r"^(file|dbfs):/+", "/", path)
    return (os.path.realpath(path) if path.startswith("/") else path).rstrip("/")
