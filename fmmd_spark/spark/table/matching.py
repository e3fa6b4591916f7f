"""Comparing a column of the input with the same column of another table, which may have another type."""

from dataclasses import dataclass

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from fmmd_spark.errors import InputError
from fmmd_spark.spark.names import type_name
from fmmd_spark.spark.table.columns import Named, is_plain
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
        return Comparable(value, value.isNotNull() | named.column.isNull())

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
