"""The picks of all groups and the groups' facts, as two DataFrames."""

import functools
import operator
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from fmmd_spark.spark.names import identifier
from fmmd_spark.spark.table.columns import Columns
from fmmd_spark.spark.write.stored import NEAREST, RANK

_CHANGED = "The input changed while the picks were stored, so nothing is proven of these. Give scratch to prevent that."


@dataclass(frozen=True)
class GroupFrames:
    picks: DataFrame  # with the columns that are stored
    groups: DataFrame  # with the `by` columns as b0, b1, ... and all facts
    by: list[str]

    @property
    def keys(self) -> list[str]:
        return [f"b{i}" for i in range(len(self.by))]

    def totals(self, figures: Mapping[str, str]) -> dict[str, Any]:
        """figures: the objective's."""
        totals = {
            "groups": F.count("*"),
            "noted_groups": F.count("note"),
            "optimal_groups": F.count_if("optimal"),
            "k": _sum("k"),
            "input_rows": _sum("rows"),
            "dropped_rows": _sum("dropped_rows"),
            "outlier_rows": _sum("outlier_rows"),
            "outliers_estimated": F.count_if("outliers_estimated") > 0,
            "diversity": F.min("diversity"),
            "upper_bound": F.when(F.count("upper_bound") == F.count("diversity"), F.min("upper_bound")),
            "mean_diversity": F.mean(F.when(F.col("diversity") < float("inf"), F.col("diversity"))),
            "a_note": F.min("note"),
        }
        weights = {"picks": F.col("k"), "rows": F.col("weight")}
        for name, averaged_over in figures.items():
            totals[name] = _mean(name, weights[averaged_over])
        return dict(zip(totals, self.groups.agg(*totals.values()).collect()[0], strict=True))

    def as_stored(self, stored: DataFrame) -> "GroupFrames":
        """Where the stored picks come from another evaluation than the facts. Those that they belie are dropped."""
        names = {name.lower() for name in stored.columns}
        picks = stored.select(
            *(
                F.expr(identifier(own.name) if own.name.lower() in names else "NULL").cast(own.dataType).alias(own.name)
                for own in self.picks.schema
            )
        )
        (by,) = Columns(stored).find(by=self.by)
        own_keys = [
            named.column.cast(self.groups.schema[key].dataType) for named, key in zip(by, self.keys, strict=True)
        ]
        seen = stored.groupBy(*(column.alias(f"seen_{i}") for i, column in enumerate(own_keys))).agg(
            F.max(RANK).alias("seen_k"), F.min(NEAREST).alias("seen_diversity")
        )
        same_group = (F.col(key).eqNullSafe(F.col(f"seen_{i}")) for i, key in enumerate(self.keys))
        both = self.groups.join(seen, functools.reduce(operator.and_, same_group), "full")

        k, diversity = F.coalesce("seen_k", F.lit(0)), F.col("seen_diversity")
        holds = F.col("k").eqNullSafe(k) & F.col("diversity").eqNullSafe(diversity)
        columns = {name: F.when(holds, F.col(name)) for name in self.groups.columns}
        columns |= {name: F.col(name) for name in ("rows", "dropped_rows")}
        columns |= {key: F.coalesce(key, f"seen_{i}") for i, key in enumerate(self.keys)}
        columns |= {"k": k, "diversity": diversity, "note": F.when(holds, F.col("note")).otherwise(_CHANGED)}
        return GroupFrames(picks, both.select(*columns.values()).toDF(*columns), self.by)


def _sum(name: str) -> Column:
    return F.coalesce(F.sum(name), F.lit(0))


def _mean(name: str, weight: Column) -> Column:
    """Over the groups that have the figure."""
    return F.sum(F.col(name) * weight) / F.sum(F.when(F.col(name).isNotNull(), weight))
