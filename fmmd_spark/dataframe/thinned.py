"""The decisions of `thin` as DataFrames of the user's rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from fmmd_spark.core.arrays import Array
from fmmd_spark.dataframe.avoided import AvoidedTable, source_position
from fmmd_spark.dataframe.materialised import ROW, MaterialisedTable
from fmmd_spark.dataframe.naming import LABEL, NAME, SHOWN
from fmmd_spark.dedup.decisions import Decisions, Mask
from fmmd_spark.distance import Space
from fmmd_spark.io.delta.stored import DISTANCE, DUPLICATE_IN, DUPLICATE_OF
from fmmd_spark.objectives.in_blocks import ThinnedRows
from fmmd_spark.pipeline.matches import Examples, Match, ShownRow
from fmmd_spark.spark.engine import SparkDataset

_MOST_BROADCAST = 500_000_000  # rows, at a bit each
_DROPPED = "dropped long, keeper long, distance double, content long"
_EXAMPLES = 10  # of each kind


@dataclass(frozen=True)
class ThinnedFrames:
    copy: MaterialisedTable
    avoided: Mapping[str, AvoidedTable]  # by their names
    decided: ThinnedRows | None  # None if the input has no valid row
    rows: int  # of the input
    space: Space

    def kept(self) -> DataFrame:
        return self.copy.whole(self._kept(), {})

    def weighed(self, field: T.StructField) -> DataFrame:
        """Give the kept rows, each with the weight of the rows that it stands for, itself among them."""
        if self.decided is None:
            return self.copy.whole(self._kept(), {field.name: F.lit(None).cast(field.dataType)})
        decisions = cast(SparkDataset, self.decided.decisions).of_type(Decisions)
        weights = decisions.as_frame(_weights, "keeper long, weight double").groupBy("keeper").sum("weight")
        rows = self._kept().join(weights.toDF("keeper", "weight"), F.col(ROW) == F.col("keeper"))
        return self.copy.whole(rows, {field.name: F.col("weight").cast(field.dataType)})

    def dropped(self) -> DataFrame:
        """A row gets nulls if the row that it was dropped for has itself been left out, to make the count."""
        keepers = self._with_avoided(self._kept(), NAME).select(
            F.col(ROW).alias("stays"), F.col(NAME).alias("of"), "source"
        )
        dropped = self._dropped().drop("content").join(keepers, F.col("keeper") == F.col("stays"), "left")
        added = {DISTANCE: F.when(F.col("stays").isNotNull(), F.col("distance"))}
        if self.copy.naming.id is not None:
            added[DUPLICATE_OF] = F.col("of")
        added[DUPLICATE_IN] = F.col("source")
        return self.copy.whole(self.copy.frame.join(dropped, F.col(ROW) == F.col("dropped")), added)

    def count_by_source(self) -> dict[str, int]:
        """Count the rows that were dropped for a row of each source to avoid."""
        by_position = self._dropped().groupBy(source_position(F.col("keeper"))).count()
        counts = {row[0]: row[1] for row in by_position.collect()}
        return {source: counts.get(position, 0) for position, source in enumerate(self.avoided)}

    def count_across_labels(self) -> int:
        """Count the rows that were dropped for a row of another label. A row to avoid may have none to differ in."""
        own = self.copy.frame.select(F.col(ROW).alias("dropped"), F.col(LABEL).alias("own"))
        keepers = self._with_avoided(self.copy.frame, LABEL).withColumnRenamed(ROW, "keeper")
        return self._dropped().join(own, "dropped").join(keepers, "keeper").where(F.col("own") != F.col(LABEL)).count()

    def examples(self, steps: list[float]) -> Examples:
        """steps: ascending distances, of which the last is the run's."""
        dropped = self._dropped()
        furthest = F.max(F.struct("distance", "content", "dropped", "keeper")).alias("furthest")
        clusters = dropped.groupBy("keeper").agg(F.count("*").alias("rows"), furthest)
        largest = clusters.orderBy(F.desc("rows"), F.desc("furthest")).limit(_EXAMPLES).select("furthest.*", "rows")
        borderline = dropped.orderBy(F.desc("distance"), F.desc("content")).limit(_EXAMPLES)
        step = F.size(F.filter(F.array(*map(F.lit, steps)), lambda limit: limit <= F.col("distance")))
        by_step = dropped.groupBy(step).agg(furthest).select("furthest.*")

        every = (  # so that one job finds them all
            largest.withColumn("kind", F.lit("largest"))
            .unionByName(borderline.withColumn("kind", F.lit("borderline")), allowMissingColumns=True)
            .unionByName(by_step.withColumn("kind", F.lit("by_step")), allowMissingColumns=True)
        )
        found = sorted(every.collect(), key=lambda row: (row.rows or 0, row.distance, row.content), reverse=True)
        shown = self._shown([row[end] for row in found for end in ("dropped", "keeper")])
        matches: dict[str, list[Match]] = {kind: [] for kind in Examples._fields}
        for row in found:
            matches[row.kind].append(Match(shown[row.dropped], shown[row.keeper], row.distance, row.rows or 0))
        return Examples(**matches)

    def _shown(self, ids: list[int]) -> dict[int, ShownRow]:
        rows = self._with_avoided(self.copy.named(ids), NAME, SHOWN).where(F.col(ROW).isin(ids)).collect()
        names = self.copy.naming.shown
        return {row: ShownRow(name, source, dict(zip(names, cells, strict=True))) for row, name, cells, source in rows}

    def _kept(self) -> DataFrame:
        """Filter the copy by a bit for each row, so that the rows themselves need no shuffle."""
        if self.decided is None:
            return self.copy.frame.limit(0)
        words = cast(SparkDataset, self.decided.decisions).of_type(Mask).as_frame(_words, "word long, bits long")
        is_set = F.expr(f"shiftright({ROW}, 6) = word AND shiftright(bits, int({ROW} & 63)) & 1 = 1")
        return self.copy.frame.join(F.broadcast(words) if self.rows <= _MOST_BROADCAST else words, is_set, "left_semi")

    def _dropped(self) -> DataFrame:
        if self.decided is None:
            return self.copy.frame.sparkSession.createDataFrame([], _DROPPED)
        decisions = cast(SparkDataset, self.decided.decisions)
        return decisions.of_type(Decisions).as_frame(partial(_dropped, self.space), _DROPPED)

    def _with_avoided(self, of_input: DataFrame, *columns: str) -> DataFrame:
        """Give ROW, some columns and the `source`, of these rows of the input and of the rows to avoid."""
        keepers = of_input.select(ROW, *columns, F.lit(None).cast("string").alias("source"))
        for source, table in self.avoided.items():
            if self.decided is not None and (named := table.named(self.decided.sifted)) is not None:
                keepers = keepers.union(named.select(ROW, *columns, F.lit(source)))
        return keepers


def _words(mask: Mask) -> dict[str, Array]:
    return {"word": mask.first_word + np.arange(len(mask.words)), "bits": mask.words.view(np.int64)}


def _weights(decisions: Decisions) -> dict[str, Array]:
    counts = decisions.is_kept | (decisions.row_weights > 0)
    return {"keeper": decisions.keepers[counts], "weight": decisions.row_weights[counts]}


def _dropped(space: Space, decisions: Decisions) -> dict[str, Array]:
    gone = ~decisions.is_kept
    distances = space.in_user_unit(decisions.distances[gone])
    rows = {"dropped": decisions.ids[gone], "keeper": decisions.keepers[gone]}
    return rows | {"distance": distances, "content": decisions.hashes[gone]}
