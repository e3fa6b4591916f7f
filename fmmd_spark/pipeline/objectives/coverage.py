"""The objective "coverage": k rows that make the mean distance from a row to its nearest pick least."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from fmmd_spark.arrays import Array, groups
from fmmd_spark.effort import EFFORTS
from fmmd_spark.errors import InputError, listing
from fmmd_spark.methods.apply import SEARCHING
from fmmd_spark.methods.coverage import by_swaps, optimal_cover
from fmmd_spark.methods.regions import nearest_picks
from fmmd_spark.passes import Reading, sizing
from fmmd_spark.passes.counting import Tally
from fmmd_spark.passes.sizing import Needs, share_out
from fmmd_spark.pipeline.assigner import Assigner
from fmmd_spark.pipeline.coverage import Coverage
from fmmd_spark.pipeline.objectives.base import Objective, comparisons
from fmmd_spark.pipeline.objectives.diversity import start_of
from fmmd_spark.pipeline.objectives.weighted_sample import WeightedSample, sampled_weights
from fmmd_spark.pipeline.options import Options
from fmmd_spark.pipeline.record import Line, Record
from fmmd_spark.pipeline.run import Outcome, Run, label_weights
from fmmd_spark.pipeline.weighing import weighed
from fmmd_spark.problem import Limits, Problem, Quotas, counts_within, has_tags
from fmmd_spark.rows import Rows

WEIGHT = "fmmd_weight"  # the rows that have a pick as their nearest
_SMALL, _NODES = 40, 200  # up to so many rows, HiGHS gets so many nodes to prove the optimum
_MORE_FOR_OWN = 2  # times the sample, as a pick can then be only one of its own label's rows
_BY_QUOTA = 1 / 4  # a label whose quota exceeds its share gets this much of what that quota would give it of the sample
_MOST_EXACT = 400  # rows; the integer program has a variable for every pair


class BestCoverage(Objective):
    name = "coverage"
    figures: ClassVar = {"coverage": "rows"}
    better = -1
    methods = SEARCHING
    takes: ClassVar[tuple[str, ...]] = ("row_weight", "cover")

    @property
    def columns(self) -> Mapping[str, str]:
        return {WEIGHT: "double" if self._is_weighted else "long"}

    @property
    def _is_weighted(self) -> bool:
        return self.options.row_weight is not None

    @property
    def _is_own(self) -> bool:
        return self.options.cover == "own"

    def defaults(self) -> dict[str, Any]:
        if self._is_own:  # every combination of labels needs a pick, which margins would seldom allow
            return {"quotas": self.options.quotas or Quotas.proportional()}
        return super().defaults()

    def check_rows(self, rows: int) -> None:
        if self.options.method == "exact" and rows > _MOST_EXACT:
            raise InputError(
                f"With objective='coverage', method='exact' takes at most {_MOST_EXACT} rows, and the input has "
                f"{rows:,}. Use method='auto'."
            )

    def needs_of_read(self, usual: Needs) -> Needs:
        """It searches a sample, and has no use for a pool of balls."""
        size = _sample_size(self.options, usual.k)
        needs = replace(usual, effort=replace(usual.effort, pool=1, per_pick=1), quota_sample=_BY_QUOTA * size)
        if self._is_weighted:  # each label then has two samples of its own, one of them by weight
            return replace(needs, keepers=(WeightedSample(size, rows=int(size + 2 * needs.quota_sample)),))
        return replace(needs, table_sample=size)

    def narrowed(self, left: Limits, counted: Tally, k: int) -> Limits:
        return _with_a_pick_for_each_label(left, counted, k) if self._is_own else left

    def search(self, run: Run) -> Outcome:
        reading, exact = run.reading, self.options.method == "exact"
        limits, problem = run.problem(run.exact_k)
        problem = replace(problem, limits=self.narrowed(problem.limits, reading, run.exact_k))
        if not problem.k:
            return Outcome.of_kept_rows(reading, limits)
        diverse = start_of(run, problem, searching=False).answer
        start = reading.random_like(diverse.picks)
        rows = self._rows(run, problem, start)
        picks, proven = rows.positions(start.keys), False
        with run.stages("search", f"for {problem.k:,} rows that stand for a sample of {len(rows):,}"):
            if reading.whole and (exact or len(reading.raw) <= _SMALL):
                picks, proven = optimal_cover(problem, reading.space, rows, picks, None if exact else _NODES)
            if not proven:
                picks = by_swaps(problem, reading.space, rows, picks, run.tuning, int(reading.sizes.sum()))
        answer = replace(diverse, picks=reading.balls[reading.balls.positions(rows.keys[picks])])
        random = None
        if self._is_weighted or self._is_own:
            random = self._mean_distance(run, reading.random_like(answer.picks))
        return Outcome(reading, limits, answer, diverse.picks, optimal=proven, random_coverage=random)

    def _rows(self, run: Run, problem: Problem, picks: Rows) -> Rows:
        rows = _to_cover(run, problem, picks)
        return _by_label(rows, run.reading) if self._is_own else rows

    def figure(self, run: Run, outcome: Outcome) -> float:
        return self._mean_distance(run, outcome.answer.picks)

    def _mean_distance(self, run: Run, picks: Rows) -> float:
        nothing_barred = Limits.none(len(run.reading.labels))
        rows = self._rows(run, Problem(len(picks), nothing_barred, run.reading.space.metric), picks)
        return _mean_distance(run.reading, rows, rows.positions(picks.keys))

    def assigner(self, reading: Reading, picks: Rows) -> Assigner:
        usual = super().assigner(reading, picks)
        if not self._is_own or reading.labels == [None]:
            return usual
        return replace(usual, labels=[reading.labels[label] for label in picks.labels])

    def measured(self, run: Run, outcome: Outcome, picks: Rows) -> Outcome:
        reading = outcome.reading
        with run.stages("weigh", "counting the rows that each pick stands for"):
            sums = weighed(run.table, reading, self.assigner(reading, picks))
        distances = np.array([sums.distances[label] for label in reading.labels], float)
        coverage = Coverage(float(distances.sum() / label_weights(reading).sum()), sums.rows)
        return replace(
            outcome,
            optimal=outcome.optimal or coverage.mean == 0,
            figures={"coverage": coverage.mean},
            columns={WEIGHT: sums.weights.astype(float if self._is_weighted else int).tolist()},
            coverage=coverage,
            label_distances=distances,
        )

    def settings(self) -> list[str]:
        own = [f"{name} {getattr(self.options, name)}" for name in self.takes if name in self.options.given()]
        return [f"objective {self.name}", *own, *self.usual_settings()]

    def headline(self, record: Record) -> str:
        return f"coverage {record.distance(record.coverage.mean)}"

    def lines(self, record: Record) -> list[Line]:
        weights = record.columns[WEIGHT]
        span = f"{min(weights):,.10g} to {max(weights):,.10g}"
        stands_for = f"a weight of {span}" if self._is_weighted else f"{span} rows"
        return [
            ("Coverage", f"{record.coverage_in_words()}; {record.guarantee}"),
            ("Weights", f"each pick stands for {stands_for}"),
            ("Diversity", record.distance(record.diversity)),
            *comparisons(record),
        ]

    def group_lines(self, means: Mapping[str, float]) -> list[Line]:
        return [("Coverage", f"{means['coverage']:.5g} from a row to the nearest pick of its group, on average")]


def _sample_size(options: Options, k: int | None) -> int:
    return EFFORTS[options.effort].to_cover(k or 0) * (_MORE_FOR_OWN if options.cover == "own" else 1)


def _with_a_pick_for_each_label(left: Limits, counted: Tally, k: int) -> Limits:
    """For each that has rows to cover, and no kept row to do that."""
    if has_tags(counted.labels):
        raise InputError("cover='own' cannot take tags, as a row may have several. Use cover='any', or plain labels.")
    kept, free = int(counted.kept_sizes.sum()), counted.pickable - counted.kept_sizes
    needs = (label_weights(counted) > 0) & (counted.kept_sizes == 0)
    limits = left.with_at_least_one(needs, k - kept)
    if counts_within(limits, k - kept, 0 * free, free) is not None:
        return limits
    barred = [counted.labels[label] for label in np.flatnonzero(needs & (left.members @ (left.upper <= 0) > 0))]
    if needs.sum() + kept > k:
        cause = f"That takes {needs.sum() + kept:,} rows, more than k={k}. Raise k"
    elif gone := [counted.labels[label] for label in np.flatnonzero(needs & (free == 0))]:
        cause = f"All rows of {listing(gone)} are in exclude. Filter them out, give them a weight of 0"
    elif barred:
        cause = f"The quotas leave none for {listing(barred)}. Loosen them, give those rows a weight of 0"
    else:
        cause = f"No {k} rows meet both that and the quotas. Loosen those, raise k"
    raise InputError(f"With cover='own', every label that has rows to cover needs a pick. {cause}, or use cover='any'.")


def _by_label(rows: Rows, reading: Reading) -> Rows:
    """A kept row then covers only its own label. Rows to avoid have none, and cover all."""
    clearance, kept = reading.clearance(rows.points), reading.kept
    for own in groups(kept.labels):
        alike = np.flatnonzero(rows.labels == kept.labels[own[0]])
        clearance[alike] = rows.assign(clearance=clearance)[alike].avoiding(reading.space.metric, kept[own]).clearance
    return rows.assign(classes=rows.labels, clearance=reading.space.in_user_unit(clearance))


def _to_cover(run: Run, problem: Problem, start: Rows) -> Rows:
    """The table's sample, less what several tasks have kept too much; and the start, which may lie outside it."""
    reading, needs = run.reading, run.needs
    rows, width = reading.at_hand(), reading.balls.points.shape[1]
    allowance = share_out(needs, reading.labels, reading.sizes, width, needs.rows_in(sizing.DRIVER_VALUES, width))
    rates = np.minimum(reading.left_out.sample_rates, allowance.sample_rates)
    is_sampled = reading.raw.chances[rows.keys] < rates[rows.labels]
    weights = is_sampled / rates[rows.labels]
    if "row_weight" in reading.raw.columns:  # the uniform sample then only adds candidates, which may have no weight
        in_all, rng = (
            round(allowance.granted * _sample_size(run.options, needs.k)),
            np.random.default_rng(run.options.seed),
        )
        weights = sampled_weights(
            reading.raw.row_weight[rows.keys], rows.labels, np.ceil(rates * reading.sizes), in_all, rng
        )
        is_sampled |= len(rows) <= in_all
    eligible = (np.arange(len(rows)) < len(reading.balls)) & (problem.upper[rows.labels] > 0)
    rows = rows.assign(clearance=reading.space.in_user_unit(rows.clearance))
    rows = rows.assign(weights=weights, eligible=eligible, classes=0 * rows.labels)
    return rows.where(is_sampled | (weights > 0) | np.isin(rows.keys, start.keys))


def _mean_distance(reading: Reading, rows: Rows, picks: Array) -> float:
    """An estimate of the table's coverage by these of the rows, unless those are all."""
    distances = np.minimum(nearest_picks(reading.space, rows, picks, 2)[1][:, 0], rows.clearance)
    counted = rows.weights > 0
    return float((distances[counted] * rows.weights[counted]).sum() / label_weights(reading).sum())
