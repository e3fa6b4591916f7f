"""The objective of `min_distance`: as many rows as can be found with every pair that far apart."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.errors import InputError, NothingFits
from fmmd_spark.core.rows import Rows
from fmmd_spark.objectives.diversity import SPREAD_NEEDS_SCORE, certify, judged_by_bound, needs_for_proofs, start_of
from fmmd_spark.objectives.selecting import selecting, usual_errors
from fmmd_spark.pipeline.describe import describe
from fmmd_spark.pipeline.explain import Comparison
from fmmd_spark.pipeline.options import Options
from fmmd_spark.pipeline.rank import rank
from fmmd_spark.pipeline.read import read, readmit
from fmmd_spark.pipeline.run import Run, Solution
from fmmd_spark.pipeline.task import Outcome, Task
from fmmd_spark.problem import Answer, Limits, Problem, Quotas, shares_out_k
from fmmd_spark.scan import CHANGED, Needs, Reading, Wanted, read_table
from fmmd_spark.scan.sizing import most_picks
from fmmd_spark.solver.bounds.certify import MOST_CERTIFIED
from fmmd_spark.solver.packing import AllPairs, fewest, fill_gaps, filled, pack
from fmmd_spark.solver.search.climb import IMPOSSIBLE, Verdict
from fmmd_spark.solver.search.greedy import greedy


def _run(task: Task) -> Outcome:
    run = read(task, needs_for_packing)
    return describe(judged_by_bound(rank(run, fit(run, _search))), Comparison(_search, _number_of_rows))


def needs_for_packing(options: Options, usual: Needs) -> Needs:
    return replace(needs_for_proofs(options, usual), reads_again=True)


def fit(run: Run, search: Callable[[Run], Solution]) -> Solution:
    """Search for rows that are `min_distance` apart. A group that cannot meet its lower bounds goes without them."""
    space = run.reading.space
    distance = run.options.min_distance or 0.0
    if Problem(0, Limits.none(0), space.metric).diversity(run.reading.kept) < space.too_near(distance):
        run.fall_short(f"Rows in keep are closer than min_distance={distance:g} allows. Lower it, or keep fewer.")
    try:
        return search(run)
    except InputError:
        if run.limits is None or not run.limits.lower.any():
            raise
        solution = search(replace(run, limits=replace(run.limits, lower=0 * run.limits.lower)))
        run.fall_short("No rows were found that meet the lower bounds and are far enough apart.")
        return solution


def _search(run: Run) -> Solution:
    packing = Packing(run)
    if (pairs := packing.all_pairs) is None:
        return packing.solution(packing.complete(packing.most_among_balls()))
    with run.stages("search", f"for the most rows that are {run.options.min_distance:g} apart"):
        picks = pairs.most(packing.first_by_pairs(pairs), run.tuning)
    return packing.solution(picks)


def _number_of_rows(run: Run, solution: Solution) -> float:
    return len(solution.reading.kept) + len(solution.answer.picks)


class Packing:
    """The steps of a search for rows that are a given distance apart.

    A pick may be a row that the first read left out, or set aside as an outlier. It then joins the reading's balls,
    so `run` changes as the steps go.
    """

    def __init__(self, run: Run) -> None:
        reading = run.reading
        min_distance = run.options.min_distance or 0.0
        self.run, self._min_distance = run, min_distance
        self.distance = reading.space.too_near(min_distance)
        self._limit = most_picks(reading.balls.points.shape[1])
        # Its k is only the most. Without one, a pick past the limit shows that the limit is passed.
        _, self.problem = run.problem(run.k or self._limit + 1, exactly=False)

    @property
    def balls(self) -> Rows:
        return self.run.reading.balls

    @cached_property
    def all_pairs(self) -> AllPairs | None:
        """List all close pairs, where k is open and very many rows fit. That would lack outliers for a lower bound."""
        run = self.run
        may_need_outliers = run.reading.outliers is not None and self.problem.limits.lower.any()
        if run.k is not None or not run.reading.whole or may_need_outliers:
            return None
        with run.stages("search", "for the close pairs"):
            return AllPairs.among(self.problem, self.balls, self.distance)

    def first_by_pairs(self, pairs: AllPairs, scores: Array | None = None) -> Rows:
        picks = pairs.filled(self.balls[:0], scores)
        return picks if self.problem.limits.met_by(picks.labels) else pairs.filled(self.for_lower_bounds(), scores)

    def most_among_balls(self) -> Rows:
        """Farthest-first, from enough picks for the lower bounds if it misses those; and then swaps for more."""
        problem, distance, run = self.problem, self.distance, self.run
        with run.stages("search", f"for the most rows that are {self._min_distance:g} apart"):
            picks = fill_gaps(problem, self.balls, distance)
            if not problem.limits.met_by(picks.labels):
                needed = self.for_lower_bounds()
                picks = filled(problem, needed, self.balls, distance)
            return pack(problem, self.balls, picks, distance, run.tuning, run.table.map)

    def for_lower_bounds(self) -> Rows:
        """Find just enough picks for the lower bounds. Outliers are among those only if no others are found."""
        reading, tuning = self.run.reading, self.run.tuning
        picks = fewest(self.problem, reading.balls, self.distance, tuning)
        if isinstance(picks, Verdict) and reading.outliers is not None:
            picks = fewest(self.problem, reading.at_hand(), self.distance, tuning)
            if not isinstance(picks, Verdict):
                is_picked = np.isin(reading.outliers.rows.keys, picks.keys)
                self.run = replace(self.run, reading=readmit(reading, is_picked))
        if isinstance(picks, Verdict):
            raise self._lower_bounds_unmet(proven=picks is IMPOSSIBLE and reading.whole)
        return picks

    def complete(self, picks: Rows) -> Rows:
        """The picks and every further row that fits, be it one that the read has left out."""
        picks = filled(self.problem, picks, self.balls, self.distance)
        if self.run.reading.whole:
            return picks
        while len(picks) < self.problem.k:
            again = self.read_again(picks)
            more = fill_gaps(self.problem.after(picks), again.balls, self.distance)
            if not len(more):
                break
            picks = Rows.concat([picks, self.adopt(more, again)])
            if again.whole:
                break
        return picks

    def read_again(self, picks: Rows) -> Reading:
        """The rows that are far enough from all picks so far."""
        run, first = self.run, self.run.reading
        away = first.raw.values.take(np.append(first.kept.keys, picks.keys), axis=0)
        if first.avoid is not None:
            away = np.concatenate([away, first.avoid])
        bulk = None if first.outliers is None else first.outliers.bulk
        wanted = Wanted(away if len(away) else None, self.distance, bulk)
        with run.stages("reread", f"reading again, for rows that fit between the {len(picks):,} picks"):
            again = read_table(run.table, replace(run.reader, space=first.space, wanted=wanted))
        if (again.rows, again.checksum, again.labels) != (first.rows, first.checksum, first.labels):
            raise InputError(CHANGED)
        return again

    def adopt(self, rows: Rows, later: Reading) -> Rows:
        """Rows of a later reading, as balls of the run's."""
        reading, count = self.run.reading, len(rows)
        keys = len(reading.raw) + np.arange(count)
        balls = Rows(
            points=rows.points,
            labels=rows.labels,
            keys=keys,
            radii=np.zeros(count),
            clearance=reading.clearance(rows.points),
        )
        balls = balls.avoiding(reading.space.metric, reading.kept)
        reading = replace(
            reading,
            # So not in the sample.
            raw=Rows.concat([reading.raw, later.raw[rows.keys].assign(hash_ranks=np.ones(count))]),
            balls=Rows.concat([reading.balls, balls]),
        )
        self.run = replace(self.run, reading=reading)
        return balls

    def solution(self, picks: Rows) -> Solution:
        """Add a bound on the diversity of that many rows. More diverse picks are not taken: they could leave a gap."""
        run = self.run
        k = len(run.reading.kept) + len(picks)
        if k > self._limit:
            raise InputError(
                f"More than {self._limit:,} rows are {self._min_distance:g} apart, which is the limit. "
                "Give k as the most to pick, or use "
                f"thin(df, features, min_distance={self._min_distance:g}) or 'fmmd thin', which has no limit."
            )
        if not k:
            raise self._nothing_fits()
        limits, problem = run.problem(k)
        if not problem.k:
            return Solution.of_kept_rows(run.reading, limits)
        if self.all_pairs is not None and problem.k > MOST_CERTIFIED and limits.plain:
            with run.stages("bound", "bounding the optimum"):
                bound = min(self.all_pairs.bound(picks), problem.metric.packing(problem.k) * run.reading.radius)
                farthest = greedy(problem, problem.usable(self.balls))
            return Solution(run.reading, limits, Answer(picks, bound), farthest)
        start = start_of(run, problem)
        bound = certify(run, problem, start.reading, Answer(picks, start.answer.upper_bound)).upper_bound
        return Solution(run.reading, limits, Answer(picks, bound), start.answer.picks)

    def _lower_bounds_unmet(self, proven: bool) -> InputError:
        if not len(self.run.reading.kept) and not len(self.complete(self.balls[:0])):
            return self._nothing_fits()
        wanted = f"that meet the quotas' lower bounds and are {self._min_distance:g} apart"
        if proven:
            return InputError(f"There are no rows {wanted}, so this cannot be met. Lower either.")
        return InputError(
            f"No rows were found {wanted}, though there may be some. Lower either, or try effort='thorough'."
        )

    def _nothing_fits(self) -> NothingFits:
        cause = f"No row that the quotas allow is {self._min_distance:g} from the rows to avoid. Lower min_distance."
        return NothingFits(cause, self.run.reading.rows, self.run.reading.dropped_rows)


def _defaults(options: Options) -> dict[str, Any]:
    return {"quotas": options.quotas or Quotas.each(0, None)}


def _errors(options: Options) -> Iterator[str]:
    if shares_out_k(options.quotas):
        yield (
            f"{options.quotas!r} shares out k, which min_distance leaves open. "
            "Use Quotas.each() or .explicit(), or no quotas."
        )
    yield from usual_errors("min_distance", ["auto"], options)


PACKING = selecting(
    "diversity",
    _run,
    asked_by=["min_distance"],
    takes=["certify"],
    defaults=_defaults,
    errors=_errors,
    optimises="k",
    exactly_k=False,
    refusals={"spread": SPREAD_NEEDS_SCORE},
)
