"""Each row's nearest pick, as further columns of a DataFrame."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import types as T

from fmmd_spark.dataframe.table import FrameTable
from fmmd_spark.dataframe.unpack import Unpack
from fmmd_spark.pipeline.assigner import UNASSIGNED, Assigner
from fmmd_spark.spark import arrow_types
from fmmd_spark.spark.arrow_rows import ArrowRows, Batches
from fmmd_spark.spark.columns import parse_number
from fmmd_spark.spark.local_rows import LocalRows, map_to_rows


def assigned_fields(id_type: T.DataType | None) -> list[T.StructField]:
    fields = [T.StructField("fmmd_pick", T.IntegerType()), T.StructField("fmmd_pick_distance", T.DoubleType())]
    return fields if id_type is None else [*fields, T.StructField("fmmd_pick_id", id_type)]


def assign_rows(table: FrameTable, assigner: Assigner, ids: LocalRows | None, as_stored: bool = False) -> DataFrame:
    """Runs no job. The new columns replace any of the same names, and are null for a row with no pick.

    ids: one column, with the picks' ids by rank.
    as_stored: whether a text file's numeric features become numbers, as they do in the picks.
    """
    assigner.check(table.width)
    added = assigned_fields(None if ids is None else ids.fields[0].dataType)
    columns = table.used.columns
    fields = []
    carried = {}
    for named, field in zip(columns.top, table.whole_rows.fields if as_stored else columns.schema, strict=True):
        if named.name.lower() not in [new.name for new in added]:
            fields.append(field)
            carried[f"o{named.position}"] = (
                named.outbound if field.dataType == named.kind else parse_number(named.column)
            )
    arrow_types.check(fields)

    sent, unpack = table.used.project()
    function = partial(_assign, assigner, None if ids is None else ArrowRows(ids.table), unpack, list(carried))
    return map_to_rows(table.used.select(carried | sent), function, fields + added)


def _assign(
    assigner: Assigner, ids: ArrowRows | None, unpack: Unpack, names: Sequence[str], batches: Batches
) -> Batches:
    for batch in batches:
        pick = np.full(batch.num_rows, UNASSIGNED, np.int32)
        distance = np.zeros(batch.num_rows)
        for part in unpack(iter([batch])):
            rows = part.rows.keys % 2**32
            pick[rows], distance[rows] = assigner(part)
        has_none = pick == UNASSIGNED
        columns = [batch[name] for name in names] + [
            pa.array(pick + 1, mask=has_none),
            pa.array(distance, mask=has_none),
        ]
        if ids is not None:
            columns.append(ids.table.column(0).combine_chunks().take(pa.array(pick, mask=has_none)))
        yield pa.RecordBatch.from_arrays(columns, [f"c{i}" for i in range(len(columns))])
