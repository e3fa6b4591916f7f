"""The types that rows are stored as, and whether Delta and an existing table can hold them."""

import re
from collections import Counter
from collections.abc import Iterator

from pyspark.sql import types as T

from fmmd_spark.core.errors import listing
from fmmd_spark.pipeline.figures import WEIGHT
from fmmd_spark.spark.arrow_types import family, parts

_LADDERS = [["tinyint", "smallint", "int", "bigint"], ["tinyint", "smallint", "int", "double"], ["float", "double"]]
_NOT_IN_DELTA = {"YearMonthInterval", "DayTimeInterval", "CalendarInterval", "Time", "Geometry", "Geography"}


def fitted(new: T.StructType, old: T.StructType | None) -> T.StructType:
    """The columns as they are stored: in the table's type where that is wider, and with none of the source's rules.

    Defaults, lengths, collations, NOT NULL and the like describe the source, and would bind every later run.
    """
    stored = {} if old is None else {field.name.lower(): field.dataType for field in old}
    return T.StructType([T.StructField(f.name, _fitted_column(f, stored.get(f.name.lower()))) for f in new])


def _fitted_column(new: T.StructField, old: T.DataType | None) -> T.DataType:
    if _is_count(new) and old == T.DoubleType():
        return old
    return _fitted(new.dataType, old)


def _is_count(field: T.StructField) -> bool:
    """The picks' weights are whole numbers in one run, and fractions in another."""
    return field.name.lower() == WEIGHT and field.dataType == T.LongType()


def widened(old: T.StructType, new: T.StructType) -> T.StructType:
    """The table's columns, once they can hold this run's fractions."""
    fractions = {field.name.lower() for field in new if field.dataType == T.DoubleType()}
    return T.StructType(
        [
            T.StructField(old_field.name, T.DoubleType())
            if _is_count(old_field) and old_field.name.lower() in fractions
            else old_field
            for old_field in old
        ]
    )


def _fitted(new: T.DataType, old: T.DataType | None) -> T.DataType:
    if isinstance(new, T.StructType):
        return fitted(new, old if isinstance(old, T.StructType) else None)
    if isinstance(new, T.ArrayType):
        return T.ArrayType(_fitted(new.elementType, getattr(old, "elementType", None)))
    if isinstance(new, T.MapType):
        key, value = (_fitted(getattr(new, part), getattr(old, part, None)) for part in ("keyType", "valueType"))
        return T.MapType(key, value)
    if isinstance(new, T.StringType | T.CharType | T.VarcharType):
        return old if isinstance(old, T.StringType) else T.StringType()
    if old is not None and isinstance(new, T.NullType):
        return new if old == new else _fitted(old, old)
    return old if old is not None and _widens(new.simpleString(), old.simpleString()) else new


def _widens(new: str, old: str) -> bool:
    return any(new in ladder and old in ladder[ladder.index(new) + 1 :] for ladder in _LADDERS)


def unstorable(schema: T.StructType) -> list[str]:
    """What keeps any Delta table from holding these columns."""
    errors = [f"two columns named {listing(twice)}"] if (twice := _repeated(schema)) else []
    return errors + [
        f"the column {field.name!r} of type {field.dataType.simpleString()}"
        for field in schema
        if not all(map(_is_storable, parts(field.dataType)))
    ]


def _is_storable(kind: T.DataType) -> bool:
    if isinstance(kind, T.StructType):
        return not _repeated(kind) and any(not isinstance(field.dataType, T.NullType) for field in kind)
    if isinstance(kind, T.ArrayType | T.MapType):
        return not any(isinstance(part, T.NullType) for part in parts(kind))
    return family(kind) not in _NOT_IN_DELTA


def _repeated(struct: T.StructType) -> list[str]:
    return [name for name, count in Counter(name.lower() for name in struct.names).items() if count > 1]


def conflicts(new: T.DataType, old: T.DataType, path: str = "") -> list[str]:
    """The fitted columns that the table cannot hold. New columns and fields are no conflict, nor is a void one."""
    if isinstance(new, T.StructType) and isinstance(old, T.StructType):
        stored = {field.name.lower(): field.dataType for field in old}
        return [
            error
            for field in new
            if (kind := stored.get(field.name.lower())) is not None
            for error in conflicts(field.dataType, kind, f"{path}.{field.name}" if path else field.name)
        ]
    if isinstance(new, T.ArrayType) and isinstance(old, T.ArrayType):
        return conflicts(new.elementType, old.elementType, path + "[]")
    if isinstance(new, T.MapType) and isinstance(old, T.MapType):
        return conflicts(new.keyType, old.keyType, path + ".key") + conflicts(
            new.valueType, old.valueType, path + ".value"
        )
    if new == old or isinstance(old, T.NullType):
        return []
    return [f"the column {path!r} is {new.simpleString()} in the input and {old.simpleString()} in the table"]


def voids(struct: T.StructType) -> Iterator[list[str]]:
    """The paths of the columns and fields that have no type, as `NULL AS note` has none."""
    for field in struct:
        if isinstance(field.dataType, T.NullType):
            yield [field.name]
        elif isinstance(field.dataType, T.StructType):
            yield from ([field.name, *path] for path in voids(field.dataType))


def liftable(schema: T.StructType) -> list[str]:
    """The CHAR and VARCHAR columns, if they can safely be made STRING.

    Changing any column makes Delta rebuild the structs that hold a length. Under column mapping, that loses their data.
    """
    limited = [field for field in schema if "__CHAR_VARCHAR_TYPE_STRING" in field.metadata]
    return [field.name for field in limited] if all(isinstance(f.dataType, T.StringType) for f in limited) else []


def needs_mapping(schema: T.StructType) -> bool:
    """Whether any name needs Delta's column mapping, which older readers lack and so is off otherwise."""
    names = (name for part in parts(schema) if isinstance(part, T.StructType) for name in part.names)
    return any(re.search(r"[ ,;{}()\n\t=]", name) for name in names)
