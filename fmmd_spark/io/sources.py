"""Reading the input: Delta at one version, Parquet, ORC, CSV, JSON Lines or a catalog table."""

import re
from collections import Counter
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import PurePosixPath
from urllib.parse import unquote

from pyspark.sql import DataFrame, SparkSession

from fmmd_spark.core.errors import InputError
from fmmd_spark.core.stages import log
from fmmd_spark.inputs.fields import Content
from fmmd_spark.inputs.names import is_unnamed_index
from fmmd_spark.io.csv.dialect import Hints
from fmmd_spark.io.csv.reader import read_csv
from fmmd_spark.io.dates import find_dates, settle_order
from fmmd_spark.io.locations import Location, check_shared, format_of, has_delta_log, list_files, unglob
from fmmd_spark.io.parquet import read_parquet
from fmmd_spark.io.paths import depth, parents
from fmmd_spark.io.roles import Roles, refuse_lacking_files
from fmmd_spark.spark.failures import SPARK_ERRORS, translate_errors
from fmmd_spark.spark.shape import Shape
from fmmd_spark.spark.sql import VARIABLE, condition

_NO_HINTS = Hints()
# Databricks' error classes for the history of a table with row filters or column masks, a streaming table and a
# materialized view.
_NO_HISTORY = (
    r"ROW_LEVEL_SECURITY|COLUMN_MASK|FGAC_TIME_TRAVEL|(STREAMING_TABLE|MATERIALIZED_VIEW)_OPERATION_NOT_ALLOWED"
    r"|EXPECT_TABLE_NOT_VIEW|UNSUPPORTED_FEATURE\.TIME_TRAVEL"
)
_STEADY_CALLS = {
    *("", "and", "or", "not", "in", "between", "when", "then", "else", "cast", "try_cast", "decimal", "coalesce", "if"),
    *("abs", "round", "floor", "ceil", "isnan", "isnull", "isnotnull", "lower", "upper", "trim", "length", "substring"),
    *("year", "month", "day", "date", "to_date", "size", "array_contains", "hash", "xxhash64", "pmod"),
}

_ARROW = "an Arrow IPC file", "pandas.read_feather({})"
_EXCEL = "an Excel workbook", "pandas.read_excel({})"
_OTHERS = {
    ".npy": ("a NumPy array", 'pandas.DataFrame({{"vector": list(numpy.load({}))}})'),
    ".geojson": ("GeoJSON", "geopandas.read_file({})"),
    **dict.fromkeys([".xlsx", ".xls"], _EXCEL),
    **dict.fromkeys([".arrow", ".feather", ".ipc"], _ARROW),
    ".arrows": ("an Arrow IPC stream", "pyarrow.ipc.open_stream({}).read_pandas()"),
}


@dataclass(frozen=True)
class Source:
    df: DataFrame
    location: Location | None = None  # None for a caller's DataFrame
    version: int | None = None  # of a Delta table
    sniffed: Mapping[int, Content] = field(default_factory=dict)  # by position, what a file's text columns hold
    all_text: bool = False  # whether the file has no types, so that its numbers are text too
    repeatable: bool = False  # evaluating df again is cheap, and surely gives the same rows

    @property
    def name(self) -> str | None:
        return None if self.location is None else str(self.location)

    @cached_property
    def shape(self) -> Shape:
        return Shape(self.df)


def read(
    spark: SparkSession,
    location: Location,
    roles: Roles,
    format: str | None = None,
    where: str | None = None,
    hints: Hints = _NO_HINTS,
) -> Source:
    version, fixed, sniffed = None, False, {}
    with translate_errors(f"Cannot read {location}", InputError):
        location.check_reach(spark, InputError)
        if not location.is_table:
            check_shared(spark, location.text, InputError)
        if location.is_table and not spark.catalog.tableExists(location.text):
            raise InputError(f"There is no table, file or folder named {location}. Check the name.")
        if format == "delta" or location.holds_delta(spark):
            if format not in (None, "delta"):
                raise InputError(f"{location} is a Delta table, not {format}. Leave out the format.")
            df, version = _delta(spark, location)
            fixed = version is not None
        elif location.is_table:
            df = spark.read.table(location.text)
        else:
            pattern, format = _files(spark, location, format)
            if format == "csv":
                text = read_csv(spark, pattern, roles, hints, where)
                kinds = settle_order(
                    text.cells, text.dialect.contents, roles.numeric(text.dialect.names), hints.date_format
                )
                with _filtering(where):
                    df = text.filtered(where and condition(where))
                text.refuse_totals(df)
                return Source(df, location, None, kinds, all_text=True)
            if format == "json":
                df = _json(spark, pattern)
                used = roles.numeric(df.columns)
                sniffed = settle_order(df, find_dates(df, used), used, hints.date_format)
            elif format == "orc":
                df = spark.read.orc(pattern, mergeSchema=True)
                fixed = True
                if VARIABLE in df.schema.json():
                    raise InputError(f"Spark cannot read an ORC column that has '{VARIABLE}' in its name. Rename it.")
                refuse_lacking_files(df, format, roles)
            else:
                df, fixed = read_parquet(spark, pattern, roles)
        df.schema  # noqa: B018 (so that a broken file is not blamed on the filter)
    return filtered(Source(df, location, version, sniffed, repeatable=fixed), where)


