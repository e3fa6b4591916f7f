"""Each row's nearest pick, as two more columns of a DataFrame."""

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
from fmmd_spark.spark.arrow_rows import Batches
from fmmd_spark.spark.local_rows import map_to_rows

_ADDED = [T.StructField("fmmd_pick", T.IntegerType()), T.StructField("fmmd_pick_distance", T.DoubleType())]


def assign_rows(table: FrameTable, assigner: Assigner) -> DataFrame:
    """Runs no job. The new columns replace any of the same names, and are null for a row with no pick."""
    assigner.check(table.width)
    columns = table.used.columns
    (sent, unpack) = table.used.project()
    stay = [named for named in columns.top if named.name.lower() not in [field.name for field in _ADDED]]
    fields = [columns.schema[named.position or 0] for named in stay]
    arrow_types.check(fields)
    carried = {f"o{i}": named.outbound for i, named in enumerate(stay)}
    frame = table.used.select(carried | sent)
    function = partial(_assign, assigner, unpack, list(carried))
    return map_to_rows(frame, function, fields + _ADDED)


def _assign(assigner: Assigner, unpack: Unpack, names: Sequence[str], batches: Batches) -> Batches:
    for batch in batches:
        pick = np.full(batch.num_rows, UNASSIGNED, np.int32)
        distance = np.zeros(batch.num_rows)
        for part in unpack(iter([batch])):
            rows = part.rows.keys % 2**32
            pick[rows], distance[rows] = assigner(part)
        added = [pa.array(values, mask=pick == UNASSIGNED) for values in (pick + 1, distance)]
        columns = [batch[name] for name in names] + added
        yield pa.RecordBatch.from_arrays(columns, [f"c{i}" for i in range(len(columns))])
