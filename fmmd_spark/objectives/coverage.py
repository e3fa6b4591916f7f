"""The objective "coverage": k rows that make the mean distance from a row to its nearest pick least."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.effort import EFFORTS
from fmmd_spark.core.errors import InputError, listing
from fmmd_spark.core.rows import Rows
from fmmd_spark.distance import PAD
from fmmd_spark.objectives.diversity import start_of
from fmmd_spark.objectives.many_picks import among, from_table
from fmmd_spark.objectives.selecting import RANKED_COLUMNS, selecting, usual_defaults, usual_errors
from fmmd_spark.objectives.weighted_sample import WeightedSample, sampled_weights
from fmmd_spark.pipeline.coverage import weigh
from fmmd_spark.pipeline.describe import describe, label_counts
from fmmd_spark.pipeline.explain import Comparison, without_table
from fmmd_spark.pipeline.figures import WEIGHT, LabelCount
from fmmd_spark.pipeline.options import Options
from fmmd_spark.pipeline.plan import selection_limits
from fmmd_spark.pipeline.rank import Ranked, rank
from fmmd_spark.pipeline.read import read
from fmmd_spark.pipeline.run import Run, Solution, label_weights
from fmmd_spark.pipeline.task import Outcome, Task
from fmmd_spark.problem import Answer, Limits, Problem, Quotas, counts_within, has_tags
from fmmd_spark.scan import Needs, sizing
from fmmd_spark.scan.counting import Tally
from fmmd_spark.scan.sizing import share_out
from fmmd_spark.solver.coverage import by_swaps, nearest_picks, optimal_cover, polish
from fmmd_spark.solver.methods import SEARCHING
from fmmd_spark.solver.ranking import most_helpful_first

_SMALL, _NODES = 40, 200  # up to so many rows, HiGHS gets so many nodes to prove the optimum
_MORE_FOR_OWN = 2  # times the sample, as a pick can then be only one of its own label's rows
_BY_QUOTA = 1 / 4  # a label whose quota exceeds its share gets this much of what that quota would give it of the sample
_MANY = 200  # picks. More start from the cells' picks
_FEWEST_PER_PICK = 10  # rows of the sample. With fewer, the picks come from the whole table
_MOST_EXACT = 400  # rows; the integer program has a variable for every pair


def _run(task: Task) -> Outcome:
    run = read(task, partial(_needs, task))
    solution = _search(run)
    run = replace(run, reading=solution.reading)
    ranked = rank(run, _in_order(run, solution), is_ordered=True)
    return describe(_weigh_picks(ranked), Comparison(_search, _coverage, better=-1))


def _needs(task: Task, options: Options, usual: Needs) -> Needs:
    """The search takes a sample, and has no use for a pool of balls."""
    size = _sample_size(options, usual.k)
    needs = replace(usual, effort=replace(usual.effort, pool=1, per_pick=1), quota_sample=_BY_QUOTA * size)
    needs = replace(needs, with_balls=not _may_take_cells(task, usual.k or 0))
    if options.row_weight is None:
        return replace(needs, table_sample=size)
    # Each label then has two samples of its own, one of them by weight.
    return replace(needs, keepers=(WeightedSample(size, rows=int(size + 2 * needs.quota_sample)),))


def _may_take_cells(task: Task, k: int) -> bool:
    """A group must make do with what its one task holds, and given distances may have no cells."""
    return k > _MANY and task.options.method == "auto" and task.leniency is None and task.space.metric.triangle


def _search(run: Run) -> Solution:
    reading, options = run.reading, run.options
    limits, problem = run.problem(run.exact_k)
    problem = replace(problem, limits=narrow_limits(options, problem.limits, reading, run.exact_k))
    if not problem.k:
        return Solution.of_kept_rows(reading, limits)
    is_sample_enough = reading.whole or run.leniency is not None or _has_enough_rows(run, problem)
    if not (is_sample_enough and run.needs.with_balls):
        return _by_cells(run, limits, problem, is_sample_enough)
    diverse = start_of(run, problem, searching=False).answer
    start = reading.random_like(diverse.picks)
    rows = _rows_to_cover(run, problem, start)
    picks = rows.positions(start.keys)
    is_proven = False
    with run.stages("search", f"for {problem.k:,} rows that stand for a sample of {len(rows):,}"):
        exact = options.method == "exact"
        if reading.whole and (exact or len(reading.raw) <= _SMALL):
            picks, is_proven = optimal_cover(problem, reading.space, rows, picks, None if exact else _NODES)
        if not is_proven:
            picks = by_swaps(problem, reading.space, rows, picks, run.tuning, int(reading.sizes.sum()))
    answer = replace(diverse, picks=reading.balls[reading.balls.positions(rows.keys[picks])])
    return Solution(reading, limits, answer, diverse.picks, {"optimal": is_proven})


def _has_enough_rows(run: Run, problem: Problem) -> bool:
    """Tell whether the sample can meet the quotas, and has so many rows for each pick that they cannot just fit it."""
    rows = _to_cover(run, problem, run.reading.balls[:0])
    sizes = problem.sizes(run.reading.balls if run.needs.with_balls else rows[rows.eligible])
    wanted = min(_FEWEST_PER_PICK * problem.k, 0.9 * run.reading.sizes.sum())
    return len(rows) >= wanted and counts_within(problem.limits, problem.k, 0 * sizes, sizes) is not None


def _by_cells(run: Run, limits: Limits, problem: Problem, is_sample_enough: bool) -> Solution:
    """Neither a bound nor farthest-first's picks come with these, and they would take longer than the search."""
    reading = run.reading
    figures: dict[str, Any] = {"optimal": False}
    if is_sample_enough:
        rows = _rows_to_cover(run, problem, reading.balls if reading.whole else reading.balls[:0])
        with run.stages("cells", f"picking {problem.k:,} rows, cell by cell"):
            start = among(run, problem, rows)
        with run.stages("search", f"for {problem.k:,} rows that stand for a sample of {len(rows):,}"):
            found, weights = polish(problem, reading.space, rows, start, run.tuning)
        picks = reading.balls[reading.balls.positions(rows.keys[found])].assign(weights=weights)
    else:
        reading, picks = from_table(run, problem)
        figures["random_coverage"] = np.nan  # as the sample is too small to tell it
    farthest = partial(_farthest_first, without_table(replace(run, reading=reading)), problem)
    return Solution(reading, limits, Answer(picks, np.inf), farthest, figures)


