"""Comparing a column of the input with the same column of another table, which may have another type."""

import functools
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from fmmd_spark.core.errors import InputError
from fmmd_spark.spark.columns import Columns, InputColumn, is_plain, is_text
from fmmd_spark.spark.sql import type_name

_TIMES = T.DateType | T.TimestampType | T.TimestampNTZType
# A whole number that has been a float, as pandas, R and Java write it: 20.0, 1e+05, 1.2E7.
_FLOAT_TEXT = "^-?[0-9]+([.]0+|([.][0-9]+)?[eE][+][0-9]+|[.][0-9]+[eE][0-9]+)$"


@dataclass(frozen=True)
class Comparable:
    value: Column
    is_readable: Column  # false for a value that the other type has no equal of


def comparable(ours: InputColumn, other: InputColumn) -> tuple[Comparable, Comparable]:
    """Give both columns in one type.

    Text is read as what the other holds, so "001" equals 1, and "20.0" equals "20".
    """
    kind = type_name(_common_type(ours, other))

    def converted(named: InputColumn) -> Comparable:
        value = F.expr(f"try_cast({without_point(named) if kind == 'string' else named.sql} AS {kind})")
        return Comparable(value, value.isNotNull() | F.expr(named.sql).isNull())

    return converted(ours), converted(other)


def without_point(named: InputColumn) -> str:
    """Give SQL for a column in which a whole number that is written as a float has its plain digits."""
    if not is_text(named.kind):
        return named.sql
    text = named.sql
    number = f"try_cast({named.sql} AS decimal(38, 12))"
    return f"IF({text} RLIKE '{_FLOAT_TEXT}' AND {number} % 1 = 0, string(floor({number})), {text})"


def is_rounded(named: InputColumn) -> Column:
    """Whether a value is a float so large that it stands for several whole numbers."""
    if is_text(named.kind):
        return F.expr(f"{named.sql} RLIKE '{_FLOAT_TEXT}' AND abs(try_cast({named.sql} AS double)) >= {2**53}")
    if isinstance(named.kind, T.FloatType | T.DoubleType):
        return ~F.isnan(named.column) & (F.abs(named.column) >= 2 ** (24 if named.kind == T.FloatType() else 53))
    return F.lit(False)


def _common_type(ours: InputColumn, other: InputColumn) -> T.DataType:
    kinds = [kind for kind in (ours.kind, other.kind) if not (is_text(kind) or isinstance(kind, T.NullType))]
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
        f"The column {other.name!r} is {other.kind.simpleString()} here, and {ours.kind.simpleString()} in the input. "
        "Cast it to the same type."
    )


def in_both(first: DataFrame, second: DataFrame, names: Sequence[str]) -> DataFrame:
    """The first frame's values of the first of these columns, where a row of the second agrees in all of them."""
    columns = Columns(first), Columns(second)
    (ours,), (other,) = (side.find(columns=names) for side in columns)
    pairs = list(map(comparable, ours, other))
    keys = [F.struct(*(pair[side].value.alias(f"c{i}") for i, pair in enumerate(pairs))) for side in (0, 1)]
    left = (
        columns[0].df.where(pairs[0][0].value.isNotNull()).select(ours[0].column.alias("value"), keys[0].alias("own"))
    )
    right = columns[1].df.select(keys[1].alias("other"))
    return left.join(right, F.col("own") == F.col("other"), "semi").select("value")


def with_groups(
    rows: Columns,
    columns: dict[str, Column],
    of_input: DataFrame,
    by: Sequence[InputColumn],
    keys_of: Callable[[Sequence[InputColumn]], dict[str, Column]],
    few_groups: bool = False,
) -> DataFrame:
    """Give some columns of other rows, with the keys of the input's groups that they belong to.

    by: the input's columns. keys_of: makes the keys of columns that have their types.
    """
    (theirs,) = rows.find(by=[named.name for named in by])
    if all(other.kind == named.kind and not is_text(named.kind) for named, other in zip(by, theirs, strict=True)):
        return _select(rows.df, columns | keys_of(theirs))
    ours, others = zip(*map(comparable, by, theirs), strict=True)
    keys = keys_of(by)
    groups = _readable(of_input, keys, "own", ours).distinct()
    groups = F.broadcast(groups) if few_groups else groups
    joined = _readable(rows.df, columns, "other", others).join(groups, F.col("own") == F.col("other"))
    return joined.select(*columns, *keys)


def _readable(df: DataFrame, columns: dict[str, Column], name: str, parts: Sequence[Comparable]) -> DataFrame:
    """Give these columns, and the parts as one struct, of the rows where all parts are readable."""
    in_one = F.struct(*(part.value.alias(f"c{position}") for position, part in enumerate(parts)))
    is_readable = functools.reduce(operator.and_, (part.is_readable for part in parts))
    return _select(df, columns | {name: in_one, "is_readable": is_readable}).where("is_readable")


def _select(df: DataFrame, columns: dict[str, Column]) -> DataFrame:
    return df.select(*columns.values()).toDF(*columns)
