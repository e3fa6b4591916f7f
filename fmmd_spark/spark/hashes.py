"""Hashes of a row's content, in the JVM. They depend neither on its place nor on the session."""

from collections import defaultdict
from collections.abc import Sequence

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from fmmd_spark.spark.columns import Named, element, is_plain
from fmmd_spark.spark.wide import MANY, array_of


def hash_of(columns: Sequence[Column]) -> Column:
    # xxhash64 skips nulls, which would make (null, 1) and (1, null) the same.
    return F.xxhash64(F.lit(0), *(part for column in columns for part in (column.isNull(), column)))


def hashable(columns: Sequence[Named]) -> list[Column]:
    """What to give `hash_of` for any number of columns, of any types."""
    lists = [named.column for named in columns if _lists_numbers(named.kind)]
    # A nested value goes as its text, as Spark hashes no map, and skips the nulls in a struct.
    by_type = defaultdict(list)
    for named in columns:
        if not _lists_numbers(named.kind):
            by_type[named.kind.simpleString()].append(named.sql if is_plain(named.kind) else f"string({named.sql})")
    if len(columns) <= MANY:
        return lists + [F.expr(sql) for alike in by_type.values() for sql in alike]
    return lists + [F.transform(array_of(alike), lambda value: hash_of([value])) for alike in by_type.values()]


def _lists_numbers(kind: T.DataType) -> bool:
    """Tell whether a type lists numbers, as that of embeddings does, whose text would be expensive."""
    return isinstance(kind, T.ArrayType) and isinstance(element(kind), T.NumericType)
