"""What the quotas cost a selection: quick searches without them, among the rows that the run still holds."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.effort import EFFORTS
from fmmd_spark.core.engine import in_turn
from fmmd_spark.core.errors import InputError
from fmmd_spark.core.stages import Untimed
from fmmd_spark.distance import ROUNDING
from fmmd_spark.pipeline.rank import Ranked
from fmmd_spark.pipeline.run import Run, Solution
from fmmd_spark.problem import Limits
from fmmd_spark.scan import Reading, Table

_MOST_LABELS = 10
_FEWER_SWAPS = 20  # times, in each of these searches than in the run's
_FEWER_ROWS, _FEWEST_ROWS = 16, 100  # times, and at least, in the search for one label


@dataclass(frozen=True)
class Comparison:
    """How an objective's selections are found and compared."""

    search: Callable[[Run], Solution]
    figure: Callable[[Run, Solution], float]  # which may be an estimate
    better: int = 1  # or -1, if the figure is better where it is lower


@dataclass(frozen=True)
class Costs:
    """The objective's figure, as it was and with bounds lifted."""

    figure: float
    without_quotas: float
    by_quota: dict[int, float]  # by position in the limits, the best first
    at_bounds: int  # how many quotas are


@dataclass(frozen=True)
class _NoTable:
    """Stands in for the input, which these searches must not read, nor keep in memory."""

    label_names: Sequence[Any]

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        return in_turn(function, items)


def without_table(run: Run) -> Run:
    """Give the run as a result may keep it, to search again later."""
    return replace(run, table=cast(Table, _NoTable(run.table.label_names)), stages=Untimed())


@dataclass(frozen=True)
class Explainer:
    comparison: Comparison
    run: Run
    solution: Solution
    tightest: Array  # the labels of the picks that set the diversity

    @staticmethod
    def of(ranked: Ranked, comparison: Comparison) -> "Explainer":
        nearest = ranked.spacing.nearest
        run = without_table(replace(ranked.run, reading=ranked.solution.reading))
        return Explainer(comparison, run, ranked.solution, ranked.picks.labels[nearest == nearest.min()][:2])

    def costs(self, figure: float) -> Costs:
        """figure: the run's own."""
        limits = self._limits()
        most = self.run.k or self.run.reading.rows
        counts = _counts(limits, self.solution)
        if limits.plain and len(counts) == 1 and (counts[0] == most or limits.upper[0] >= most):
            return Costs(figure, figure, {}, 0)
        is_at_bound = ((counts == limits.lower) & (counts > 0)) | ((counts == limits.upper) & (counts < most))
        is_at_bound &= limits.totals(self.run.reading.sizes) > 0
        run = self._quick_run()
        reached = self.comparison.figure(run, self.solution)

        def lifted(quotas: int | slice, among: Reading) -> tuple[float, Solution]:
            """A search may miss the run's own picks, which are valid under looser quotas too."""
            lower = limits.lower.copy()
            upper = limits.upper.copy()
            lower[quotas], upper[quotas] = 0, most
            loose = replace(run, reading=among, limits=replace(limits, lower=lower, upper=upper))
            try:
                solution = replace(self.comparison.search(loose), reading=run.reading)
            except InputError:  # it has found no picks that meet the other quotas
                return figure, self.solution
            found = self.comparison.figure(run, solution)
            if not self.comparison.better * found > self.comparison.better * reached + ROUNDING * abs(reached):
                return figure, self.solution
            # Where the search's figure is an estimate, its difference from the run's is the better guide.
            return found if reached == figure else figure + found - reached, solution

        without, free = lifted(slice(None), run.reading)
        # The likeliest are those of the closest picks, and then those whose counts change most once they are free to.
        order = np.lexsort((-np.abs(_counts(limits, free) - counts), ~limits.counted(self.tightest).any(axis=0)))
        likeliest = order[is_at_bound[order]][:_MOST_LABELS].tolist()
        fewer = _fewer(run.reading, np.append(self.solution.answer.picks.keys, free.answer.picks.keys))
        by_quota = {quota: figure if without == figure else lifted(quota, fewer)[0] for quota in likeliest}
        by_quota = dict(sorted(by_quota.items(), key=lambda item: -self.comparison.better * item[1]))
        best = max([without, *by_quota.values()], key=lambda found: self.comparison.better * found)
        return Costs(figure, best, by_quota, int(is_at_bound.sum()))

    def _limits(self) -> Limits:
        """Give the limits. Where k was open, the solution's have it as the upper bound of a label that has none."""
        if self.run.objective.exactly_k:
            return self.solution.limits
        return self.run.problem(self.run.k or self.run.reading.rows, exactly=False)[0]

    def _quick_run(self) -> Run:
        run = self.run
        effort = replace(EFFORTS["fast"], swaps_per_pick=run.tuning.effort.swaps_per_pick // _FEWER_SWAPS)
        options = replace(run.options, effort="fast", certify=None, method="auto")
        return replace(run, options=options, tuning=replace(run.tuning, effort=effort), reading=_as_table(run.reading))


def _counts(limits: Limits, solution: Solution) -> Array:
    kept = solution.reading.kept_sizes
    return limits.totals(kept + np.bincount(solution.answer.picks.labels, minlength=len(kept)))


def _as_table(reading: Reading) -> Reading:
    """Treat the balls as if they were all the rows that can be picked."""
    balls = reading.balls.assign(radii=np.zeros(len(reading.balls)))
    held = np.bincount(balls.labels, minlength=len(reading.labels)) + reading.kept_sizes
    left_out = replace(reading.left_out, maxima={})
    return replace(reading, balls=balls, whole=True, uncovered=0.0, pickable=held, left_out=left_out)


def _fewer(reading: Reading, picks: Array) -> Reading:
    """The picks with and without quotas, which hold most that one lifted bound could gain, and some random rows."""
    balls = reading.balls
    if len(balls) <= _FEWEST_ROWS:
        return reading
    rate = np.sort(reading.raw.hash_ranks[balls.keys])[max(len(balls) // _FEWER_ROWS, _FEWEST_ROWS)]
    left_out = replace(reading.left_out, sample_rates=np.minimum(reading.left_out.sample_rates, rate))
    balls = balls[(reading.raw.hash_ranks[balls.keys] < rate) | np.isin(balls.keys, picks)]
    return _as_table(replace(reading, balls=balls, left_out=left_out))
