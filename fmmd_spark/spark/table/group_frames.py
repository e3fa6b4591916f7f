"""The picks of all groups and the groups' facts, as two DataFrames."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F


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


def _sum(name: str) -> Column:
    return F.coalesce(F.sum(name), F.lit(0))


def _mean(name: str, weight: Column) -> Column:
    """Over the groups that have the figure."""
    return F.sum(F.col(name) * weight) / F.sum(F.when(F.col(name).isNotNull(), weight))
