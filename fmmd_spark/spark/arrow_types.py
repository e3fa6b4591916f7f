"""The input's columns on their way through Arrow and back. A type that Arrow lacks travels as another."""

from collections.abc import Callable, Iterator, Sequence

from pyspark.sql import Column
from pyspark.sql import types as T

from fmmd_spark.core.errors import raise_all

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
