"""Writing one run to a Delta table of ours: checked first, atomic, and safe beside other writers."""

import random
import re
import time
from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame, DataFrameWriter
from pyspark.sql import functions as F
from pyspark.sql import types as T

from fmmd_spark.core.errors import DestinationError
from fmmd_spark.io.delta import schemas
from fmmd_spark.io.delta.history import RUN_ID, History
from fmmd_spark.io.delta.places import Place
from fmmd_spark.io.delta.turns import own_turn
from fmmd_spark.io.locations import Location
from fmmd_spark.io.sources import Source
from fmmd_spark.pipeline.figures import WEIGHT
from fmmd_spark.spark.failures import SPARK_ERRORS, translate_errors
from fmmd_spark.spark.platform import activate, names_folders_by_value, reads_void_columns
from fmmd_spark.spark.sql import identifier, literal

FORMAT_VERSION = 1
_MAPPING = "delta.columnMapping.mode"
_RANDOM_FOLDERS = "delta.randomizeFilePrefixes"
_LIKE_A_FILE = re.compile(r"\.(csv|tsv|txt|xlsx?|parquet|orc|jsonl?)(\.gz)?$", re.IGNORECASE)
_ESCAPED = "\"#%'*/:=?\\{[]^"
_LONGEST_NAME = 255  # bytes in a folder's name
_ATTEMPTS = 8
_LOST_RACE = (
    r"Concurrent\w+Exception|(Metadata|Protocol)ChangedException|DELTA_CONCURRENT|DELTA_(METADATA|PROTOCOL)_CHANGED"
    r"|ALREADY_EXISTS|AlreadyExists|DELTA_PATH_EXISTS|NON_EMPTY_LOCATION|DELTA_SCHEMA_CHANGE_SINCE_ANALYSIS"
)


def run_id_field(kind: str) -> T.StructField:
    """Give the column whose metadata marks a table as ours. As part of the schema, it is in the first commit."""
    return T.StructField(RUN_ID, T.StringType(), True, {"fmmd_table": kind, "fmmd_format": FORMAT_VERSION})


@dataclass(frozen=True)
class RunRows:
    """The rows of a table that a run replaces. Where outputs may share the table, a column says whose each row is."""

    id: str
    column: str | None = None
    outputs: Sequence[str | None] | None = None  # its values that count; by default, all

    @property
    def condition(self) -> str:
        """The SQL condition for these rows."""
        if self.outputs is None:
            return f"{RUN_ID} = {literal(self.id)}"
        tests = [f"{self.column} <=> {'NULL' if output is None else literal(output)}" for output in self.outputs]
        return f"{RUN_ID} = {literal(self.id)} AND ({' OR '.join(tests)})"


@dataclass(frozen=True)
class _Table:
    """One of ours that exists."""

    location: Location
    schema: T.StructType
    properties: dict[str, str]
    id: str  # Delta's, which a copy or a move of the folder keeps


