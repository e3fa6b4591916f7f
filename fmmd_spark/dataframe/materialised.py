"""A copy of the input that cannot change, with an id for each row. `thin` reads it, and gives parts of it back."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.engine import Dataset
from fmmd_spark.dataframe.matching import without_point
from fmmd_spark.dataframe.table import FrameTable
from fmmd_spark.dataframe.unpack import Unpack
from fmmd_spark.dedup.blocks import BlockMaker
from fmmd_spark.dedup.decisions import Decisions, Mask
from fmmd_spark.distance import Space
from fmmd_spark.io.delta.stored import DISTANCE, DUPLICATE_OF
from fmmd_spark.scan import Batch, Merge, Scan
from fmmd_spark.spark.arrow_rows import Batches
from fmmd_spark.spark.columns import InputColumn, hash_of, hashable, is_text
from fmmd_spark.spark.engine import SparkDataset, scan_and_merge
from fmmd_spark.spark.platform import setting
from fmmd_spark.spark.shape import Shape
from fmmd_spark.spark.sql import type_name
from fmmd_spark.spark.workspace import Workspace

_MOST_BROADCAST = 500_000_000  # rows, at a bit each


class MaterialisedTable:
    """The copy as a table that `thin` can read. The user's id, if there is one, is in its column `name`."""

    def __init__(self, table: FrameTable, id_col: str | None, workspace: Workspace) -> None:
        self._table, self._workspace = table, workspace
        self.keep: list[Any] = []
        self.text_features = table.text_features
        self.label_names = table.label_names
        self.width = table.width

        added_columns = {"id": F.lit(0), "hash": hash_of(hashable(table.whole_rows.carried))}
        columns, self._unpack = table.used.project(added_columns)
        self._sent = list(columns)
        (self._id, hash_column) = self._unpack.extras
        self._name = None
        if id_col is not None and not table.used.columns.errors(id_col=[id_col]):
            ((self._name,),) = table.used.columns.find(id_col=[id_col])
            columns["name"] = self._name.column
        frame = table.used.select(columns | table.whole_rows.carried_columns())
        if setting(frame.sparkSession, "spark.speculation").lower() == "true":
            # Two attempts of a task may each leave a copy, so both must get the same rows in the same order.
            content = hash_of([F.col(name) for name in (hash_column, *self._unpack.feature_columns)])
            frame = frame.repartition(content).sortWithinPartitions(content)
        self._frame = workspace.materialise(frame.withColumn(self._id, F.monotonically_increasing_id()))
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
        source = partial(_with_ids, self._unpack)
        return SparkDataset(self._workspace, frame, source, (maker,), of_rows=True)

    def warnings(self) -> Iterator[str]:
        if self._name is not None:
            rows, ids = self._frame.agg(F.count("*"), F.count_distinct("name")).collect()[0]
            if ids < rows:
                yield (
                    f"{rows - ids:,} rows have a null or repeated {self._name.name!r}. The kept rows are right, but "
                    f"{DUPLICATE_OF} may not say which of them a row was dropped for. For that, use a unique id."
                )

    # What `thin` gives back.

    def kept_rows(self, decisions: Dataset | None, rows: int) -> DataFrame:
        """rows: of the input."""
        return self._whole(self._kept(decisions, rows), {})

    def _kept(self, decisions: Dataset | None, rows: int) -> DataFrame:
        """Filter the copy by a bit for each row, so that the rows themselves need no shuffle."""
        if not isinstance(decisions, SparkDataset):
            return self._frame.limit(0)
        words = decisions.of_type(Mask).as_frame(_words, "word long, bits long")
        is_set = F.expr(f"shiftright({self._id}, 6) = word AND shiftright(bits, int({self._id} & 63)) & 1 = 1")
        return self._frame.join(F.broadcast(words) if rows <= _MOST_BROADCAST else words, is_set, "left_semi")

    def dropped_rows(
        self, decisions: Dataset | None, rows: int, avoid: "MaterialisedTable | None", space: Space
    ) -> DataFrame:
        """A row gets nulls if the row that it was dropped for has itself been left out, to make the count."""
        if isinstance(decisions, SparkDataset):
            dropped = decisions.of_type(Decisions).as_frame(
                partial(_dropped, space), "dropped long, keeper long, distance double"
            )
        else:
            dropped = self._frame.limit(0).selectExpr("0L AS dropped", "0L AS keeper", "0D AS distance")
        name = F.lit(None) if self._name is None else F.col("name")
        keepers = self._kept(decisions, rows).select(F.col(self._id).alias("stays"), name.alias("of"))
        if avoid is not None:
            keepers = keepers.union(avoid._as_keepers(self._name))
        dropped = dropped.join(keepers, F.col("keeper") == F.col("stays"), "left")
        added = {DISTANCE: F.when(F.col("stays").isNotNull(), F.col("distance"))}
        if self._name is not None:
            added[DUPLICATE_OF] = F.col("of")
        return self._whole(self._frame.join(dropped, F.col(self._id) == F.col("dropped")), added)

    def _as_keepers(self, like: InputColumn | None) -> DataFrame:
        """Rows to avoid, with their ids in the input's type."""
        name = "NULL"
        if like is not None and self._name is not None:
            plain_id = "name" if is_text(like.kind) else without_point(replace(self._name, sql="name"))
            name = f"try_cast({plain_id} AS {type_name(like.kind)})"
        return self._frame.selectExpr(f"~{self._id}", name)

    def _whole(self, frame: DataFrame, added: dict[str, Column]) -> DataFrame:
        """Give a frame with the input's columns and the added ones, which replace any of the same names."""
        whole = self._table.whole_rows
        pairs = zip(whole.fields, whole.in_sql(), strict=True)
        columns = [column for field, column in pairs if field.name.lower() not in added]
        return frame.select(*columns, *(column.alias(name) for name, column in added.items()))


def _with_ids(unpack: Unpack, batches: Batches) -> Iterator[Batch]:
    for batch in unpack(batches):
        ids, hashes = (column.to_numpy() for column in batch.rows.columns["extras"].table.columns)
        yield replace(batch, rows=batch.rows.drop("extras").assign(ids=ids, hashes=hashes))


def _words(mask: Mask) -> dict[str, Array]:
    return {"word": mask.first_word + np.arange(len(mask.words)), "bits": mask.words.view(np.int64)}


def _dropped(space: Space, decisions: Decisions) -> dict[str, Array]:
    gone = ~decisions.is_kept
    distances = space.in_user_unit(decisions.distances[gone])
    return {"dropped": decisions.ids[gone], "keeper": decisions.keepers[gone], "distance": distances}
