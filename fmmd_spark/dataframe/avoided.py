"""One source of the rows that `thin` avoids. `dedup/avoiding.py` says what each method is for."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.engine import Dataset
from fmmd_spark.core.errors import InputError
from fmmd_spark.core.rows import Rows
from fmmd_spark.dataframe.matching import with_groups
from fmmd_spark.dataframe.materialised import ROW, MaterialisedTable, group_hash, in_steady_order, with_ids
from fmmd_spark.dataframe.table import FrameTable
from fmmd_spark.dataframe.unpack import Unpack
from fmmd_spark.dedup.blocks import BlockMaker
from fmmd_spark.scan import Merge, Scan
from fmmd_spark.spark import arrow_types
from fmmd_spark.spark.arrow_rows import Batches
from fmmd_spark.spark.columns import hash_of
from fmmd_spark.spark.engine import SparkDataset, scan_and_merge
from fmmd_spark.spark.local_rows import LocalRows

_SOURCE_BIT = 54  # from here up, an id or a hash has its source's position. So of two equal rows the first one's counts
_MOST_SOURCES = 2 ** (63 - _SOURCE_BIT)


def source_position(row: Column) -> Column:
    """Give the position of a row's source, from its ROW. That is negative for a row of the input."""
    return F.shiftright(F.bitwise_not(row), _SOURCE_BIT)


class AvoidedTable:
    def __init__(self, table: FrameTable, position: int, copy: MaterialisedTable) -> None:
        if position >= _MOST_SOURCES:
            raise InputError(f"thin avoids at most {_MOST_SOURCES} sources. Put some of them into one table.")
        self._table, self._position, self._copy = table, position, copy
        self.keep: list[Any] = []
        self.text_features = table.text_features
        self._copied: DataFrame | None = None

        named = copy.naming.outbound(table.used.columns)
        content = F.shiftrightunsigned(hash_of(list(named.values())), 64 - _SOURCE_BIT)
        extras = {"ids": F.lit(0), "hashes": content + (position << _SOURCE_BIT)} | named
        extras |= {"groups": F.lit(0)} if copy.by else {}
        self._columns, self._unpack = table.used.project(extras)
        self._sent_as = dict(zip(extras, self._unpack.extras, strict=True))
        self._rows(few_groups=False)  # for its checks of the columns

    def _rows(self, few_groups: bool) -> DataFrame:
        """few_groups: whether every task can be sent the input's groups."""
        used, copy = self._table.used, self._copy
        if not copy.by:
            return used.select(self._columns)
        frame = with_groups(used.columns, self._columns, copy.frame, copy.by, group_hash, few_groups)
        return frame.withColumn(self._sent_as["groups"], F.col("groups")).drop("groups")

    def _numbered(self, rows: DataFrame) -> DataFrame:
        return rows.withColumn(self._sent_as["ids"], F.monotonically_increasing_id() + (self._position << _SOURCE_BIT))

    def run(self, scan: Scan, merge: Merge, extras: bool = True) -> list[Any]:
        source = partial(_scan, scan, self._unpack, list(self._sent_as))
        return scan_and_merge(self._numbered(self._rows(few_groups=True)), source, merge, self._table.shape)

    def blocks(self, maker: BlockMaker) -> Dataset:
        rows = in_steady_order(self._rows(few_groups=False), [*self._sent_as.values(), *self._unpack.feature_columns])
        self._copied = self._copy.workspace.materialise(self._numbered(rows))
        source = partial(with_ids, self._unpack, list(self._sent_as), False)
        return SparkDataset(self._copy.workspace, self._copied, source, (maker,), of_rows=True)

    def named(self, sifted: Rows | None) -> DataFrame | None:
        """Give ROW and the `Naming` of its rows that another may have been dropped for. sifted: from all sources."""
        fields = self._copy.naming.fields
        if self._copied is not None:
            named = (arrow_types.inbound(F.col(self._sent_as[field.name]), field.dataType) for field in fields)
            ids = F.bitwise_not(self._sent_as["ids"])
            return self._copied.select(ids, *named).toDF(ROW, *(field.name for field in fields))
        if sifted is None or not len(rows := sifted[~sifted.ids >> _SOURCE_BIT == self._position]):
            return None
        table = rows.columns["extras"].table.add_column(0, ROW, pa.array(rows.ids))
        return LocalRows(self._copy.frame.sparkSession, table, [T.StructField(ROW, T.LongType()), *fields]).frame()

    def feature_name(self, column: int) -> str:
        return self._table.feature_name(column)

    def check_kept(self, matches: Array) -> None:
        """`thin` has no keep."""


def _scan(scan: Scan, unpack: Unpack, names: list[str], batches: Batches) -> Iterator[Any]:
    return scan(with_ids(unpack, names, True, batches))
