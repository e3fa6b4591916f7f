"""What a DataFrame's plan says of it, without running it. A wrong guess costs time, never a wrong result."""

import contextlib
import re
from dataclasses import dataclass

from pyspark.sql import DataFrame

from fmmd_spark.spark.failures import SPARK_ERRORS
from fmmd_spark.spark.tasks import FAN_IN

_UNITS = {unit: 1024**power for power, unit in enumerate(["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"])}
_LEAF = r"^\W*(?:\w*Relation\w*|Range|LogicalRDD)\b.*sizeInBytes=([\d.]+) (\w+)"
_GROWING = r"Join|Cartesian|Generate|Expand|MapIn|FlatMap"
_DEAR = r"MapIn|FlatMap|EvalPython|Scan (csv|json|xml|text|binaryFile)|JDBC"
_PLAIN_NODES = {"Relation", "Project", "Filter", "SubqueryAlias", "View"}
_PLAIN_CALLS = {"isnotnull", "isnull", "cast", "atleastnnonnulls", "decimal"}
_SPLIT = 2**22  # the least that Spark puts in a partition of a file
_UNKNOWN = 200
_SMALL = 2**20


@dataclass(frozen=True)
class Shape:
    partitions: int  # about, and rather too many
    few: bool  # whether Spark itself, and not the plan's text, says that there are at most FAN_IN
    size: float  # bytes as stored, about; infinite if unknown
    dear: bool  # whether even a look at one column parses text or runs Python
    repeatable: bool  # whether it only picks rows and columns of fixed Parquet files

    @property
    def is_large(self) -> bool:
        """As far as is known."""
        return _SMALL < self.size < float("inf")


def shape_of(df: DataFrame, columns: DataFrame) -> Shape:
    """`columns` is the part of it that a count of the labels would read."""
    costs = _explained(df, "cost")
    physical = costs.partition("== Physical Plan ==")[2]
    leaves = [float(size) * _UNITS[unit] for size, unit in re.findall(_LEAF, costs, re.MULTILINE) if unit in _UNITS]
    size = sum(leaves) if leaves and max(leaves) < _UNITS["EiB"] and not re.search(_GROWING, physical) else float("inf")
    dear = bool(re.search(_DEAR, physical) and re.search(_DEAR, _explained(columns, "simple")))
    fixed = size > _SMALL and "InMemoryFileIndex" in physical and not re.search(_DEAR, physical)
    counted = _counted(df, physical)
    partitions = 1 if size < _SMALL else _guessed(physical, size) if counted is None else counted
    return Shape(partitions, counted is not None and counted <= FAN_IN, size, dear, fixed and _is_plain(df))


def has_arrow_udf(df: DataFrame) -> bool:
    return "ArrowEvalPython" in _explained(df, "simple")


def has_join(df: DataFrame) -> bool:
    """Spark makes joins of EXCEPT and of most subqueries too."""
    return bool(re.search(r"^\W*Join ", _explained(df, "cost").partition("== Physical Plan ==")[0], re.MULTILINE))


def _explained(df: DataFrame, mode: str) -> str:
    """`explain` only prints, and to capture that would take other threads' output too."""
    with contextlib.suppress(AttributeError, *SPARK_ERRORS):
        if ".connect." in type(df).__module__:
            return df._explain_string(mode=mode)  # type: ignore[operator]
        return df._sc._jvm.PythonSQLUtils.explainString(df._jdf.queryExecution(), mode)  # type: ignore[union-attr]
    return ""


def _counted(df: DataFrame, physical: str) -> int | None:
    """The partitions, where Spark can tell without running a job."""
    if physical and not re.search("Exchange|Subquery|Adaptive", physical) and ".connect." not in type(df).__module__:
        with contextlib.suppress(AttributeError, *SPARK_ERRORS):
            return max(1, df._jdf.queryExecution().toRdd().getNumPartitions())
    return None


def _guessed(physical: str, size: float) -> int:
    shuffles = re.findall(r"Exchange (?:SinglePartition|\w+artitioning\((?:.*, )?(\d+)\))", physical)
    shuffled = max((int(count or 1) for count in shuffles), default=0)
    # Where a plan branches, a shuffle may concern only a small part of it.
    if shuffled and not re.search("Union|Subquery|Join|Cartesian", physical):
        return shuffled
    if splits := re.findall(r"splits=(?:Some\()?(\d+)", physical):
        return max(shuffled, sum(map(int, splits)))
    return max(shuffled, _UNKNOWN if size == float("inf") else int(size / _SPLIT) + 1)


def _is_plain(df: DataFrame) -> bool:
    analysed = _explained(df, "extended").partition("== Analyzed Logical Plan ==")[2].partition("== Optimized")[0]
    nodes = [re.sub(r"^\W*", "", line) for line in analysed.strip().splitlines()[1:]]
    return bool(nodes) and all(
        node.endswith("parquet")
        if node.startswith("Relation")
        else node.split()[0] in _PLAIN_NODES
        and "more fields" not in node
        and set(re.findall(r"([^\s(\[,]+)\(", node)) <= _PLAIN_CALLS
        for node in nodes
    )
