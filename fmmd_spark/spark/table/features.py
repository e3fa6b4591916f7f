"""Feature columns, packed into one column in the JVM."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from fmmd_spark.arrays import Array
from fmmd_spark.errors import InputError
from fmmd_spark.passes.numbers import RowNumber
from fmmd_spark.spark.table import dates
from fmmd_spark.spark.table.columns import Named
from fmmd_spark.spark.table.wide import MANY, array_of

_NUMBERS = T.NumericType | T.BooleanType
_TIMES = T.DateType | T.TimestampType | T.TimestampNTZType | T.DayTimeIntervalType
_TEXT = T.StringType | T.VarcharType | T.CharType
_EXACT_AS_DOUBLE = T.ByteType | T.ShortType | T.IntegerType | T.FloatType | T.DoubleType
_DAY = 86_400


@dataclass(frozen=True)
class Packed:
    """One array crosses to Python in about 60% of the time of 25 columns."""

    column: Column
    form: str  # "numbers"; or for sets, what their lists hold
    width: int | None  # None where only the rows can tell
    lossless: list[bool]  # for each feature, whether its column can be made again from the values
    is_code: Array | None = None  # among mixed features, which are categories


def is_vector(kind: T.DataType) -> bool:
    return isinstance(kind, T.ArrayType) or type(kind).__name__ == "VectorUDT"


def number(text: Column) -> Column:
    """Text as a double, or null. The cast alone would fail in ANSI mode, and read "5f" as a Java literal."""
    return F.when(text.rlike(r"^\s*[+-]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][+-]?[0-9]+)?\s*\z"), text.cast("double"))


def meaning(named: Named, sniffed: Mapping[int, str], all_text: bool) -> str:
    """What a feature holds: "numbers", "booleans", "words" or a kind of dates. A text file's first lines tell.

    An array holds "words", "integers" or "numbers", and an ML vector is a "vector".
    """
    if isinstance(named.kind, T.ArrayType):
        element = named.kind.elementType
        return "words" if is_text(element) else "integers" if isinstance(element, T.IntegralType) else "numbers"
    if isinstance(named.kind, _TEXT):
        usual = "numbers" if all_text else "words"
        return usual if named.position is None else sniffed.get(named.position, usual)
    if is_vector(named.kind):
        return "vector"
    return "dates" if isinstance(named.kind, _TIMES) else "booleans" if named.kind == T.BooleanType() else "numbers"


def is_text(kind: T.DataType) -> bool:
    return isinstance(kind, _TEXT)


def is_scalar(kind: T.DataType) -> bool:
    """Whether a column of this type can be one feature, or a score."""
    return isinstance(kind, _NUMBERS | _TEXT | _TIMES)


def element(kind: T.DataType) -> T.DataType:
    return kind.elementType if isinstance(kind, T.ArrayType) else kind


def pack_columns(features: Sequence[Named], meanings: Sequence[str], is_code: Array | None = None) -> Packed:
    kinds = [named.kind for named in features]
    codes = np.zeros(len(kinds), bool) if is_code is None else is_code
    # Narrow types stay narrow, but only where Spark's common type loses nothing.
    one_family = any(all(isinstance(kind, family) for kind in kinds) for family in (T.IntegralType, T.FloatType))
    if one_family and not codes.any():
        return Packed(array_of([named.sql for named in features]), "numbers", len(kinds), [True] * len(kinds), is_code)
    lossless = [isinstance(kind, _EXACT_AS_DOUBLE) and not code for kind, code in zip(kinds, codes, strict=True)]
    return Packed(as_doubles(features, meanings, codes), "numbers", len(kinds), lossless, is_code)


def as_doubles(features: Sequence[Named], meanings: Sequence[str], is_code: Array) -> Column:
    def converted(column: Column, position: int) -> Column:
        named, meant = features[position], meanings[position]
        return (
            _code(column, named.kind) if is_code[position] and meant != "booleans" else _quantity(column, named, meant)
        )

    def alike(run: list[int]) -> Column:
        return F.transform(array_of([features[i].sql for i in run]), lambda column: converted(column, run[0]))

    if len(features) <= MANY:
        return F.array(*(converted(named.column, i) for i, named in enumerate(features)))
    if all(isinstance(named.kind, _NUMBERS) for named in features) and "codes" not in meanings:
        return array_of([f"double({named.sql})" for named in features])
    runs = [list(run) for _, run in itertools.groupby(range(len(features)), lambda i: (features[i].kind, meanings[i]))]
    return F.concat(*map(alike, runs))


def pack_number(named: Named, meant: str, kind: RowNumber) -> Column:
    if meant == "words" or not is_scalar(named.kind):
        held = "text" if is_text(named.kind) else f"of type {named.kind.simpleString()}"
        raise InputError(f"The {kind.noun} {named.name!r} is {held}. {kind.advice}")
    return _quantity(named.column, named, meant)


def pack_vector(named: Named) -> Packed:
    column, kind = named.column, named.kind
    if isinstance(kind, T.ArrayType):
        native = isinstance(kind.elementType, T.IntegralType | T.FloatType | T.DoubleType)
        return Packed(column if native else column.cast("array<double>"), "numbers", None, [native])
    from pyspark.ml.functions import vector_to_array

    return Packed(F.when(column.isNotNull(), vector_to_array(column)), "numbers", None, [False])


def _code(column: Column, kind: T.DataType) -> Column:
    """A category as 52 bits, which a double holds exactly. The numbers 7 and 7.0 are the category "7"."""
    if isinstance(kind, T.FractionalType):
        whole = F.when(F.abs(column) < 2**53, F.when(column % 1 == 0, column.cast("long")))
        column = F.when(~F.isnan(column), F.coalesce(whole.cast("string"), column.cast("string")))
    text = column if is_text(kind) else column.cast("string")
    return F.when(text.isNotNull(), F.shiftrightunsigned(F.xxhash64(text), 12).cast("double"))


def _quantity(column: Column, named: Named, meant: str) -> Column:
    kind = named.kind
    if isinstance(kind, _TEXT) and meant in dates.KINDS:
        return _double(dates.timestamp(column, named.name, meant), T.TimestampType())
    if isinstance(kind, _TEXT) and meant == "booleans":
        return F.when(F.lower(column) == "true", 1.0).when(F.lower(column) == "false", 0.0).otherwise(number(column))
    return _double(column, kind)


def _double(column: Column, kind: T.DataType) -> Column:
    """Times are in days."""
    if isinstance(kind, T.DateType):
        return F.unix_date(column).cast("double")
    if isinstance(kind, T.TimestampType):
        return F.unix_micros(column) / (1e6 * _DAY)
    if isinstance(kind, _TIMES):
        since = (
            column - F.expr("TIMESTAMP_NTZ'1970-01-01 00:00:00'") if isinstance(kind, T.TimestampNTZType) else column
        )
        return since.cast("interval second").cast("decimal(24, 6)").cast("double") / _DAY
    return number(column) if isinstance(kind, _TEXT) else column.cast("double")
