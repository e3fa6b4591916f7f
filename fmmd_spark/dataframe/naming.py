"""How `thin` tells its user which row it means, be that one of the input or one to avoid."""

from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from fmmd_spark.dataframe.labels import LabelFormat
from fmmd_spark.dataframe.matching import without_point
from fmmd_spark.dataframe.table import FrameTable
from fmmd_spark.inputs.fields import Content
from fmmd_spark.inputs.names import folded
from fmmd_spark.io.delta.stored import OURS
from fmmd_spark.spark import arrow_types
from fmmd_spark.spark.columns import Columns, InputColumn, hash_of, is_plain, is_text
from fmmd_spark.spark.sql import type_name

NAME = "name"  # the user's id
LABEL = "label_code"  # a hash of the labels
SHOWN = "shown"  # the cells that a report shows

_MOST_SHOWN, _MOST_CHARACTERS = 6, 300  # columns, and of each


@dataclass(frozen=True)
class Naming:
    """Its fields are columns of the input. Any other table is taken to mean the same by the same names."""

    id: InputColumn | None
    labels: list[tuple[InputColumn, LabelFormat]]
    shown: list[str]

    @staticmethod
    def of(table: FrameTable, by: Sequence[InputColumn]) -> "Naming":
        """A report shows the features if they are text or few, the labels and groups, and other text."""
        used, decoder = table.used, table.decoder
        is_readable = decoder.contents[0] is Content.TEXTS or not decoder.contents[0].is_several
        features = used.features.named if is_readable and len(used.features.named) < _MOST_SHOWN else []
        others = {used.id, *used.features.named, *used.labels, *by}
        texts = [named for named in used.columns.top if is_text(named.kind) and named not in others]
        texts = [named for named in texts if folded(named.name) not in OURS]
        shown = [*features, *texts[:1], *used.labels, *by, *texts[1:]]
        labels = list(zip(used.labels, used.label_formats, strict=True))
        return Naming(used.id, labels, list(dict.fromkeys(named.name for named in shown))[:_MOST_SHOWN])

    @property
    def fields(self) -> list[T.StructField]:
        return [
            T.StructField(NAME, T.StringType() if self.id is None else self.id.kind),
            T.StructField(LABEL, T.LongType()),
            T.StructField(SHOWN, T.ArrayType(T.StringType())),
        ]

    def columns(self, columns: Columns) -> dict[str, Column]:
        """Give the `fields` of any table, with nulls for what it lacks."""
        name = None if self.id is None else _like(columns, self.id)
        labels = [(_like(columns, named), format) for named, format in self.labels]
        known = [format.tidy(label) for label, format in labels if label is not None]
        cells = [F.lit(None) if (named := _find(columns, shown)) is None else named.column for shown in self.shown]
        return {
            NAME: F.lit(None).cast(self.fields[0].dataType) if name is None else name,
            LABEL: hash_of(known) if known and len(known) == len(labels) else F.lit(None).cast("long"),
            SHOWN: F.array(*(F.substring(cell.cast("string"), 1, _MOST_CHARACTERS) for cell in cells)).cast(
                "array<string>"
            ),
        }

    def outbound(self, columns: Columns) -> dict[str, Column]:
        """Give the same, in the types that they travel to a worker in."""
        named = self.columns(columns)
        return {field.name: arrow_types.outbound(named[field.name], field.dataType) for field in self.fields}


def _like(columns: Columns, ours: InputColumn) -> Column | None:
    """Give the column that has the name of one of the input's, in that one's type; None if there can be none."""
    found = _find(columns, ours.name)
    if found is None or found.kind.simpleString() == ours.kind.simpleString():
        return None if found is None else found.column
    if not (is_plain(found.kind) and is_plain(ours.kind)):
        return None
    value = found.sql if is_text(ours.kind) else without_point(found)
    are_numbers = isinstance(found.kind, T.NumericType) and isinstance(ours.kind, T.NumericType)
    return F.expr(f"try_cast({value if are_numbers else f'string({value})'} AS {type_name(ours.kind)})")


def _find(columns: Columns, name: str) -> InputColumn | None:
    return None if columns.errors(column=[name]) else columns.find(column=[name])[0][0]
