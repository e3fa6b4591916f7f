"""The step after every search: put the picks in order, check them, and measure them anew."""

import sys
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fmmd_spark.core.rows import Rows
from fmmd_spark.distance import farthest_first
from fmmd_spark.distance.farthest import ONE_BY_ONE
from fmmd_spark.pipeline.assigner import Assigner
from fmmd_spark.pipeline.plan import may_pick_most_rows
from fmmd_spark.pipeline.run import Run, Solution
from fmmd_spark.pipeline.spacing import Spacing, spacing_of


@dataclass(frozen=True)
class Ranked:
    run: Run
    solution: Solution
    picks: Rows  # with the kept rows, in the order of their rank. An objective adds its stored columns here
    spacing: Spacing
    assigner: Assigner

    def with_figures(self, **figures: Any) -> "Ranked":
        return replace(self, solution=self.solution.with_figures(**figures))


def rank(run: Run, solution: Solution) -> Ranked:
    reading = solution.reading
    with run.stages("rank", "ordering the picks"):
        picks = _in_order(solution, ONE_BY_ONE if may_pick_most_rows(run.objective, run.options) else sys.maxsize)
        spacing = spacing_of(picks, solution, run.options.min_distance or 0.0)
    return Ranked(run, solution, picks, spacing, Assigner(reading.space, reading.raw.values.take(picks.keys, axis=0)))


def _in_order(solution: Solution, most: int) -> Rows:
    """Put up to `most` of the kept rows and the picks in farthest-first order, which spreads the first few."""
    reading, picks = solution.reading, solution.answer.picks
    if picks is solution.farthest and len(reading.labels) == 1 and not len(reading.kept):
        return picks
    if len(reading.kept):
        picks = Rows.concat([reading.kept, picks])
        picks = picks.assign(clearance=reading.clearance(picks.points))
    order = farthest_first(reading.space.metric, picks.points, min(len(picks), most), picks.clearance).order
    return picks[np.append(order, np.delete(np.arange(len(picks)), order))]