def filtered(source: Source, where: str | None) -> Source:
    if not where:
        return source
    with _filtering(where):
        df = source.df.where(condition(where))
        df.schema  # noqa: B018 (Spark Connect analyses only when asked)
    return replace(source, df=df, repeatable=source.repeatable and _is_steady(where))


def without_unnamed_index(source: Source, roles: Roles) -> Source:
    """Leave out the row numbers that pandas has saved with a frame, unless the run names them."""
    names = source.df.columns
    is_named = {*roles.features, *roles.numbers, *roles.others}.__contains__
    unwanted = [name for name in names if is_unnamed_index(name) and not is_named(name)]
    if not unwanted:
        return source
    staying = [position for position, name in enumerate(names) if name not in unwanted]
    sniffed = {new: source.sniffed[old] for new, old in enumerate(staying) if old in source.sniffed}
    return replace(source, df=source.df.drop(*unwanted), sniffed=sniffed)


def _delta(spark: SparkSession, location: Location) -> tuple[DataFrame, int | None]:
    """The table at its newest version; or unpinned, where the catalog allows no time travel."""
    try:
        version = spark.sql(f"DESCRIBE HISTORY {location.sql} LIMIT 1").collect()[0]["version"]
        df = location.delta(spark, version)
        df.schema  # noqa: B018
    except SPARK_ERRORS as error:
        if not re.search(_NO_HISTORY, str(error)):
            raise
        log.warning("The catalog gives %s no history, so it cannot be read at a fixed version.", location)
        return spark.read.table(location.sql), None
    return df, version


def _is_steady(where: str) -> bool:
    """Whether a filter surely depends on the row alone. Spark counts the clock and subqueries as deterministic."""
    outside = r"\b(select|from|table|current_\w+|localtimestamp|now|today|yesterday|tomorrow)\b|--|/\*|`\s*\("
    text = where.lower()
    return not re.search(outside, text) and set(re.findall(r"([\w.]*)\s*\(", text)) <= _STEADY_CALLS


def _filtering(where: str | None) -> AbstractContextManager[None]:
    return translate_errors(f"The filter {where!r} does not work", InputError)


def _files(spark: SparkSession, location: Location, format: str | None) -> tuple[str, str]:
    """The path for Spark, a pattern only if nothing has that very name, and the files' format."""
    for pattern in dict.fromkeys([unglob(location.text), location.text]):
        files = list_files(spark, pattern)
        if files is not None:
            break
    else:
        raise InputError(f"There is no file or folder {location}. Check the path.")
    if not files:
        raise InputError(f"{location} holds no data. Spark skips empty files and names that start with _ or a dot.")
    format = format or Counter(map(format_of, files)).most_common(1)[0][0]
    if format is None:
        refuse_other_formats(location, files)
        raise InputError(f"The format of {location} is not clear from its name. Set format: parquet, orc, csv or json.")
    if format == "parquet":
        _refuse_delta_files(spark, location, pattern, files)
    return pattern, format


def _refuse_delta_files(spark: SparkSession, location: Location, pattern: str, files: list[str]) -> None:
    """Refuse a Delta table's files, as only its log knows which count. That may lie above the path, at it or below."""
    literal = pattern != location.text
    above = [unglob(folder) if literal else folder for folder in parents(location.text)]
    levels = max(map(depth, files)) - depth(location.text)
    for folder in above + [pattern + "/*" * level for level in range(levels)]:
        if has_delta_log(spark, folder):
            raise InputError(
                f"{location} holds files of the Delta table {folder or '/'}, and as plain Parquet they include "
                "deleted rows. Give the table's own path, and choose rows with --where or a DataFrame's filter."
            )


def _json(spark: SparkSession, pattern: str) -> DataFrame:
    with translate_errors(
        "The input is not JSON Lines", InputError, "Each line must be one whole JSON object, in UTF-8."
    ):
        df = spark.read.json(pattern, mode="FAILFAST")
        df.schema  # noqa: B018
    return df


def refuse_other_formats(location: Location, files: list[str]) -> None:
    for file in files:
        suffix = PurePosixPath(file).suffix.lower()
        if suffix in _OTHERS:
            name, load = _OTHERS[suffix]
            path = location.text if location.text.lower().endswith(suffix) else unquote(file)
            raise InputError(
                f"{path} is {name}, which Spark cannot read. Convert it in Python: "
                f'{load.format(repr(path))}.to_parquet("rows.parquet")'
            )
