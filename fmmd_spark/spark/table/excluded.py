"""The ids in `exclude`. They are read once, as hashes, so that nothing can change them and the input needs no join."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from fmmd_spark.arrays import Array
from fmmd_spark.errors import prefixed
from fmmd_spark.passes.table import refuse_kept_and_excluded
from fmmd_spark.spark.table.columns import Columns, Named
from fmmd_spark.spark.table.keep import KeptIds
from fmmd_spark.spark.table.matching import comparable
from fmmd_spark.spark.table.shape import shape_of
from fmmd_spark.spark.tasks import Batches, scan_and_merge


@dataclass(frozen=True)
class ExcludedIds:
    column: Column  # the hash of an input row's id
    hashes: Array  # in order

    @staticmethod
    def of(rows: DataFrame, name: str, own: Named, kept: KeptIds | None) -> "ExcludedIds":
        """rows: with the column `name`, which is `own` in the input."""
        columns = Columns(rows)
        with prefixed("In exclude"):
            ((other,),) = columns.find(id_col=[name])
            ours, theirs = comparable(own, other)
        hashes = columns.df.where(theirs.value.isNotNull()).select(F.xxhash64(theirs.value))
        shape = shape_of(hashes, hashes)
        found = next(_distinct(iter(scan_and_merge(hashes, _scan, _distinct, shape.partitions, shape.few))))
        if kept is not None:
            each = (F.xxhash64(comparable(replace(own, sql=sql), other)[0].value) for sql in kept.values)
            is_excluded = np.isin(rows.sparkSession.range(1).select(F.array(*each)).collect()[0][0], found)
            refuse_kept_and_excluded([kept.ids[place] for place in np.flatnonzero(is_excluded)])
        return ExcludedIds(F.xxhash64(ours.value), found)


def _scan(batches: Batches) -> Iterator[Array]:
    return _distinct(batch.column(0).to_numpy() for batch in batches)


def _distinct(parts: Iterator[Array]) -> Iterator[Array]:
    yield np.unique(np.concatenate([np.empty(0, np.int64), *parts]))
