"""What a DataFrame's plan says of it, without running it. A wrong guess costs time, never a wrong result."""

import contextlib
import math
from dataclasses import dataclass

from pyspark.sql import DataFrame

from fmmd_spark.spark.failures import SPARK_ERRORS
from fmmd_spark.spark.platform import is_connect
from fmmd_spark.spark.table.operators import Operator, as_written, plans_of
from fmmd_spark.spark.tasks import FAN_IN

# The beginnings of operators' names.
_MAY_ADD_ROWS = "Join", "LateralJoin", "Generate", "Expand", "MapIn", "FlatMap"
_RUNS_PYTHON = "MapIn", "FlatMap", "ArrowEvalPython", "BatchEvalPython"
_RUNS_JOBS_TO_PLAN = "Exchange", "BroadcastExchange", "Subquery", "AdaptiveSparkPlan"

_DEAR_FORMATS = {"csv", "json", "xml", "text", "binaryFile", "JDBCRelation"}
_PLAIN_OPERATORS = {"Project", "Filter", "SubqueryAlias", "View"}
_PLAIN_CALLS = {"isnotnull", "isnull", "cast", "atleastnnonnulls", "decimal"}
_LEAST_SPLIT, _MOST_SPLIT = 2**22, 2**27  # bytes of a file in one partition, by Spark's defaults
_SHUFFLE_PARTITIONS = 200  # by default
_SMALL = 2**20  # bytes


@dataclass(frozen=True)
class Shape:
    partitions: int  # about
    few: bool  # whether Spark has counted them, and there are at most FAN_IN
    size: float  # bytes as stored, about; infinite if unknown
    dear: bool  # whether even a look at one column parses text or runs Python
    repeatable: bool  # whether it only picks rows and columns of fixed Parquet files

    @property
    def is_large(self) -> bool:
        """As far as is known."""
        return _SMALL < self.size < math.inf


def shape_of(df: DataFrame, columns: DataFrame) -> Shape:
    """`columns` is the part of it that a count of the labels would read."""
    logical, physical = plans_of(df)
    size, counted = _size(logical), _counted_partitions(df, physical)
    lists_files_once = any("InMemoryFileIndex" in operator.arguments for operator in physical)
    return Shape(
        partitions=1 if size < _SMALL else counted or _guessed_partitions(size),
        few=counted is not None and counted <= FAN_IN,
        size=size,
        dear=_is_dear(logical) and _is_dear(plans_of(columns)[0]),
        repeatable=size > _SMALL and lists_files_once and not _is_dear(logical) and _is_plain(as_written(df)),
    )


def has_arrow_udf(df: DataFrame) -> bool:
    return _has(plans_of(df)[0], ("ArrowEvalPython",))


def has_join(df: DataFrame) -> bool:
    """Spark makes joins of EXCEPT and of most subqueries too."""
    return _has(plans_of(df)[0], ("Join",))


def _has(plan: list[Operator], beginnings: tuple[str, ...]) -> bool:
    return any(operator.name.startswith(beginnings) for operator in plan)


def _size(logical: list[Operator]) -> float:
    sources = [operator.size for operator in logical if operator.is_source]
    return math.inf if not sources or _has(logical, _MAY_ADD_ROWS) else sum(sources)


def _is_dear(logical: list[Operator]) -> bool:
    return _has(logical, _RUNS_PYTHON) or any(operator.format in _DEAR_FORMATS for operator in logical)


def _counted_partitions(df: DataFrame, physical: list[Operator]) -> int | None:
    """Where Spark can tell without running a job."""
    if physical and not _has(physical, _RUNS_JOBS_TO_PLAN) and not is_connect(df):
        with contextlib.suppress(AttributeError, *SPARK_ERRORS):
            return max(1, df._jdf.queryExecution().toRdd().getNumPartitions())
    return None


def _guessed_partitions(size: float) -> int:
    """Spark spreads a small table over the cores, and cuts a large one into splits of the largest size."""
    if size == math.inf:
        return _SHUFFLE_PARTITIONS
    return max(min(int(size / _LEAST_SPLIT) + 1, FAN_IN), math.ceil(size / _MOST_SPLIT))


def _is_plain(plan: list[Operator]) -> bool:
    for operator in plan:
        if operator.format == "parquet":
            continue
        if operator.name not in _PLAIN_OPERATORS or operator.calls is None or operator.calls - _PLAIN_CALLS:
            return False
    return bool(plan)
