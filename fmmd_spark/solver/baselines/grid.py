"""What the three baselines share: their input, and a falling sequence of guesses."""

from collections.abc import Iterator

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.rows import Rows
from fmmd_spark.problem import Answer, Problem
from fmmd_spark.solver.pool import shortlist


class Baseline:
    def __init__(self, problem: Problem, coreset: Rows, start: Answer, eps: float) -> None:
        self.problem = problem
        self.upper_bound = start.upper_bound
        self.eps = eps
        self._valid = start.picks
        # They hold every distance, so a large km coreset is cut to a shortlist.
        km = coreset[(coreset.ranks < problem.k) | np.isin(coreset.keys, start.picks.keys)]
        self.rows = shortlist(problem, km, max(2_000, 3 * problem.k), start.picks)
        self.distances, self.unit = problem.metric.matrix(self.rows.points)
        self.gaps = self.rows.gaps / self.unit
        self.clearance = self.rows.clearance / self.unit

    def guesses(self, top: float, factor: float) -> Iterator[float]:
        """Yield guesses from `top` down, ending with the first at which only equal points are too close."""
        smallest = min(np.min(values, where=values > 0, initial=np.inf) for values in (self.distances, self.clearance))
        while top > 0:
            yield top
            top = top * factor if top > smallest else 0

    def answer(self, picks: Array | None) -> Rows:
        """Give the picks, or else the start.

        If not even the smallest guess succeeds, any valid selection is optimal.
        """
        return self._valid if picks is None else self.rows[picks]