def _farthest_first(run: Run, problem: Problem) -> Rows:
    return start_of(run, problem, searching=False).answer.picks


def _in_order(run: Run, solution: Solution) -> Solution:
    picks = solution.answer.picks
    if len(picks) < 2:
        return solution
    with run.stages("rank", "ordering the picks by what each adds"):
        rows = _rows_to_measure(run, picks)
        order = most_helpful_first(run.reading.space, rows, rows.positions(picks.keys), picks.columns.get("weights"))
    return replace(solution, answer=replace(solution.answer, picks=picks[picks.positions(rows.keys[order])]))


def _weigh_picks(ranked: Ranked) -> Ranked:
    """Measure on every row what each pick stands for, and how well each label is covered."""
    run = ranked.run
    solution = ranked.solution
    reading = ranked.run.reading
    assigner = ranked.assigner
    if run.options.cover == "own" and reading.labels != [None]:
        assigner = replace(assigner, labels=[reading.labels[label] for label in ranked.picks.labels])
    with run.stages("weigh", "counting the rows that each pick stands for"):
        sums = weigh(run.table, reading, assigner)
    weights = sums.weights.astype(int if run.options.row_weight is None else float)
    distances = np.array([sums.distances[label] for label in reading.labels], float)
    coverage = float(distances.sum() / label_weights(reading).sum())
    ranked = replace(ranked, picks=ranked.picks.assign(**{WEIGHT: weights}), assigner=assigner)
    ranked = ranked.with_figures(
        optimal=solution.figures["optimal"] or coverage == 0, coverage=coverage, coverage_rows=sums.rows
    )
    if run.leniency is not None:  # a group reports no more
        return ranked
    if callable(solution.farthest) and ranked.spacing.closest is not None:
        # Without one of the two closest picks, the others still cover all rows. Two of any k rows then share one.
        bound = 2 * PAD * (sums.furthest + ranked.spacing.closest[2])
        ranked = ranked.with_figures(upper_bound=min(bound, ranked.spacing.upper_bound))
    is_unusual = run.options.row_weight is not None or assigner.labels is not None
    if is_unusual and len(solution.answer.picks) and "random_coverage" not in solution.figures:
        ranked = ranked.with_figures(random_coverage=_estimate(run, reading.random_like(solution.answer.picks)))
    limits = solution.limits
    labels = label_counts(limits, reading.sizes, np.bincount(ranked.picks.labels, minlength=len(reading.labels)))
    labels = with_coverage(labels, limits, distances, label_weights(reading))
    return ranked.with_figures(weights=weights.tolist(), labels=labels, coverage_within=sums.histogram.by_share())


def with_coverage(labels: list[LabelCount], limits: Limits, distances: Array, weights: Array) -> list[LabelCount]:
    """distances: for each label, the sum of its rows' distances times their weights. weights: the sum of those."""
    weights = limits.totals(weights)
    coverage = np.divide(limits.totals(distances), weights, out=np.zeros(len(labels)), where=weights > 0)
    return [replace(label, coverage=mean) for label, mean in zip(labels, coverage.tolist(), strict=True)]


