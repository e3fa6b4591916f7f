"""A copy of the input that cannot change, with an id for each row. `thinned.py` gives parts of it back."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.engine import Dataset
from fmmd_spark.core.errors import raise_all
from fmmd_spark.dataframe.naming import LABEL, NAME, Naming
from fmmd_spark.dataframe.table import FrameTable
from fmmd_spark.dataframe.unpack import Unpack
from fmmd_spark.dedup.blocks import BlockMaker
from fmmd_spark.io.delta.stored import DUPLICATE_OF
from fmmd_spark.scan import Batch, Merge, Scan
from fmmd_spark.spark.arrow_rows import ArrowRows, Batches
from fmmd_spark.spark.columns import Columns, InputColumn, hash_of, hashable, is_plain, not_plain
from fmmd_spark.spark.engine import SparkDataset, scan_and_merge
from fmmd_spark.spark.platform import setting
from fmmd_spark.spark.shape import Shape
from fmmd_spark.spark.workspace import Workspace

ROW = "fmmd_row"  # a row's id


class MaterialisedTable:
    """The copy as a table that `thin` can read. Its `frame` has ROW, NAME and LABEL, and what `whole` needs."""

    def __init__(self, table: FrameTable, by: list[str], workspace: Workspace) -> None:
        self._table, self.workspace = table, workspace
        self.keep: list[Any] = []
        self.text_features = table.text_features
        self.label_names = table.label_names
        self.width = table.width

        extras = {"ids": F.lit(0), "hashes": hash_of(hashable(table.whole_rows.carried))}
        (keys,) = table.used.columns.find(by=by)
        raise_all([not_plain(named, "a group") for named in keys if not is_plain(named.kind)])
        self.by = [replace(named, sql=f"b{position}") for position, named in enumerate(keys)]  # in the copy
        self.naming = Naming.of(table, keys)
        columns, self._unpack = table.used.project(extras | group_hash(keys))
        self._sent, self._extras = list(columns), [*extras, *group_hash(keys)]
        id_column, hash_column, *_ = self._unpack.extras
        columns |= {there.sql: named.column for there, named in zip(self.by, keys, strict=True)}
        named = self.naming.columns(table.used.columns)
        columns |= table.whole_rows.carried_columns() | {NAME: named[NAME], LABEL: named[LABEL]}
        frame = table.used.select(columns)
        frame = in_steady_order(frame, [hash_column, *self._unpack.feature_columns])
        self._frame = workspace.materialise(frame.withColumn(id_column, F.monotonically_increasing_id()))
        self.frame = self._frame.withColumnRenamed(id_column, ROW)
        self._shape = Shape(self._frame)

    def run(self, scan: Scan, merge: Merge, extras: bool = True) -> list[Any]:
        unpack = self._unpack.only_features()
        frame = self._frame.select(*unpack.feature_columns, *unpack.numbers)
        return scan_and_merge(frame, partial(unpack.scan, scan), merge, self._shape)

    def feature_name(self, column: int) -> str:
        return self._table.feature_name(column)

    def check_kept(self, matches: Array) -> None:
        """`thin` has no keep."""

    def labels(self) -> list[Hashable]:
        columns = self._unpack.labels
        return columns.count(self._frame, self._table.shape.is_small)[0] if columns.names else [None]

    def blocks(self, maker: BlockMaker) -> Dataset:
        frame = self._frame.select(self._sent)
        source = partial(with_ids, self._unpack, self._extras, False)
        return SparkDataset(self.workspace, frame, source, (maker,), of_rows=True)

    def warnings(self) -> Iterator[str]:
        if self.naming.id is not None:
            rows, ids = self._frame.agg(F.count("*"), F.count_distinct(NAME)).collect()[0]
            if ids < rows:
                yield (
                    f"{rows - ids:,} rows have a null or repeated {self.naming.id.name!r}. The kept rows are right, "
                    f"but {DUPLICATE_OF} may not say which of them a row was dropped for. For that, use a unique id."
                )

    def named(self, ids: list[int]) -> DataFrame:
        """Give ROW and the `Naming` of a few rows."""
        columns = Columns(self.whole(self.frame.where(F.col(ROW).isin(ids)), {ROW: F.col(ROW)}))
        named = self.naming.columns(columns)
        return columns.df.select(columns.top[-1].column, *named.values()).toDF(ROW, *named)

    def whole(self, frame: DataFrame, added: dict[str, Column]) -> DataFrame:
        """Give a frame with the input's columns and the added ones, which replace any of the same names."""
        whole = self._table.whole_rows
        pairs = zip(whole.fields, whole.in_sql(), strict=True)
        columns = [column for field, column in pairs if field.name.lower() not in added]
        return frame.select(*columns, *(column.alias(name) for name, column in added.items()))


def in_steady_order(frame: DataFrame, content: list[str]) -> DataFrame:
    """Under speculation two attempts of a task may each leave a copy, so both must number the same rows alike."""
    if setting(frame.sparkSession, "spark.speculation").lower() != "true":
        return frame
    order = hash_of(list(map(F.col, content)))
    return frame.repartition(order).sortWithinPartitions(order)


def group_hash(by: Sequence[InputColumn]) -> dict[str, Column]:
    """Give the extra column that tells a row's group, if there are groups."""
    return {"groups": hash_of([named.column for named in by])} if by else {}


def with_ids(unpack: Unpack, names: list[str], with_rest: bool, batches: Batches) -> Iterator[Batch]:
    """Make columns of the extras that a block needs. names: of all extras. with_rest: whether the others stay."""
    for batch in unpack(batches):
        extras = batch.rows.columns["extras"].table.rename_columns(names)
        needed = [name for name in names if name in ("ids", "hashes", "groups")]
        rows = batch.rows.drop("extras").assign(**{name: extras[name].to_numpy() for name in needed})
        yield replace(batch, rows=rows.assign(extras=ArrowRows(extras.drop(needed))) if with_rest else rows)
