"""Every figure that a run can report. `to_dict`, the runs table and the totals of `select_each` follow from it."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from fmmd_spark.pipeline.options import Options
from fmmd_spark.problem import Tags

# The columns that picks are stored with.
RUN_ID = "fmmd_run_id"
RANK = "fmmd_rank"
NEAREST = "fmmd_nearest_distance"
WEIGHT = "fmmd_weight"

RANDOM = "a random sample"  # the `guarantee` of an objective that optimises nothing


@dataclass(frozen=True)
class Figure:
    """type: in SQL; None for a figure that is never a column.
    stored: whether the runs table has it. A new one goes last, so that the others keep their places there.
    public: whether `to_dict` has it.
    over_groups: how `select_each` makes one figure of its groups'. A mean names the figure that it is weighted by.
    applies: whether a run with these options has it. It is then in `groups`, and otherwise None in `to_dict`.
    heading, line: its line in the summary, as a template of the figures. group_line: for `select_each`, if another.
    """

    type: str | None = None
    stored: bool = False
    public: bool = True
    over_groups: Literal["sum", "min", "any", "mean by k", "mean by total_weight"] | None = None
    applies: Callable[[Options], bool] | None = None
    heading: str = ""
    line: str = ""
    group_line: str = ""


@dataclass(frozen=True)
class LabelCount:
    """An entry of the figure `labels`: the quota of a label, of a tag, or with margins of a column's value."""

    label: Hashable
    rows: int
    count: int
    lower: int
    upper: int
    column: Any = None
    coverage: float | None = None  # of its rows, where that was measured
    chance: float | None = None  # in a sample: of its rows that have one and are not kept, on average
    chance_per_weight: float | None = None  # with `row_weight`, a row's chance is its weight times this, up to 1

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name == "label" or value is not None}


def _has_score(options: Options) -> bool:
    return options.score is not None


# Distances are in the user's unit. docs/reference.md says what the public figures mean.
FIGURES = {
    "source": Figure("string", stored=True),
    "source_version": Figure("long", stored=True),
    "k": Figure("int", stored=True, over_groups="sum"),
    "input_rows": Figure("long", stored=True, over_groups="sum"),
    "dropped_rows": Figure("long", stored=True, over_groups="sum"),
    "diversity": Figure("double", stored=True, over_groups="min"),
    "upper_bound": Figure("double", stored=True, over_groups="min"),
    "guarantee": Figure("string", stored=True),
    "parameters": Figure("string", stored=True),
    "labels": Figure("array<struct<label: string, rows: long, count: long, lower: long, upper: long>>", stored=True),
    "repairs": Figure("array<string>", stored=True),
    "warnings": Figure("array<string>", stored=True),
    "seconds": Figure("map<string, double>", stored=True),
    "mean_score": Figure(
        "double",
        stored=True,
        over_groups="mean by k",
        applies=_has_score,
        heading="Mean score",
        group_line="{mean_score:.5g}, with a bound of {score_bound:.5g}",
    ),
    "score_bound": Figure("double", stored=True, over_groups="mean by k", applies=_has_score),
    "outlier_rows": Figure("long", stored=True, over_groups="sum"),
    "coverage": Figure(
        "double",
        stored=True,
        over_groups="mean by total_weight",
        applies=lambda options: options.objective == "coverage",
        heading="Coverage",
        group_line="{coverage:.5g} from a row to the nearest pick of its group, on average",
    ),
    "min_distance": Figure("double", stored=True),
    "missed": Figure("double", stored=True),
    "thinned_rows": Figure("long", stored=True),
    # Of any selection.
    "optimal": Figure("boolean", over_groups="sum"),
    "excluded_rows": Figure(),
    "mean_nearest": Figure(),
    "random_diversity": Figure(),
    "farthest_first_diversity": Figure(),
    "random_coverage": Figure(),
    "coverage_rows": Figure(),
    "coverage_within": Figure(),
    "weights": Figure(),
    "ids": Figure(),
    "indices": Figure(),
    "nodes": Figure(),
    "counts": Figure(public=False),  # the picks by label
    "closest": Figure(public=False),  # the two nearest picks, as positions by rank, and their distance
    "coverage_margin": Figure(public=False),  # of an estimate, as a share of it
    "outliers_estimated": Figure("boolean", public=False, over_groups="any"),
    "total_weight": Figure("double", public=False, over_groups="sum"),  # of the valid rows
    # Of a sample.
    "means": Figure(),
    "least_chance": Figure(
        "double",
        over_groups="min",
        applies=lambda options: options.objective == "sample",
        heading="Chance",
        group_line="{least_chance:.3g} or more for each pick, whose fmmd_weight is one over its chance",
    ),
    # With a score.
    "top_score": Figure(),
    "table_score": Figure(),
    "unscored_diversity": Figure(),
    # Of `select_each`.
    "groups": Figure(),
    "noted_groups": Figure(),
    "optimal_groups": Figure(),
    "mean_diversity": Figure(),
    # Of `thin`.
    "max_similarity": Figure(),
    "exact": Figure(),
    "across_labels": Figure(),
    "by_source": Figure(),
    "empty_sets": Figure(),
    "held_down_by": Figure(),
    "pairs": Figure(),
    "tasks": Figure(),
    "measured_on": Figure(public=False),  # the kept rows that `missed` was measured on
    # Of a dry run.
    "dry_run": Figure(),
    "writes": Figure(),
    "has_quotas": Figure(public=False),
}


def figures_of_groups(options: Options) -> dict[str, Figure]:
    """Give the figures that each group of a run with these options has."""
    return {
        name: figure
        for name, figure in FIGURES.items()
        if figure.over_groups is not None and (figure.applies is None or figure.applies(options))
    }


def chance_in_words(chance: float) -> str:
    return f"1 in {1 / chance:,.0f}" if 0 < chance < 0.01 else f"{100 * chance:.3g}%"


def jsonable(value: Any) -> Any:
    """JSON has no infinity, so that becomes null. Dates and decimals become text."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, LabelCount):
        value = value.to_dict()
    if isinstance(value, dict):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, Tags):
        value = value.tags
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, bytes | bytearray):
        return value.hex()
    return value if value is None or isinstance(value, str | int) else str(value)
