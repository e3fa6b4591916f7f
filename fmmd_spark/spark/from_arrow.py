"""Arrow's columns, as other libraries make them, in the types that Spark has."""

from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import types as T
from pyspark.sql.pandas.types import from_arrow_type

from fmmd_spark.core.errors import InputError

_PLAIN = {"large_string": pa.string(), "string_view": pa.string(), "halffloat": pa.float32()}
_PLAIN |= {"large_binary": pa.binary(), "binary_view": pa.binary()}
UNFIT = pa.ArrowException, TypeError, OverflowError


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
