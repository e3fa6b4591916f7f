"""One selection per group, as a lazy DataFrame: a shuffle by group, and the pipeline on each in the workers."""

import itertools
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import to_arrow_type

from fmmd_spark.distance import WHOLE_ROW, Space
from fmmd_spark.errors import InputError, InvalidRows, prefixed, raise_all
from fmmd_spark.pipeline.choose import Inputs
from fmmd_spark.pipeline.group import GroupPicks, choose_in_group
from fmmd_spark.pipeline.objectives import objective_of
from fmmd_spark.pipeline.options import TableOptions
from fmmd_spark.search.compiler import load
from fmmd_spark.spark.shipping import portable
from fmmd_spark.spark.table import arrow_types
from fmmd_spark.spark.table.columns import Named, is_plain, not_plain
from fmmd_spark.spark.table.hashes import hash_of
from fmmd_spark.spark.table.frame import FrameTable
from fmmd_spark.spark.table.groups import GroupTable, Layout, group_tables
from fmmd_spark.spark.table.local_rows import arrived
from fmmd_spark.spark.table.unpack import Unpack
from fmmd_spark.spark.tasks import Batches
from fmmd_spark.spark.write.stored import NEAREST, RANK, added_fields
from fmmd_spark.stages import Untimed

_OF_GROUPS: dict[str, T.DataType] = {
    **dict.fromkeys(["rows", "dropped_rows", "outlier_rows"], T.LongType()),
    **dict.fromkeys(["diversity", "upper_bound"], T.DoubleType()),
    **dict.fromkeys(["optimal", "outliers_estimated"], T.BooleanType()),
    **{"k": T.IntegerType(), "note": T.StringType()},
}
_AT_ONCE, _MOST_BYTES = 500, 2**24  # of the groups in one batch of results
_WORTH_COMPILING = 200  # groups in a task


def picks_by_group(table: FrameTable, options: TableOptions, avoid: FrameTable | None) -> tuple[DataFrame, list[str]]:
    """The picks with their groups' facts, and the input's spelling of the `by` columns.

    The input's columns are o0, o1, ... and the group's are b0, b1, ... A group with no picks has one row, of rank 0.
    """
    (keys,) = table.columns.find(by=options.by)
    raise_all([not_plain(named, "a group") for named in keys if not is_plain(named.kind)])
    key_names = [f"b{i}" for i in range(len(keys))]
    columns, unpack = table.projection({})
    hashed = [columns[name] for name in ("features", "label", "score") if name in columns]
    # After a shuffle, rows come in any order. Sorting them by their content gives the same picks every time.
    columns["order"] = hash_of(hashed + [named.column for named in table.plain_columns])
    output = {f"o{i}": column for i, column in enumerate(table.result_columns())}
    output |= {
        name: arrow_types.outbound(named.column, named.kind) for name, named in zip(key_names, keys, strict=True)
    }
    frame, unpack_avoid = table.selected(columns | output | {"avoided": F.lit(False)}), None
    if avoid is not None:
        frame, unpack_avoid = frame.unionByName(_to_avoid(avoid, options.by, keys), True), Unpack(avoid.packed.form)
    first = F.row_number().over(Window.partitionBy(*key_names).orderBy("order")) == 1
    frame = frame.withColumn("first", first).drop("order")

    names = {column: table.feature_name(column) for column in [WHOLE_ROW, *range(table.width or 0)]}
    layout = Layout(unpack, unpack_avoid, list(output), names, table.text_features, table.label_names, table.width)
    objective = objective_of(options)
    of_picks = {field.name: field.dataType for field in added_fields(objective.columns)}
    of_groups = _OF_GROUPS | dict.fromkeys(objective.figures, T.DoubleType())
    by = dict(zip(key_names, (named.name for named in keys), strict=True))
    each = _Each(layout, table.space, options, by, of_picks, of_groups, uuid.uuid4())
    fields = [T.StructField(f"o{i}", own.dataType, own.nullable, own.metadata) for i, own in enumerate(table.fields)]
    fields += [T.StructField(name, named.kind) for name, named in zip(key_names, keys, strict=True)]
    fields += [T.StructField(name, kind) for name, kind in (of_picks | of_groups).items()]
    return arrived(frame, portable(each, frame.sparkSession), fields), [named.name for named in keys]


def _to_avoid(avoid: FrameTable, by: Sequence[str], keys: list[Named]) -> DataFrame:
    with prefixed("In avoid"):
        (own,) = avoid.columns.find(by=by)
    columns = {"avoid": avoid.packed.column, "order": hash_of([avoid.packed.column]), "avoided": F.lit(True)}
    for i, (named, like) in enumerate(zip(own, keys, strict=True)):
        columns[f"b{i}"] = arrow_types.outbound(named.column.cast(like.kind), like.kind)
    return avoid.selected(columns)


@dataclass(frozen=True)
class _Each:
    layout: Layout
    space: Space
    options: TableOptions
    by: dict[str, str]  # the stream's columns, and the user's names for them
    of_picks: dict[str, T.DataType]  # the columns that are added to each pick
    of_groups: dict[str, T.DataType]  # and those that only a group's first row has
    call: uuid.UUID  # or Spark could answer a later call from this one's cache, though the input has changed

    def __call__(self, batches: Batches) -> Batches:
        done: list[tuple[pa.Table, int, GroupPicks]] = []
        size = 0
        for number, (table, to_avoid) in enumerate(group_tables(self.layout, batches)):
            if number == _WORTH_COMPILING:
                load()
            picks = self._picks(table, to_avoid)
            done.append((table.take(picks.keys if len(picks.keys) else np.zeros(1, np.int64)), table.rows, picks))
            size += done[-1][0].get_total_buffer_size()
            if len(done) == _AT_ONCE or size > _MOST_BYTES:
                yield from self._batches(done)
                done, size = [], 0
        if done:
            yield from self._batches(done)

    def _picks(self, table: GroupTable, to_avoid: GroupTable | None) -> GroupPicks:
        try:
            return choose_in_group(Inputs(table, self.space, self.options, Untimed(), to_avoid))
        except InvalidRows as error:
            row = table.take(np.zeros(1, np.int64)).select(list(self.by)).to_pylist()[0]
            group = " and ".join(f"{name!r} is {row[column]!r}" for column, name in self.by.items())
            raise InputError(f"In the group where {group}: {' '.join(str(error).split())}") from None

    def _batches(self, done: list[tuple[pa.Table, int, GroupPicks]]) -> list[pa.RecordBatch]:
        types = self.of_picks | self.of_groups
        values: dict[str, list[Any]] = {name: [] for name in types}
        for _, rows, picks in done:
            k, dropped = len(picks.keys), rows if picks.dropped_rows is None else picks.dropped_rows
            own = {RANK: range(1, k + 1) or [0], NEAREST: picks.nearest.tolist(), **picks.columns}
            facts = picks.facts | {"rows": rows, "dropped_rows": dropped, "k": k, "note": picks.note}
            for name in self.of_picks:
                values[name] += own.get(name) or [None]
            for name in self.of_groups:
                values[name] += itertools.chain([facts.get(name)], itertools.repeat(None, k - 1))
        columns = pa.concat_tables([rows for rows, _, _ in done]).combine_chunks().columns
        columns += [pa.array(values[name], to_arrow_type(kind)) for name, kind in types.items()]
        return pa.table(columns, [f"c{i}" for i in range(len(columns))]).to_batches()
