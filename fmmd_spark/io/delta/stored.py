"""The stored format: what the output table and the runs table hold, and the order in which they are written."""

import itertools
import os
import uuid
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from fmmd_spark.core.errors import DestinationError, FmmdError, InputError, raise_all
from fmmd_spark.inputs.names import folded
from fmmd_spark.io.delta.destination import Destination, RunRows
from fmmd_spark.io.delta.history import FIRST_WRITTEN, RUN_ID, History
from fmmd_spark.io.delta.runs import check_condition, run_rows
from fmmd_spark.io.locations import Location
from fmmd_spark.io.sources import Source
from fmmd_spark.pipeline.figures import NEAREST, RANK, WEIGHT
from fmmd_spark.spark.failures import translate_errors
from fmmd_spark.spark.local_rows import LocalRows
from fmmd_spark.spark.platform import arrow_type
from fmmd_spark.spark.sql import identifier

DISTANCE, DUPLICATE_OF, DUPLICATE_IN = "fmmd_distance", "fmmd_duplicate_of", "fmmd_duplicate_in"
OUTPUT = "fmmd_output"  # of the dropped and the assigned rows
# An input that an earlier run has stored has some of these. They would pass for this run's, so they are left out.
OURS = RUN_ID, FIRST_WRITTEN, RANK, NEAREST, WEIGHT, DISTANCE, DUPLICATE_OF, DUPLICATE_IN, OUTPUT
_TYPES = {"boolean": T.BooleanType(), "int": T.IntegerType(), "long": T.LongType(), "double": T.DoubleType()}

PathOrTable = str | os.PathLike[str]


def validate_run_id(run_id: Any) -> str:
    """The run id as text; a new one for None. It names a partition, which rules out a few."""
    if run_id is None:
        return f"{datetime.now(UTC):%Y-%m-%dT%H%M%SZ}-{uuid.uuid4().hex[:6]}"
    text = str(run_id)
    if not text.strip() or len(text.encode()) > 200 or not text.isprintable() or text == "__HIVE_DEFAULT_PARTITION__":
        raise InputError(f"run_id must be printable text of 1 to 200 bytes, such as a date, not {run_id!r}.")
    return text


def fields_of(columns: Mapping[str, str]) -> list[T.StructField]:
    """columns: with their types in SQL."""
    return [T.StructField(name, _TYPES[kind]) for name, kind in columns.items()]


def fields_of_dropped(id_type: T.DataType | None) -> list[T.StructField]:
    """The columns that the rows which `thin` drops are stored with."""
    of_keeper = [] if id_type is None else [T.StructField(DUPLICATE_OF, id_type)]
    return [T.StructField(DISTANCE, T.DoubleType()), *of_keeper, T.StructField(DUPLICATE_IN, T.StringType())]


def refuse_ours(roles: Mapping[str, Sequence[str]], ours: Sequence[str] = OURS) -> None:
    """roles: the columns that must come through, by their option."""
    raise_all(
        [
            f"{role} names the column {name!r}, but that name is needed for what this run adds to its picks, so the "
            "input's values would be lost. Rename the column."
            for role, names in roles.items()
            for name in names
            if folded(name) in ours
        ]
    )


def with_columns(local: LocalRows, fields: list[T.StructField], values: Mapping[str, Any]) -> DataFrame:
    for name in OURS:
        local = local.without(name)
    for field in fields:
        local = local.with_column(field, pa.array(values[field.name], arrow_type(field.dataType)))
    return local.frame()


class OtherRows(NamedTuple):
    """A table for rows of the input that goes beside the output."""

    kind: str
    place: PathOrTable
    added: Sequence[T.StructField]  # the columns that they get, beside the output's name


