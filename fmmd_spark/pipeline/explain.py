"""What the quotas cost a selection: quick searches without them, among the rows that the run still holds."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from fmmd_spark.arrays import Array
from fmmd_spark.distance import ROUNDING
from fmmd_spark.effort import EFFORTS
from fmmd_spark.errors import InputError
from fmmd_spark.passes import Reading, Table
from fmmd_spark.pipeline.choose import Chosen
from fmmd_spark.pipeline.objectives import Objective, objective_of
from fmmd_spark.pipeline.run import Outcome, Run
from fmmd_spark.problem import Limits
from fmmd_spark.stages import Untimed
from fmmd_spark.tasks import in_turn

_MOST_LABELS = 10
_FEWER_SWAPS = 20  # times, in each of these searches than in the run's
_FEWER_ROWS, _FEWEST_ROWS = 16, 100  # times, and at least, in the search for one label


@dataclass(frozen=True)
class Costs:
    """The objective's figure, as it was and with bounds lifted."""

    figure: float
    without_quotas: float
    by_quota: dict[int, float]  # by position in the limits
    at_bounds: int  # how many quotas are


@dataclass(frozen=True)
class _NoTable:
    """In place of the input, which these searches must not read, nor keep in memory."""

    label_names: Sequence[Any]

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        return in_turn(function, items)


@dataclass(frozen=True)
class Explainer:
    objective: Objective
    run: Run
    outcome: Outcome
    tightest: Array  # the labels of the picks that set the diversity

    @staticmethod
    def of(chosen: Chosen) -> "Explainer":
        table, nearest = cast(Table, _NoTable(chosen.run.table.label_names)), chosen.spacing.nearest
        run = replace(chosen.run, table=table, reading=chosen.outcome.reading, stages=Untimed())
        return Explainer(chosen.objective, run, chosen.outcome, chosen.picks.labels[nearest == nearest.min()][:2])

    def costs(self, figure: float) -> Costs:
        """figure: the run's own."""
        limits, most = self._limits(), self.run.k or self.run.reading.rows
        counts = _counts(limits, self.outcome)
        if limits.plain and len(counts) == 1 and (counts[0] == most or limits.upper[0] >= most):
            return Costs(figure, figure, {}, 0)
        is_at_bound = ((counts == limits.lower) & (counts > 0)) | ((counts == limits.upper) & (counts < most))
        is_at_bound &= limits.totals(self.run.reading.sizes) > 0
        run = self._quick_run()
        own = self.objective.figure(run, self.outcome)

        def lifted(quotas: int | slice, among: Reading) -> tuple[float, Outcome]:
            """A search may miss the run's own picks, which are valid under looser quotas too."""
            lower, upper = limits.lower.copy(), limits.upper.copy()
            lower[quotas], upper[quotas] = 0, most
            loose = replace(run, reading=among, limits=replace(limits, lower=lower, upper=upper))
            try:
                outcome = replace(objective_of(run.options).search(loose), reading=run.reading)
            except InputError:  # it has found no picks that meet the other quotas
                return figure, self.outcome
            found = self.objective.figure(run, outcome)
            if not self.objective.better * found > self.objective.better * own + ROUNDING * abs(own):
                return figure, self.outcome
            # Where the search's figure is an estimate, its difference from the run's is the better guide.
            return found if own == figure else figure + found - own, outcome

        without, free = lifted(slice(None), run.reading)
        # The likeliest are those of the closest picks, and then those whose counts change most once they are free to.
        order = np.lexsort((-np.abs(_counts(limits, free) - counts), ~limits.counted(self.tightest).any(axis=0)))
        likeliest = order[is_at_bound[order]][:_MOST_LABELS].tolist()
        fewer = _fewer(run.reading, np.append(self.outcome.answer.picks.keys, free.answer.picks.keys))
        by_quota = {quota: figure if without == figure else lifted(quota, fewer)[0] for quota in likeliest}
        best = max([without, *by_quota.values()], key=lambda found: self.objective.better * found)
        return Costs(figure, best, by_quota, int(is_at_bound.sum()))

    def _limits(self) -> Limits:
        """Where k was open, those of the outcome have it as the upper bound of a label that has none."""
        if self.objective.exactly_k:
            return self.outcome.limits
        return self.run.problem(self.run.k or self.run.reading.rows, exactly=False)[0]

    def _quick_run(self) -> Run:
        run = self.run
        effort = replace(EFFORTS["fast"], swaps_per_pick=run.tuning.effort.swaps_per_pick // _FEWER_SWAPS)
        options = replace(run.options, effort="fast", certify=None, method="auto")
        return replace(run, options=options, tuning=replace(run.tuning, effort=effort), reading=_as_table(run.reading))


def _counts(limits: Limits, outcome: Outcome) -> Array:
    kept = outcome.reading.kept_sizes
    return limits.totals(kept + np.bincount(outcome.answer.picks.labels, minlength=len(kept)))


def _as_table(reading: Reading) -> Reading:
    """As if the balls were all the rows that can be picked."""
    balls = reading.balls.assign(radii=np.zeros(len(reading.balls)))
    held = np.bincount(balls.labels, minlength=len(reading.labels)) + reading.kept_sizes
    left_out = replace(reading.left_out, maxima={})
    return replace(reading, balls=balls, whole=True, uncovered=0.0, pickable=held, left_out=left_out)


def _fewer(reading: Reading, picks: Array) -> Reading:
    """The picks with and without quotas, which hold most that one lifted bound could gain, and some random rows."""
    balls = reading.balls
    if len(balls) <= _FEWEST_ROWS:
        return reading
    rate = np.sort(reading.raw.chances[balls.keys])[max(len(balls) // _FEWER_ROWS, _FEWEST_ROWS)]
    left_out = replace(reading.left_out, sample_rates=np.minimum(reading.left_out.sample_rates, rate))
    balls = balls[(reading.raw.chances[balls.keys] < rate) | np.isin(balls.keys, picks)]
    return _as_table(replace(reading, balls=balls, left_out=left_out))
