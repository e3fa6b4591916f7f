"""The picks of all groups and the groups' figures, as two DataFrames."""

from dataclasses import dataclass
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from fmmd_spark.pipeline.figures import Figure, figures_of_groups
from fmmd_spark.pipeline.options import Options


@dataclass(frozen=True)
class GroupFrames:
    picks: DataFrame  # with the columns that are stored
    groups: DataFrame  # with the `by` columns as b0, b1, ..., the figures and a note
    by: list[str]
    options: Options

    def for_user(self) -> DataFrame:
        """Give the groups with their own names, and only the figures that the reference lists."""
        keys = [f"b{position}" for position in range(len(self.by))]
        optional = [name for name, figure in figures_of_groups(self.options).items() if figure.applies is not None]
        shown = ["k", "diversity", "upper_bound", "note", *optional]
        return self.groups.select(*keys, "input_rows", *shown).toDF(*self.by, "rows", *shown)

    def totals(self) -> tuple[dict[str, Any], list[str]]:
        """Give the figures of all groups together, and a remark if some have a note."""
        totals = {name: _total(name, figure) for name, figure in figures_of_groups(self.options).items()}
        optimal_groups = totals.pop("optimal")
        totals |= {
            "groups": F.count("*"),
            "noted_groups": F.count("note"),
            "optimal_groups": optimal_groups,
            "mean_diversity": F.mean(F.when(F.col("diversity") < float("inf"), F.col("diversity"))),
        }
        *values, a_note = self.groups.agg(*totals.values(), F.min("note")).collect()[0]
        figures = dict(zip(totals, values, strict=True))
        figures["guarantee"] = "optimal in {optimal_groups:,} of {groups:,} groups".format_map(figures)
        remark = "{noted_groups:,} of {groups:,} groups could not give what was asked, and have a note in `groups`."
        return figures, [] if a_note is None else [f"{remark.format_map(figures)} For example: {a_note}"]


def _total(name: str, figure: Figure) -> Column:
    """A group that has no picks has only nulls in most figures, and then does not count."""
    column = F.col(name)
    if figure.over_groups == "sum":
        return F.count_if(column) if figure.type == "boolean" else F.coalesce(F.sum(column), F.lit(0))
    if figure.over_groups == "min":
        return F.min(column)
    if figure.over_groups == "any":
        return F.count_if(column) > 0
    size = F.col(str(figure.over_groups).removeprefix("mean by "))
    return F.sum(column * size) / F.sum(F.when(column.isNotNull(), size))
