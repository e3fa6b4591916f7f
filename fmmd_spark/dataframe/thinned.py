"""The decisions of `thin` as DataFrames of the user's rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from fmmd_spark.core.arrays import Array
from fmmd_spark.dataframe.avoided import AvoidedTable
from fmmd_spark.dataframe.materialised import ROW, MaterialisedTable
from fmmd_spark.dataframe.naming import NAME
from fmmd_spark.dedup.decisions import Decisions, Mask
from fmmd_spark.distance import Space
from fmmd_spark.io.delta.stored import DISTANCE, DUPLICATE_IN, DUPLICATE_OF
from fmmd_spark.objectives.thinning import ThinnedRows
from fmmd_spark.spark.engine import SparkDataset

_MOST_BROADCAST = 500_000_000  # rows, at a bit each
_DROPPED = "dropped long, keeper long, distance double"


@dataclass(frozen=True)
class ThinnedFrames:
    copy: MaterialisedTable
    avoided: Mapping[str, AvoidedTable]  # by their names
    decided: ThinnedRows | None  # None if the input has no valid row
    rows: int  # of the input
    space: Space

    def kept(self) -> DataFrame:
        return self.copy.whole(self._kept(), {})

    def dropped(self) -> DataFrame:
        """A row gets nulls if the row that it was dropped for has itself been left out, to make the count."""
        keepers = self._keepers(self._kept()).select(F.col(ROW).alias("stays"), F.col(NAME).alias("of"), "source")
        dropped = self._dropped().join(keepers, F.col("keeper") == F.col("stays"), "left")
        added = {DISTANCE: F.when(F.col("stays").isNotNull(), F.col("distance"))}
        if self.copy.naming.id is not None:
            added[DUPLICATE_OF] = F.col("of")
        added[DUPLICATE_IN] = F.col("source")
        return self.copy.whole(self.copy.frame.join(dropped, F.col(ROW) == F.col("dropped")), added)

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

    def _keepers(self, of_input: DataFrame) -> DataFrame:
        """Give these rows of the copy and the rows to avoid, with their names and their sources."""
        keepers = of_input.select(ROW, NAME, F.lit(None).cast("string").alias("source"))
        for source, table in self.avoided.items():
            if self.decided is not None and (named := table.named(self.decided.sifted)) is not None:
                keepers = keepers.union(named.select(ROW, NAME, F.lit(source)))
        return keepers


def _words(mask: Mask) -> dict[str, Array]:
    return {"word": mask.first_word + np.arange(len(mask.words)), "bits": mask.words.view(np.int64)}


def _dropped(space: Space, decisions: Decisions) -> dict[str, Array]:
    gone = ~decisions.is_kept
    distances = space.in_user_unit(decisions.distances[gone])
    return {"dropped": decisions.ids[gone], "keeper": decisions.keepers[gone], "distance": distances}
