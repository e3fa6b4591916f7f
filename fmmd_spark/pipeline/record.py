"""The facts of one selection. The objective and `report/` put them into words."""

import math
from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from fmmd_spark.distance import METRICS
from fmmd_spark.pipeline.coverage import Coverage
from fmmd_spark.pipeline.options import Options
from fmmd_spark.pipeline.picture import Picture

if TYPE_CHECKING:
    from fmmd_spark.pipeline.objectives import Objective

Line = tuple[str, str]  # of a summary: a heading and its text


@dataclass(frozen=True)
class LabelCount:
    """One quota: of a label, of a tag, or with margins of a column's value."""

    label: Hashable
    rows: int
    count: int
    lower: int
    upper: int
    column: Any = None
    coverage: float | None = None  # of its rows, where that was measured

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name == "label" or value is not None}


@dataclass(frozen=True)
class Record:
    """The defaults are those of a selection of no rows. Distances are in the user's unit."""

    objective: "Objective"
    seconds: dict[str, float]
    columns: Mapping[str, list[Any]]  # the objective's own, with a value for each pick, by rank
    figures: Mapping[str, Any] = field(default_factory=dict)  # the objective's own
    optimal: bool = True  # for the objective

    input_rows: int = 0
    dropped_rows: int = 0
    outlier_rows: int = 0
    outliers_estimated: bool = False
    kept_rows: int = 0
    excluded_rows: int = 0
    avoided_rows: int | None = None

    k: int = 0
    labels: list[LabelCount] = field(default_factory=list)
    counts: Counter[Hashable] = field(default_factory=Counter)  # picks by label
    nearest: list[float] = field(default_factory=list)  # by rank, to the nearest other pick or row to avoid
    closest: tuple[int, int, float] | None = None  # the two nearest picks, as positions by rank, and their distance
    diversity: float = math.inf
    upper_bound: float = math.inf
    coverage: Coverage = field(default_factory=lambda: Coverage(math.inf, 0))

    random_diversity: float = math.inf
    farthest_first_diversity: float = math.inf
    random_coverage: float = math.inf

    repairs: list[str] = field(default_factory=list)  # of the quotas
    cautions: list[str] = field(default_factory=list)  # the selection is valid, but probably not what was wanted
    remarks: list[str] = field(default_factory=list)  # what was done as asked, and is listed with the warnings
    picture: Picture | None = None

    @property
    def options(self) -> Options:
        return self.objective.options

    @property
    def parameters(self) -> dict[str, Any]:
        return {"keep": self.kept_rows, "avoid": self.avoided_rows} | self.options.parameters()

    @property
    def mean_nearest(self) -> float:
        return float(np.mean(self.nearest)) if self.nearest else math.inf

    @property
    def has_quotas(self) -> bool:
        """Without labels there is one entry, which has no name."""
        return len(self.labels) > 1 or any(entry.label is not None or entry.column is not None for entry in self.labels)

    @property
    def guarantee(self) -> str:
        if not self.k:
            return "no row fits"
        return "optimal" if self.optimal else self.objective.guarantee(self)

    def distance(self, value: float) -> str:
        return METRICS[self.options.metric].with_unit(value)

    def coverage_in_words(self) -> str:
        coverage = self.coverage
        pick = "the nearest pick of its label" if self.options.cover == "own" else "its nearest pick"
        text = f"{self.distance(coverage.mean)} from a row to {pick}, on average"
        if not math.isnan(self.random_coverage):
            text += f", against {self.distance(self.random_coverage)} for a random selection"
        if coverage.rows >= self.input_rows - self.dropped_rows:
            return text
        if coverage.margin == math.inf:
            return f"{text} (an estimate from {coverage.rows:,} rows, which may have missed a few far ones)"
        return f"{text} (an estimate from {coverage.rows:,} rows, within {math.ceil(100 * coverage.margin):,}%)"