class WritePlan:
    """Where a run will be written. added: the columns that picks get."""

    def __init__(
        self,
        source: Source,
        fields: list[T.StructField],
        added: list[T.StructField],
        run_id: Any,
        output: PathOrTable,
        runs: PathOrTable | None,
        others: OtherRows | None = None,
        require: str | None = None,
    ) -> None:
        if require is not None:
            check_condition(source.df.sparkSession, require)
        self.require = require
        self.source = source
        self.fields = fields
        self.run_id = validate_run_id(run_id)
        self._added = added
        self._added_to_others = [] if others is None else [*others.added, T.StructField(OUTPUT, T.StringType())]
        self.output = Destination(source, Location.of(output), "picks")
        self.runs = None if runs is None else Destination(source, Location.of(runs), "runs")
        self.others = None if others is None else Destination(source, Location.of(others.place), others.kind)

    @property
    def tables(self) -> list[Destination]:
        """The tables, in the order in which they are written."""
        return [table for table in (self.output, self.others, self.runs) if table is not None]

    @property
    def output_name(self) -> str:
        return str(self.output.location)

    def check(self) -> None:
        """Refuse unless every table can take the run. Changes nothing."""
        self.output.check(self._stored_fields(self._added), self.run_id)
        for earlier, table in itertools.combinations(self.tables, 2):
            with translate_errors(f"Cannot use {table.location} as the destination", DestinationError):
                overlaps = table.place.overlaps(earlier.location, earlier.place.folder)
            if overlaps:
                other = "the output" if earlier is self.output else f"the {earlier.kind} table"
                raise DestinationError(f"The {table.kind} table must be a table of its own, outside {other}. Move one.")
        if self.others is not None:
            self.others.check(self._stored_fields(self._added_to_others), self.run_id)
        if self.runs is not None:
            self.runs.check(list(self.run_rows(None).schema), self.run_id)

    def _stored_fields(self, added: Sequence[T.StructField]) -> list[T.StructField]:
        replaced = {*OURS, *(field.name for field in added)}
        kept_fields = [field for field in self.fields if field.name.lower() not in replaced]
        return [*kept_fields, T.StructField(RUN_ID, T.StringType()), *added]

    def _as_stored(self, rows: DataFrame, added: Sequence[T.StructField]) -> DataFrame:
        names = [field.name for field in self._stored_fields(added)]
        return rows.select(*(F.lit(self.run_id).alias(name) if name == RUN_ID else identifier(name) for name in names))

    def replaced(self) -> dict[Destination, RunRows]:
        """The rows that this run replaces in each table."""
        runs = {self.output: RunRows(self.run_id)}
        for table, column in ((self.others, OUTPUT), (self.runs, "output")):
            if table is not None:
                runs[table] = run_in(table, column, self.output, self.run_id)
        return runs

    def write(
        self, picks: DataFrame, others: DataFrame | None, facts: Mapping[str, Any], history: History | None
    ) -> None:
        """picks: with the added columns. facts: by the names of the runs table's columns; the others are null.

        No transaction spans two tables. The runs table comes last, so that it never lists a run that is not there.
        """
        replaced = self.replaced()
        rows = self._as_stored(picks, self._added)
        if history is not None:
            rows = rows.withColumn(FIRST_WRITTEN, F.timestamp_micros(F.lit(history.first_written)))
        self.output.replace_run(rows, replaced[self.output], history)
        if self.others is not None and others is not None:
            rows = self._as_stored(others.withColumn(OUTPUT, F.lit(self.output_name)), self._added_to_others)
            self.others.replace_run(rows, replaced[self.others])
        if self.runs is not None:
            self.runs.replace_run(self.run_rows(facts), replaced[self.runs])

    def run_rows(self, facts: Mapping[str, Any] | None) -> DataFrame:
        return run_rows(self.output.spark, self.run_id, facts and {**facts, "output": self.output_name})


# Several outputs may share a runs table or a table of other rows, and use the same run ids there.


def run_in(shared: Destination, column: str, output: Destination, run_id: str) -> RunRows:
    """The rows that belong to this output's run. Ask before the output is written. column: which names the output."""
    name = str(output.location)
    rows = shared.rows_of(RunRows(run_id, column))
    with translate_errors(f"Cannot read {shared.location}"):
        stored = [] if rows is None else [text for (text,) in rows.select(column).distinct().collect()]
        names = [text for text in stored if text == name or (text and output.place.is_same(Location.of(text)))]
        if stored and not names and (picks := output.rows_of(RunRows(run_id))) is not None and not picks.isEmpty():
            # The output has moved since, or the rows are from a release that did not name it.
            names = [text for text in stored if text is None or not _is_another_table(text, output)]
    return RunRows(run_id, column, list(dict.fromkeys([name, *names])))


def _is_another_table(name: str, output: Destination) -> bool:
    try:
        other = Destination(output.place.source, Location.of(name), output.kind)
        return other.table_id() not in (None, output.table_id())
    except FmmdError:  # this job may not be allowed to read it
        return True
