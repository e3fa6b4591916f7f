"""How `thin` tells its user which row it means, be that one of the input or one to avoid."""

from dataclasses import dataclass

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from fmmd_spark.dataframe.matching import without_point
from fmmd_spark.dataframe.table import FrameTable
from fmmd_spark.spark import arrow_types
from fmmd_spark.spark.columns import Columns, InputColumn, is_plain, is_text
from fmmd_spark.spark.sql import type_name

NAME = "name"  # the user's id


@dataclass(frozen=True)
class Naming:
    id: InputColumn | None  # of the input

    @staticmethod
    def of(table: FrameTable) -> "Naming":
        return Naming(table.used.id)

    @property
    def fields(self) -> list[T.StructField]:
        return [T.StructField(NAME, T.StringType() if self.id is None else self.id.kind)]

    def columns(self, columns: Columns) -> dict[str, Column]:
        """Give the `fields` of any table, with nulls for what it lacks."""
        return {NAME: self._name(columns)}

    def outbound(self, columns: Columns) -> dict[str, Column]:
        """Give the same, in the types that they travel to a worker in."""
        named = self.columns(columns)
        return {field.name: arrow_types.outbound(named[field.name], field.dataType) for field in self.fields}

    def _name(self, columns: Columns) -> Column:
        if self.id is None:
            return F.lit(None).cast("string")
        found = _find(columns, self.id.name)
        if found is not None and found.kind == self.id.kind:
            return found.column
        value = "NULL" if found is None or not is_plain(found.kind) else found.sql
        if found is not None and is_text(found.kind) and not is_text(self.id.kind):
            value = without_point(found)
        return F.expr(f"try_cast({value} AS {type_name(self.id.kind)})")


def _find(columns: Columns, name: str) -> InputColumn | None:
    return None if columns.errors(column=[name]) else columns.find(column=[name])[0][0]