def _coverage(run: Run, solution: Solution) -> float:
    return _estimate(run, solution.answer.picks)


def _estimate(run: Run, picks: Rows) -> float:
    """Estimate the table's coverage by these picks, from the sample. It is exact if that holds every row."""
    reading = run.reading
    rows = _rows_to_measure(run, picks)
    nearest = nearest_picks(reading.space, rows, rows.positions(picks.keys), 2)[1][:, 0]
    counted = rows.weights > 0
    distances = np.minimum(nearest, rows.clearance)[counted]
    return float((distances * rows.weights[counted]).sum() / label_weights(reading).sum())


def _rows_to_measure(run: Run, picks: Rows) -> Rows:
    without_quotas = Problem(len(picks), Limits.none(len(run.reading.labels)), run.reading.space.metric)
    return _rows_to_cover(run, without_quotas, picks)


def _rows_to_cover(run: Run, problem: Problem, picks: Rows) -> Rows:
    rows = _to_cover(run, problem, picks)
    if run.options.cover == "any":
        return rows
    clearance = run.reading.to_covering(rows, own=True)
    return rows.assign(classes=rows.labels, clearance=run.reading.space.in_user_unit(clearance))


def narrow_limits(options: Options, left: Limits, counted: Tally, k: int) -> Limits:
    """Add this objective's limits to those that the kept rows leave, and refuse what cannot be done."""
    if options.method == "exact" and counted.rows > _MOST_EXACT:
        raise InputError(
            f"With objective='coverage', method='exact' takes at most {_MOST_EXACT} rows, and the input has "
            f"{counted.rows:,}. Use method='auto'."
        )
    return _with_a_pick_for_each_label(left, counted, k) if options.cover == "own" else left


def _sample_size(options: Options, k: int | None) -> int:
    return EFFORTS[options.effort].to_cover(k or 0) * (_MORE_FOR_OWN if options.cover == "own" else 1)


def _with_a_pick_for_each_label(left: Limits, counted: Tally, k: int) -> Limits:
    """For each that has rows to cover, and no kept row to do that."""
    if has_tags(counted.labels):
        raise InputError("cover='own' cannot take tags, as a row may have several. Use cover='any', or plain labels.")
    kept = int(counted.kept_sizes.sum())
    free = counted.pickable - counted.kept_sizes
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


def _to_cover(run: Run, problem: Problem, start: Rows) -> Rows:
    """The table's sample, less what several tasks have kept too much; and the start, which may lie outside it."""
    reading, needs = run.reading, run.needs
    rows = reading.at_hand()
    width = reading.balls.points.shape[1]
    allowance = share_out(
        needs, reading.labels, reading.sizes, width, needs.balls_that_fit(sizing.DRIVER_VALUES, width)
    )
    rates = np.minimum(reading.left_out.sample_rates, allowance.sample_rates)
    is_sampled = reading.raw.hash_ranks[rows.keys] < rates[rows.labels]
    weights = is_sampled / rates[rows.labels]
    if "row_weight" in reading.raw.columns:  # the uniform sample then only adds candidates, which may have no weight
        in_all = round(allowance.granted * _sample_size(run.options, needs.k))
        rng = np.random.default_rng(run.options.seed)
        weights = sampled_weights(
            reading.raw.row_weight[rows.keys], rows.labels, np.ceil(rates * reading.sizes), in_all, rng
        )
        is_sampled |= len(rows) <= in_all
    eligible = (np.arange(len(rows)) < len(reading.balls)) & (problem.upper[rows.labels] > 0)
    rows = rows.assign(clearance=reading.space.in_user_unit(rows.clearance))
    rows = rows.assign(weights=weights, eligible=eligible, classes=0 * rows.labels)
    return rows.where(is_sampled | (weights > 0) | np.isin(rows.keys, start.keys))


def _limits(task: Task, counted: Tally) -> tuple[int | None, Limits]:
    k, limits = selection_limits(task, counted)
    narrow_limits(task.options, limits.less(counted.kept_sizes), counted, k or 0)
    return k, limits


def coverage_defaults(options: Options) -> dict[str, Any]:
    if options.cover == "own":  # every combination of labels needs a pick, which margins would seldom allow
        return {"quotas": options.quotas or Quotas.proportional()}
    return usual_defaults(options)


def weight_column(options: Options) -> dict[str, str]:
    return {WEIGHT: "long" if options.row_weight is None else "double"}


def _columns(options: Options) -> dict[str, str]:
    return RANKED_COLUMNS | weight_column(options)


COVERAGE = selecting(
    "coverage",
    _run,
    takes=["row_weight", "cover"],
    limits=_limits,
    defaults=coverage_defaults,
    errors=partial(usual_errors, "objective='coverage'", SEARCHING),
    columns=_columns,
    optimises="coverage",
)
