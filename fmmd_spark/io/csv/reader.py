"""CSV files as a DataFrame of text, so that `NA` and `007` stay as they were typed.

The first lines give the dialect. If `survey.py` finds one row on each line of UTF-8, Spark splits the files among tasks
and parses them. Otherwise `parser.py` parses each file in one task.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from fmmd_spark.inputs.names import folded
from fmmd_spark.io.csv import numbers, totals
from fmmd_spark.io.csv.dialect import Dialect, Hints, sniff
from fmmd_spark.io.csv.parser import parse_files
from fmmd_spark.io.csv.survey import Survey, spark_options, starts_regular, survey
from fmmd_spark.io.roles import Roles
from fmmd_spark.spark.columns import parse_number
from fmmd_spark.spark.shipping import map_batches
from fmmd_spark.spark.sql import MANY, rewrite_columns

_HEAD_BYTES = 2**20  # of the first lines, and of each
_FEWEST_LINES = 60  # enough to get past a title above the header


@dataclass(frozen=True)
class CsvTable:
    cells: DataFrame  # with the columns c0, c1, ..., as a file's own names may be repeated or hold anything
    dialect: Dialect
    as_numbers: dict[int, Column]  # by position, the columns that the filter is to see as numbers
    doubted: list[int]  # the features, if some line is named like a row of totals
    binary_files: Callable[[], DataFrame]

    def refuse_totals(self, rows: DataFrame) -> None:
        """rows: as `filtered` gives them."""
        if self.doubted:
            wanted = rows.toDF(*self.cells.columns)
            totals.refuse_totals(self.cells, wanted, self.doubted, self.binary_files(), self.dialect)

    def filtered(self, where: str | None) -> DataFrame:
        """Give the rows that meet a SQL condition, under the file's own names."""
        names = self.dialect.names
        if not where:
            return self.cells.toDF(*names)
        # As text, Spark 3.5 would find '30.5' > 30 false.
        # So while it is filtered, a column of numbers is there twice, and the number bears its name.
        text_names = [f"fmmd_text_{i}" if i in self.as_numbers else name for i, name in enumerate(names)]
        number_names = [names[position] for position in self.as_numbers]
        rows = self.cells.select("*", *self.as_numbers.values()).toDF(*text_names, *number_names).where(where)
        spare = [f"number{position}" for position in self.as_numbers]
        result = rows.toDF(*self.cells.columns, *spare).drop(*spare).toDF(*names)
        result.schema  # noqa: B018 (Spark Connect analyses only when asked)
        return result


def read_csv(spark: SparkSession, pattern: str, roles: Roles, hints: Hints, where: str | None) -> CsvTable:
    head = _first_lines(spark, pattern)
    dialect = sniff(head, roles, hints)
    features = [position for position in roles.numeric(dialect.names) if position not in dialect.contents]

    # The filter's other columns get their types from a scan, unless there is one file and its first lines show text.
    lines = spark.read.text(pattern)
    condition = folded(where or "").replace("``", "`")
    in_filter = [position for position, name in enumerate(dialect.names) if folded(name) in condition]
    known = {*features, *(dialect.text_columns if len(lines.inputFiles()) == 1 else [])}
    untyped = [position for position in in_filter if position not in known]

    is_partitioned = len(lines.columns) > 1  # by folders, whose columns Spark would add
    may_suit_spark = starts_regular(head, dialect) and not is_partitioned
    found = survey(lines, dialect, features, untyped) if may_suit_spark else None
    schema = ", ".join(f"c{position} string" for position in range(len(dialect.header)))
    binary_files = partial(spark.read.format("binaryFile").load, pattern)
    if found is not None:  # Spark can parse it
        cells = spark.read.options(header=True, **spark_options(dialect)).schema(schema).csv(pattern)
    else:
        cells = map_batches(binary_files().select("path", "content"), partial(parse_files, dialect), schema)
        types = [numbers.sql_type(F.col(f"c{position}"), dialect.decimal) for position in untyped]
        may_have_totals = bool(features and totals.named_lines(binary_files(), dialect))
        found = Survey(list(cells.agg(*types).collect()[0]) if types else [], True, may_have_totals)

    cells = _trim(cells, features)
    if found.needs_rewriting:
        cells = _rewrite_numbers(cells, dialect, features, is_mark_given=bool(hints.decimal))
    as_numbers = {position: parse_number(F.col(f"c{position}")) for position in in_filter if position in features}
    for position, sql_type in zip(untyped, found.types, strict=True):
        if sql_type is not None:
            as_numbers[position] = numbers.with_point(F.col(f"c{position}"), dialect.decimal or ".").cast(sql_type)
    return CsvTable(cells, dialect, as_numbers, features if found.may_have_totals else [], binary_files)


def _first_lines(spark: SparkSession, pattern: str) -> bytes:
    """Read up to 1,000 lines as bytes. Of a very wide file, fewer tell as much."""
    start_of_line = F.substring(F.col("value").cast("binary"), 1, _HEAD_BYTES)
    lines = [line for (line,) in spark.read.text(pattern, lineSep="\n").select(start_of_line).limit(1000).collect()]
    within_size = sum(size < _HEAD_BYTES for size in itertools.accumulate(map(len, lines)))
    return b"\n".join(lines[: max(_FEWEST_LINES, within_size)])


def _trim(cells: DataFrame, features: list[int]) -> DataFrame:
    """Strip the spaces off every cell, and make an empty one null. Skip very many features, as parsing strips them."""
    spared = {f"c{position}" for position in features} if len(features) > MANY else set()
    columns = {name: "" for name in cells.columns if name not in spared}
    return rewrite_columns(cells, columns, lambda text, _: F.when(F.trim(text) != "", F.trim(text)))


def _rewrite_numbers(cells: DataFrame, dialect: Dialect, features: list[int], is_mark_given: bool) -> DataFrame:
    """Write the features with a decimal point and without groups of digits."""
    names = dialect.names
    return rewrite_columns(
        cells,
        {f"c{position}": names[position] for position in features},
        lambda text, name: numbers.feature(text, name, dialect.decimal, dialect.delimiter, is_mark_given),
    )
