"""Comparing a column of the input with the same column of another table, which may have another type."""

from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from fmmd_spark.errors import InputError
from fmmd_spark.spark.names import type_name
from fmmd_spark.spark.table.columns import Columns, Named, is_plain
from fmmd_spark.spark.table.features import is_text

_TIMES = T.DateType | T.TimestampType | T.TimestampNTZType


@dataclass(frozen=True)
class Comparable:
    value: Column
    is_readable: Column  # false for a value that the other type has no equal of


def comparable(own: Named, other: Named) -> tuple[Comparable, Comparable]:
    """Both in one type. Text is read as what the other column holds, so "001" equals 1."""
    kind = type_name(_common_type(own, other))

    def converted(named: Named) -> Comparable:
        value = F.expr(f"try_cast({named.sql} AS {kind})")
        return Comparable(value, value.isNotNull() | F.expr(named.sql).isNull())

    return converted(own), converted(other)


def _common_type(own: Named, other: Named) -> T.DataType:
    kinds = [kind for kind in (own.kind, other.kind) if not (is_text(kind) or isinstance(kind, T.NullType))]
    if not kinds:
        return T.StringType()
    if all(isinstance(kind, T.NumericType) for kind in kinds):
        inexact = [kind for kind in (T.FloatType(), T.DoubleType()) if kind in kinds]
        return inexact[0] if inexact else T.DecimalType(38, 12)
    if is_plain(kinds[0]) and kinds[0] == kinds[-1]:
        return kinds[0]
    if all(isinstance(kind, _TIMES) for kind in kinds):
        return T.TimestampType()
    raise InputError(
        f"The column {other.name!r} is {other.kind.simpleString()} here, and {own.kind.simpleString()} in the input. "
        "Cast it to the same type."
    )


def in_both(first: DataFrame, second: DataFrame, names: Sequence[str]) -> DataFrame:
    """The first frame's values of the first of these columns, where a row of the second agrees in all of them."""
    columns = Columns(first), Columns(second)
    (own,), (other,) = (side.find(columns=names) for side in columns)
    pairs = list(map(comparable, own, other))
    keys = [F.struct(*(pair[side].value.alias(f"c{i}") for i, pair in enumerate(pairs))) for side in (0, 1)]
    left = columns[0].df.where(pairs[0][0].value.isNotNull()).select(own[0].column.alias("value"), keys[0].alias("own"))
    right = columns[1].df.select(keys[1].alias("other"))
    return left.join(right, F.col("own") == F.col("other"), "semi").select("value")
