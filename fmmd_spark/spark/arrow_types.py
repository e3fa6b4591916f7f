"""Types on their way between Spark and Arrow. One that the other side lacks travels as another."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import Column
from pyspark.sql import types as T
from pyspark.sql.pandas.types import from_arrow_type

from fmmd_spark.core.errors import InputError, raise_all

# By name, as Spark 3.5 lacks some of the classes.
_NATIVE = {
    *("Null", "Boolean", "Byte", "Short", "Integer", "Long", "Float", "Double", "Decimal", "String", "Binary"),
    *("Date", "Time", "Timestamp", "TimestampNTZ", "DayTimeInterval", "Variant", "Geometry", "Geography"),
    *("Array", "Map", "Struct"),
}
_STAND_INS = {
    "YearMonthInterval": T.IntegerType(),
    "CalendarInterval": T.StringType(),
    "Char": T.StringType(),
    "Varchar": T.StringType(),
}
_MONTHS = T.YearMonthIntervalType(T.YearMonthIntervalType.MONTH)

_PLAIN = {"large_string": pa.string(), "string_view": pa.string(), "halffloat": pa.float32()}
_PLAIN |= {"large_binary": pa.binary(), "binary_view": pa.binary()}
UNFIT = pa.ArrowException, TypeError, OverflowError


def check(fields: Sequence[T.StructField]) -> None:
    """Refuse the columns that cannot be carried."""
    raise_all(
        [
            f"The column {field.name!r} is of type {field.dataType.simpleString()}, which cannot pass through "
            "Arrow. Cast it to another type, or drop it."
            for field in fields
            if not all(map(_can_travel, parts(field.dataType)))
        ]
    )


def outbound(column: Column, kind: T.DataType) -> Column:
    """The column as `carried_type(kind)`."""
    if _is_ordinary(kind):
        return column
    return column.cast(_rebuilt(kind, _in_months)).cast(carried_type(kind))


def carried_type(kind: T.DataType) -> T.DataType:
    if _is_ordinary(kind):
        return kind
    return _rebuilt(kind, lambda leaf: _STAND_INS.get(family(leaf), leaf))


def inbound(column: Column, kind: T.DataType) -> Column:
    """The inverse of `outbound`, except that the parts of a type that travelled as another may be null."""
    if _is_ordinary(kind):
        return column
    return column.cast(_rebuilt(kind, _in_months)).cast(_rebuilt(kind, lambda leaf: leaf, keep_names=True))


def family(kind: T.DataType) -> str:
    return type(kind).__name__.removesuffix("Type")


def parts(kind: T.DataType) -> Iterator[T.DataType]:
    """A type and all the types inside it."""
    yield kind
    if isinstance(kind, T.StructType):
        for field in kind:
            yield from parts(field.dataType)
    elif isinstance(kind, T.ArrayType):
        yield from parts(kind.elementType)
    elif isinstance(kind, T.MapType):
        yield from parts(kind.keyType)
        yield from parts(kind.valueType)


def _can_travel(kind: T.DataType) -> bool:
    if isinstance(kind, T.UserDefinedType):  # no cast reaches inside one
        return _is_ordinary(kind.sqlType()) and all(map(_can_travel, parts(kind.sqlType())))
    if isinstance(kind, T.MapType):  # a key must not be null, and these are or may become so in a cast
        return family(kind.keyType) not in ("Null", "CalendarInterval")
    return family(kind) in _NATIVE or family(kind) in _STAND_INS


def _is_ordinary(kind: T.DataType) -> bool:
    """Arrow also refuses a struct with a name twice, and a nested void that is declared never null."""
    return not any(
        family(part) in _STAND_INS
        or (isinstance(part, T.NullType) and part is not kind)
        or (isinstance(part, T.StructType) and len(set(part.names)) < len(part))
        for part in parts(kind)
    )


def _in_months(leaf: T.DataType) -> T.DataType:
    """A cast between an interval and a number counts the interval's last unit."""
    return _MONTHS if isinstance(leaf, T.YearMonthIntervalType) else leaf


def _rebuilt(kind: T.DataType, change: Callable[[T.DataType], T.DataType], keep_names: bool = False) -> T.DataType:
    """Give a type of the same shape with other leaves. A cast matches a struct's fields by position."""
    if isinstance(kind, T.StructType):
        return T.StructType(
            [
                T.StructField(field.name if keep_names else f"f{i}", _rebuilt(field.dataType, change, keep_names))
                for i, field in enumerate(kind)
            ]
        )
    if isinstance(kind, T.ArrayType):
        return T.ArrayType(_rebuilt(kind.elementType, change, keep_names))
    if isinstance(kind, T.MapType):
        return T.MapType(_rebuilt(kind.keyType, change, keep_names), _rebuilt(kind.valueType, change, keep_names))
    return change(kind)


def field_for(name: str, kind: pa.DataType) -> T.StructField:
    try:
        return T.StructField(name, from_arrow_type(_known_to_spark(kind), prefer_timestamp_ntz=True))
    except UNFIT as error:
        raise unfit(name, error) from None


def for_spark(name: str, column: Any) -> Any:
    """A time loses what it has below a microsecond."""
    try:
        if isinstance(column.type, pa.BaseExtensionType):
            column = column.cast(column.type.storage_type)
        if pa.types.is_dictionary(column.type):
            column = column.cast(pa.dictionary(pa.int64(), _known_to_spark(column.type.value_type)))
        kind = _known_to_spark(column.type)
        return column.cast(options=pc.CastOptions(kind, allow_time_truncate=True))
    except UNFIT as error:
        raise unfit(name, error) from None


def unfit(name: str, error: Exception) -> InputError:
    return InputError(f"Spark cannot take the column {name!r}: {error}. Give it one type that Spark has, or drop it.")


def _known_to_spark(kind: pa.DataType) -> pa.DataType:
    if isinstance(kind, pa.BaseExtensionType):
        return _known_to_spark(kind.storage_type)
    if pa.types.is_dictionary(kind):
        return _known_to_spark(kind.value_type)
    if pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind):
        return pa.list_(_known_to_spark(kind.value_type))
    if pa.types.is_struct(kind):
        return pa.struct([(field.name, _known_to_spark(field.type)) for field in kind])
    if pa.types.is_timestamp(kind):
        return pa.timestamp("us", kind.tz and "UTC")
    if pa.types.is_duration(kind):
        return pa.duration("us")
    if pa.types.is_unsigned_integer(kind):
        return pa.int64()
    return _PLAIN.get(str(kind), kind)
