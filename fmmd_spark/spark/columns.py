"""A DataFrame's columns: finding those that a user names, and hashing their content."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from fmmd_spark.core.errors import raise_all
from fmmd_spark.inputs.fields import SAMPLE_ROWS
from fmmd_spark.inputs.names import Names, column_errors, folded
from fmmd_spark.inputs.text import NUMBER
from fmmd_spark.spark import arrow_types
from fmmd_spark.spark.sql import MANY, VARIABLE, array_of, identifier


@dataclass(frozen=True)
class InputColumn:
    name: str  # with dots, for a field
    kind: T.DataType = field(compare=False)
    sql: str
    position: int | None  # among the input's columns; None for a field

    @property
    def column(self) -> Column:
        return F.col(self.sql)

    @property
    def outbound(self) -> Column:
        """The column in the type that it travels to a worker in."""
        return arrow_types.outbound(self.column, self.kind)


class Columns:
    """`df` is the input, with new names only where Spark could not use the old ones."""

    def __init__(self, df: DataFrame) -> None:
        self.schema = schema = df.schema
        distinct = len({name.lower() for name in schema.names}) == len(schema)
        # No filter may ever go above these. Above n renamed columns and a dropna(), Spark infers 2^n constraints.
        self.renamed = not distinct
        names = schema.names if distinct else [f"c{i}" for i in range(len(schema))]
        self.df = df if distinct else df.toDF(*names)
        top = [InputColumn(field.name, field.dataType, identifier(names[i]), i) for i, field in enumerate(schema)]
        taken = set(map(folded, schema.names))
        self._all = top + [inner for field in top for inner in _fields(field) if folded(inner.name) not in taken]
        for i, named in enumerate(self._all):
            if VARIABLE in named.sql:  # so SQL text can only name a copy of it
                self.df = self.df.withColumn(f"fmmd_copy_{i}", named.column)
                self._all[i] = replace(named, sql=f"fmmd_copy_{i}")
        self.top = self._all[: len(top)]
        structs = {i for i, named in enumerate(self._all) if isinstance(named.kind, T.StructType)}
        self.names = Names([named.name for named in self._all], structs)

    def errors(self, **wanted: Sequence[str]) -> list[str]:
        return column_errors(self.names, **wanted)

    def find(self, **wanted: Sequence[str]) -> list[list[InputColumn]]:
        """The columns of each role."""
        raise_all(self.errors(**wanted))
        return [[self._all[self.names.positions(name)[0]] for name in role] for role in wanted.values()]


def first_cells(df: DataFrame, named: InputColumn) -> list[Any]:
    """Give the cells that show what a column holds, where its type does not. It takes a job."""
    return [cell for (cell,) in df.select(named.column).limit(SAMPLE_ROWS).collect()]


def is_text(kind: T.DataType) -> bool:
    return isinstance(kind, T.StringType | T.VarcharType | T.CharType)


def element(kind: T.DataType) -> T.DataType:
    return kind.elementType if isinstance(kind, T.ArrayType) else kind


def parse_number(text: Column) -> Column:
    """Give text as a double, or null. The cast alone would fail in ANSI mode, and read "5f" as a Java literal."""
    return F.when(text.rlike(rf"^{NUMBER}\z"), text.cast("double"))


def is_plain(kind: T.DataType) -> bool:
    return isinstance(kind, T.AtomicType) and kind.typeName() != "variant"


def not_plain(named: InputColumn, role: str) -> str:
    return (
        f"The column {named.name!r} is of type {named.kind.simpleString()}, which cannot be {role}. "
        "Derive a column of plain values from it."
    )


def _fields(parent: InputColumn) -> Iterator[InputColumn]:
    for part in parent.kind if isinstance(parent.kind, T.StructType) else []:
        child = InputColumn(f"{parent.name}.{part.name}", part.dataType, f"{parent.sql}.{identifier(part.name)}", None)
        yield child
        yield from _fields(child)


# Hashes of a row's content, in the JVM. They depend neither on its place nor on the session.


def hash_of(columns: Sequence[Column]) -> Column:
    # xxhash64 skips nulls, which would make (null, 1) and (1, null) the same.
    return F.xxhash64(F.lit(0), *(part for column in columns for part in (column.isNull(), column)))


def hashable(columns: Sequence[InputColumn]) -> list[Column]:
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
