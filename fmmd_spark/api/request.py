"""A table that is open, and what is asked of it. `select`, `select_each`, `thin` and the job all start here."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import pyarrow as pa
from pyspark.sql import SparkSession
from pyspark.sql import types as T

from fmmd_spark.core.errors import ExecutorLost, InputError, in_avoid, prefix_errors, raise_all
from fmmd_spark.core.stages import Stages, log
from fmmd_spark.dataframe.assign import assigned_fields
from fmmd_spark.dataframe.spellings import Spellings, join_spellings, refuse_several_spellings
from fmmd_spark.dataframe.table import FrameTable
from fmmd_spark.inputs.fields import is_missing
from fmmd_spark.inputs.frames import in_arrow, index_names, is_pandas, offers_arrow, with_index
from fmmd_spark.io.csv.dialect import DELIMITERS, Hints
from fmmd_spark.io.delta.stored import OtherRows, PathOrTable, WritePlan, fields_of, fields_of_dropped, refuse_ours
from fmmd_spark.io.locations import Location
from fmmd_spark.io.roles import Roles
from fmmd_spark.io.scratch import workspace_for
from fmmd_spark.io.sources import Source, filtered, read, without_unnamed_index
from fmmd_spark.objectives import objective_of
from fmmd_spark.pipeline.allowed import as_list
from fmmd_spark.pipeline.options import TableOptions
from fmmd_spark.pipeline.task import Task
from fmmd_spark.results.result import Result
from fmmd_spark.spark.columns import Columns
from fmmd_spark.spark.failures import translate_errors
from fmmd_spark.spark.local_rows import LocalRows
from fmmd_spark.spark.platform import stop_columnar_udfs, without_columnar_udfs
from fmmd_spark.spark.session import get_spark
from fmmd_spark.spark.workspace import Workspace

Done = TypeVar("Done")
_LOSSES_SURVIVED = 3


@dataclass(frozen=True)
class Others:
    """The rows that a run takes beside its input."""

    avoid: Mapping[str, Source]  # by their names
    exclude: Source | None


class Request:
    def __init__(self, data: Any, options: TableOptions) -> None:
        self.stages = Stages()
        numbers = options.number_columns()
        ids = [] if options.id_col is None else [options.id_col]
        others = [*options.labels, *options.by, *ids, *map(str, index_names(data))]
        refuses_gaps = options.on_invalid == "error"
        roles = Roles(options.features, list(numbers.values()), others, options.categories, refuses_gaps)
        self.source = without_unnamed_index(self._open(data, roles, options), roles)
        self.spark = self.source.df.sparkSession
        with self.reading():
            columns = Columns(self.source.df)
            features = roles.expand(columns.names)
            missing = columns.errors(features=features, labels=options.labels, by=options.by, id_col=ids)
            missing += columns.errors(**{name: [column] for name, column in numbers.items()})
            raise_all(missing)
            self.options = replace(options, features=features).for_labels(options.labels)
            self.objective = objective_of(self.options)
            self._spellings = Spellings({})
            if options.spellings == "join":
                self.source, self._spellings = join_spellings(self.source, options.labels + options.by)
            elif options.spellings is None and self.source.all_text:
                refuse_several_spellings(self.source, options.labels + options.by)
            self.table = FrameTable(self.source, self.options)
        self._workspace = workspace_for(self.source, options.scratch) if options.scratch else None

    @property
    def workspace(self) -> Workspace:
        """One in `scratch` is checked at once. Any other is made when first needed, as that probes the session."""
        if self._workspace is None:
            self._workspace = workspace_for(self.source, None)
        return self._workspace

    def workspace_of_any_size(self) -> Workspace:
        if not self.workspace.holds_any_size:
            raise InputError(
                "thin keeps working tables, and this Spark session cannot keep them on its executors. Give scratch "
                "(--scratch) a folder or a schema for them."
            )
        return self.workspace

    def release(self) -> None:
        if self._workspace is not None:
            self._workspace.release()

    def run_with_retries(self, work: Callable[[], Done]) -> Done:
        """Do the work, and do it all again if a lost executor has taken working tables along.

        A failure leaves none of those behind.
        """
        losses = 0
        while True:
            try:
                return work()
            except BaseException as error:
                self.release()
                if not isinstance(error, ExecutorLost) or (losses := losses + 1) > _LOSSES_SURVIVED:
                    raise
            log.warning("An executor was lost with some working tables, so the run starts again.")

    def _open(self, data: Any, roles: Roles, options: TableOptions) -> Source:
        if not isinstance(data, str | os.PathLike):
            return filtered(_in_session(data, None), options.where)
        location = Location.of(data)
        spark = get_spark(catalog=location.is_table)
        with self.stages("open", f"opening {location}"):
            return read(spark, location, roles, options.format, options.where, _hints(options))

    def other_rows(self, data: Any) -> Source:
        """Open rows to avoid or to assign. A CSV file is read as the input is, but may have any usual delimiter too."""
        if not isinstance(data, str | os.PathLike):
            return _in_session(data, self.spark)
        options = self.options
        roles = Roles(options.features, [], options.by, options.categories, options.on_invalid == "error")
        hints = replace(_hints(options), delimiter=(options.delimiter or "") + DELIMITERS)
        return read(self.spark, Location.of(data), roles, hints=hints)

    def rows_to_avoid(self, given: Any) -> dict[str, Source]:
        """Open one source or a list of them. Each is named by its path or its table, or else by its position."""
        every = given if isinstance(given, list | tuple) else [given]
        sources = {}
        for position, data in enumerate(every):
            if data is None or (is_pandas(data) and not len(data)):  # an empty pandas frame has no types
                continue
            with in_avoid(str(position), every):
                source = data if isinstance(data, Source) else self.other_rows(data)
            sources[source.name or str(position)] = source
        return sources

    def rows_to_exclude(self, data: Any) -> Source | None:
        if data is None:
            return None
        if (name := self.options.id_col) is None:
            raise InputError("exclude goes by ids, so it needs id_col.")
        with prefix_errors("In exclude"):
            if isinstance(data, str | os.PathLike):
                hints = replace(_hints(self.options), delimiter=(self.options.delimiter or "") + DELIMITERS)
                return read(self.spark, Location.of(data), Roles(others=[name]), hints=hints)
            if is_pandas(data) and not len(data):
                return None
            if isinstance(data, Result) or hasattr(type(in_arrow(data) if offers_arrow(data) else data), "columns"):
                return _in_session(data, self.spark)
        if getattr(getattr(data, "dtype", None), "kind", None) == "f":  # whose width says which ids are exact
            return _in_session(pa.table({name: pa.array(data, from_pandas=True)}), self.spark)
        # As text, to be cast: ids from a job file are text, whatever the column's type.
        ids = [one if isinstance(one, bytes) else str(one) for one in as_list(data) if not is_missing(one)]
        return _in_session(pa.table({name: ids}), self.spark) if ids else None

    def table_of(self, others: Source, labelled: bool = False) -> FrameTable:
        """Make a table of other rows, whose features mean what the input's do."""
        if self._spellings.usual:
            labels = self.options.labels if labelled or self.objective.on_executors else []  # which thin compares
            others = self._spellings.respell(others, self.options.by + labels)
        return FrameTable(others, self.options, self.table.decoder, labelled)

    def table_to_pick_from(self, others: Others) -> FrameTable:
        with self.reading(*filter(None, [others.exclude])):
            return self.table.excluding(others.exclude)

    def tables_to_avoid(self, others: Others) -> dict[str, FrameTable]:
        tables = {}
        for name, source in others.avoid.items():
            with in_avoid(name, others.avoid):
                tables[name] = self.table_of(source)
        return tables

    @contextmanager
    def reading(self, *others: Source) -> Iterator[None]:
        """Prepare the session for code that evaluates the input or these other rows, and translate its errors."""
        sources = [self.source, *others]
        if any(source.df.isStreaming for source in sources):
            raise InputError("The input must be a table that ends, not a stream. Call this inside foreachBatch.")
        with translate_errors("Spark could not read the input"), ExitStack() as stack:
            if any(source.shape.may_have_arrow_udf for source in sources):
                stack.enter_context(without_columnar_udfs(self.spark))
            yield

    def will_be_read_later(self, source: Source) -> None:
        """Prepare the session for good, as the user is given a lazy DataFrame that `reading` cannot enclose."""
        if source.shape.may_have_arrow_udf:
            stop_columnar_udfs(self.spark)

    def task(self, table: Any, to_avoid: Any) -> Task:
        return Task(self.objective, self.options, table, to_avoid, self.table.space, self.stages)

    @property
    def added_fields(self) -> list[T.StructField]:
        """The columns that the objective adds to its picks."""
        return fields_of(self.objective.columns(self.options))

    def plan(
        self,
        output: PathOrTable,
        runs: PathOrTable | None,
        run_id: Any,
        dropped: PathOrTable | None = None,
        require: str | None = None,
        assigned: PathOrTable | None = None,
    ) -> WritePlan:
        options = self.options
        ids = [] if self.options.id_col is None else [self.options.id_col]
        refuse_ours({"features": options.features, "labels": options.labels, "by": options.by, "id_col": ids})
        id_type = None if self.table.used.id is None else self.table.used.id.kind
        others = None
        if dropped is not None:
            others = OtherRows("dropped rows", dropped, fields_of_dropped(id_type))
        elif assigned is not None:
            others = OtherRows("assigned rows", assigned, assigned_fields(id_type))
        fields = self.table.whole_rows.fields
        return WritePlan(self.source, fields, self.added_fields, run_id, output, runs, others, require)


def _hints(options: TableOptions) -> Hints:
    return Hints(options.delimiter, options.encoding, options.decimal, options.quote, options.date_format)


def _in_session(data: Any, spark: SparkSession | None) -> Source:
    if offers_arrow(data) and hasattr(table := in_arrow(data), "columns"):
        return Source(LocalRows.of_arrow(spark or get_spark(), table).frame())
    if is_pandas(data) and hasattr(data, "columns"):
        return Source(LocalRows.of_pandas(spark or get_spark(), with_index(data)).frame())
    if hasattr(type(data), "mapInArrow"):
        return Source(data)
    has_rows = isinstance(data, Result) and hasattr(type(data), "rows")
    raise InputError(
        f"A Spark, pandas or Polars DataFrame, an Arrow table, a path or a table name is needed, "
        f"not {type(data).__name__}. " + ("Give the result's .rows." if has_rows else "For arrays use solve().")
    )