class Destination:
    def __init__(self, source: Source, location: Location, kind: str) -> None:
        self.spark = source.df.sparkSession
        self.location = location
        self.kind = kind
        self.place = Place(source, location)

    def check(self, fields: list[T.StructField], run_id: str) -> None:
        """Refuse unless this run, with these columns, can be written here."""
        with translate_errors(f"Cannot use {self.location} as the destination", DestinationError):
            if _LIKE_A_FILE.search(str(self.location)) and not self._exists():
                raise DestinationError(
                    f"{self.location} is named like a file, but would be a Delta table, which is a folder. Give it a "
                    "name without that ending. For one file that a spreadsheet opens, give the job --export."
                )
            self.place.check()
            self._fit(T.StructType(fields), self._open())
            if _overflows(run_id) and names_folders_by_value(self.spark) and self.place.has_folders:
                raise DestinationError(
                    f"run_id {run_id!r} is too long for a folder's name in {self.location}, where each of "
                    f"{_ESCAPED} takes three bytes. Shorten it, or use fewer of those."
                )

    def rows_of(self, run: RunRows) -> DataFrame | None:
        """Give a run's stored rows; None if there is no table yet."""
        with translate_errors(f"Cannot read {self.location}", DestinationError):
            if (location := self._find()) is None:
                return None
            rows = location.delta(self.spark)
            if run.column is not None and run.column not in rows.columns:
                rows = rows.withColumn(run.column, F.lit(None).cast("string"))
            return rows.where(run.condition)

    def table_id(self) -> str | None:
        """Give Delta's id of the table; None if there is none yet."""
        with translate_errors(f"Cannot read {self.location}", DestinationError):
            return None if (table := self._open()) is None else table.id

    def _exists(self) -> bool:
        if self.location.is_table:
            return self.spark.catalog.tableExists(self.location.text)
        return self.location.holds_delta(self.spark) or self.place.is_taken()

    def _fit(self, schema: T.StructType, table: _Table | None) -> T.StructType:
        fitted = schemas.fitted(schema, table.schema if table else None)
        if errors := schemas.unstorable(fitted):
            raise DestinationError(
                f"Delta cannot store {', or '.join(errors)}. Nothing was written. Cast, rename or drop such columns."
            )
        if table and (errors := schemas.conflicts(fitted, schemas.widened(table.schema, fitted))):
            raise DestinationError(
                f"The input does not fit {self.location}: {'; '.join(errors)}. Nothing was written. "
                "Cast the input to the table's types, or write to a new table."
            )
        return fitted

    def _open(self) -> _Table | None:
        location = self._find()
        if location is None:
            return None
        schema = location.delta(self.spark).schema
        detail = self.spark.sql(f"DESCRIBE DETAIL {location.sql}").collect()[0]
        mark = schema[RUN_ID].metadata if RUN_ID in schema.names else {}
        if mark.get("fmmd_table") != self.kind or list(detail["partitionColumns"]) != [RUN_ID]:
            raise self._foreign("a Delta table" if location == self.location else f"the Delta table in {location}")
        if mark.get("fmmd_format", 0) > FORMAT_VERSION:
            raise DestinationError(f"{self.location} has the newer format {mark['fmmd_format']}. Upgrade fmmd-spark.")
        return _Table(location, schema, detail["properties"], detail["id"])

    def _find(self) -> Location | None:
        """The Delta table that is there already."""
        location, spark = self.location, self.spark
        if location.is_table:
            if spark.catalog.tableExists(location.text):
                if not location.holds_delta(spark):
                    raise self._foreign("a table")
                return location
            if location.schema and not spark.catalog.databaseExists(location.schema):
                raise DestinationError(f"The schema of {location} does not exist. Create it first.")
            if self.place.folder is None:
                return None
            # A driver that died after the first commit left a table with no entry. The next write enters it.
            location = Location(self.place.folder, is_table=False)
        if location.holds_delta(spark):
            return location
        taken = self.place.is_taken()
        if location.holds_delta(spark):  # another run has made it since the first look
            return location
        if taken:
            raise self._foreign("a file or folder" if location == self.location else f"the folder {location}")
        return None

    def _foreign(self, what: str) -> DestinationError:
        return DestinationError(
            f"{self.location} is {what} that fmmd-spark did not make as a table of {self.kind}, so it is left "
            "alone. Choose a new path or table name."
        )

    def replace_run(self, rows: DataFrame, run: RunRows, history: History | None = None) -> None:
        """Call `check` first. With a history, this raises Overtaken if the table has changed since."""
        with translate_errors(f"Cannot write to {self.location}"):
            features: list[str] = []
            for attempt in range(1, _ATTEMPTS + 1):
                try:
                    if self.location.is_table and not self.spark.catalog.tableExists(self.location.text):
                        self._prepare(rows, run, features)  # out of turn, as a catalog wants its folder empty
                    with own_turn(self.spark, self.place.folder):
                        return self._replace(self._prepare(rows, run, features), run, history)
                except SPARK_ERRORS as error:
                    if history is not None and self._find() == self.location:
                        history.check(self.spark, self.location)
                    text = f"{type(error).__name__} {error}"
                    asked = _type_features(text)
                    if attempt == _ATTEMPTS or not (asked or re.search(_LOST_RACE, text)):
                        raise
                    features += asked
                    time.sleep(0 if asked else random.uniform(0, attempt))

    def _prepare(self, rows: DataFrame, run: RunRows, features: list[str]) -> DataFrame:
        """Make the table, or let it take these rows. Returns them as they are stored."""
        table = self._open()
        rows = self._as_stored(rows, self._fit(rows.schema, table))
        properties = {f"delta.feature.{feature}": "supported" for feature in features}
        if schemas.needs_mapping(rows.schema):
            properties[_MAPPING] = "name"
        if _overflows(run.id):
            properties[_RANDOM_FOLDERS] = "true"
        if table is None:
            # An empty table first: data files without a commit would look like someone else's folder.
            empty = self.spark.createDataFrame([], rows.schema).limit(0)
            self._save(empty.write.partitionBy(RUN_ID).mode("error").options(**properties))
        else:
            self._alter(table, properties)
            self._widen(table, rows.schema)
            if run.column is not None and run.column not in table.schema.names:
                self.spark.sql(f"ALTER TABLE {table.location.sql} ADD COLUMN {run.column} STRING")
        return rows

    def _replace(self, rows: DataFrame, run: RunRows, history: History | None) -> None:
        rows = rows if history is None else history.guard(rows, self.location)
        # txnVersion would skip a backfill. As the run id is the partition, other runs do not conflict.
        writer = rows.write.mode("overwrite").option("replaceWhere", run.condition)
        self._save(writer.options(mergeSchema=True, **({} if history is None else history.commit_options)))

    def _as_stored(self, rows: DataFrame, schema: T.StructType) -> DataFrame:
        # The cast also sheds the column's metadata. Thousands of columns that need neither go by their names.
        columns: dict[str, Column] = {
            field.name: F.col(identifier(field.name)).cast(field.dataType)
            for field, given in zip(schema, rows.schema, strict=True)
            if field != given or field.name == RUN_ID or not isinstance(field.dataType, T.NumericType)
        }
        names = list(schema.names)
        # A void that Delta could not read joins the table once it has a type.
        for name, *inner in [] if reads_void_columns(self.spark) else schemas.voids(schema):
            if inner:
                columns[name] = columns[name].dropFields(".".join(map(identifier, inner)))
            else:
                names.remove(name)
        marks = {RUN_ID: run_id_field(self.kind).metadata}
        return rows.select(
            *(
                columns[name].alias(name, metadata=marks.get(name, {})) if name in columns else identifier(name)
                for name in names
            )
        )

    def _alter(self, table: _Table, properties: dict[str, str]) -> None:
        """Let the table take what this run brings. No row changes."""
        changes = {name: value for name, value in properties.items() if table.properties.get(name) != value}
        if table.properties.get(_MAPPING, "none") != "none":
            changes.pop(_MAPPING, None)
        elif _MAPPING in changes:
            changes |= {"delta.minReaderVersion": "2", "delta.minWriterVersion": "5"}
        if changes:
            pairs = ", ".join(f"'{name}' = '{value}'" for name, value in changes.items())
            self.spark.sql(f"ALTER TABLE {table.location.sql} SET TBLPROPERTIES ({pairs})")
        # The first release let the first source's lengths into the table.
        for name in schemas.liftable(table.schema):
            self.spark.sql(f"ALTER TABLE {table.location.sql} ALTER COLUMN {identifier(name)} TYPE STRING")

    def _widen(self, table: _Table, schema: T.StructType) -> None:
        """Delta cannot turn a long column into a double in place, so one commit rewrites the table."""
        if schemas.widened(table.schema, schema) == table.schema:
            return
        location = table.location
        rows = location.delta(self.spark).withColumn(WEIGHT, F.col(WEIGHT).cast("double"))
        writer = rows.write.format("delta").partitionBy(RUN_ID).mode("overwrite").option("overwriteSchema", True)
        if not location.is_table:
            writer.save(location.text)
        elif location.qualified(self.spark).startswith(("`spark_catalog`.", "`hive_metastore`.")):
            # Replacing the table by its name would leave an entry in these catalogs that later writes fail on.
            writer.save(location.folder(self.spark))
            self.spark.catalog.refreshTable(location.text)
        else:
            self._save(writer)

    def _save(self, writer: DataFrameWriter) -> None:
        if self.location.is_table:
            # In a thread with no active session, Spark 3.5 overwrites a table by dropping it, with all its runs.
            activate(self.spark)
            writer.format("delta").saveAsTable(self.location.text)
        else:
            writer.format("delta").save(self.location.text)


def _overflows(run_id: str) -> bool:
    """Whether the name of the run's partition, as Spark escapes it, is too long for a folder."""
    return len(f"{RUN_ID}={run_id}".encode()) + 2 * sum(letter in _ESCAPED for letter in run_id) > _LONGEST_NAME


def _type_features(error: str) -> list[str]:
    """Delta turns on a type's table feature for a new table, but for a new column only says which it needs."""
    asked = re.search(r"DELTA_FEATURES_REQUIRE_MANUAL_ENABLEMENT\].*", error)
    return re.findall(r"timestampNtz|variantType(?:-preview)?", asked[0]) if asked else []
