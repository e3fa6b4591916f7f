"""A DataFrame's plans as lists of operators.

Spark Connect gives a plan only as text, with one operator to a line. This is the one place that reads that text.
"""

import contextlib
from dataclasses import dataclass

from pyspark.sql import DataFrame

from fmmd_spark.spark.failures import SPARK_ERRORS
from fmmd_spark.spark.platform import is_connect

_TREE = " :+-*!'()0123456789"  # what may stand before an operator's name: branches, and a stage's number
_SIZE = ", Statistics(sizeInBytes="
_UNITS = {unit: 1024**power for power, unit in enumerate(["B", "KiB", "MiB", "GiB", "TiB", "PiB"])}
_NOT_IN_A_NAME = str.maketrans("[,", "  ")


@dataclass(frozen=True)
class Operator:
    name: str
    arguments: str
    size: float  # Spark's estimate of its output, in bytes; infinite if there is none

    @staticmethod
    def of(line: str) -> "Operator":
        text, _, statistics = line.lstrip(_TREE).partition(_SIZE)
        head, _, arguments = text.partition(" ")
        number, _, unit = statistics.partition(")")[0].partition(",")[0].partition(" ")
        size = float(number) * _UNITS[unit] if unit in _UNITS else float("inf")
        return Operator(head.partition("[")[0], arguments, size)

    @property
    def is_source(self) -> bool:
        return "Relation" in self.name or self.name in ("Range", "LogicalRDD")

    @property
    def format(self) -> str:
        """Of a source, such as "parquet" or "JDBCRelation". It follows the list of its columns."""
        return self.arguments.partition("] ")[2].partition("(")[0] if self.name == "Relation" else ""

    @property
    def calls(self) -> set[str] | None:
        """The functions in its expressions; None if Spark has cut their list short."""
        if "more fields" in self.arguments:
            return None
        before_brackets = self.arguments.translate(_NOT_IN_A_NAME).split("(")[:-1]
        return {text.rpartition(" ")[2] for text in before_brackets} - {""}


def plans_of(df: DataFrame) -> tuple[list[Operator], list[Operator]]:
    """The optimised plan, with sizes, and the physical one. Each is empty if Spark does not tell."""
    text = _explained(df, "cost")
    return _section(text, "Optimized Logical Plan"), _section(text, "Physical Plan")


def as_written(df: DataFrame) -> list[Operator]:
    """The plan before the optimiser has put constants in place of the clock."""
    return _section(_explained(df, "extended"), "Analyzed Logical Plan")[1:]  # the first line lists the columns


def _section(text: str, title: str) -> list[Operator]:
    lines = text.partition(f"== {title} ==\n")[2].partition("\n== ")[0].splitlines()
    return [Operator.of(line) for line in lines if line.strip()]


def _explained(df: DataFrame, mode: str) -> str:
    """`explain` only prints, and to capture that would take other threads' output too."""
    with contextlib.suppress(AttributeError, *SPARK_ERRORS):
        if is_connect(df):
            return df._explain_string(mode=mode)  # type: ignore[operator]
        return df._sc._jvm.PythonSQLUtils.explainString(df._jdf.queryExecution(), mode)  # type: ignore[union-attr]
    return ""
