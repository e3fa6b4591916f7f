"""The one pipeline behind `select`, `solve` and `solve_graph`."""

import warnings
from collections import Counter
from collections.abc import Hashable
from typing import Any

import numpy as np

from fmmd_spark.errors import FmmdError, FmmdWarning, InputError
from fmmd_spark.report.record import LabelCount, Picture, Record
from fmmd_spark.solver.bound import free_bound
from fmmd_spark.solver.certify.atoms import Collect
from fmmd_spark.solver.certify.prove import certify
from fmmd_spark.solver.coreset import Coreset, Summarise
from fmmd_spark.solver.farthest import farthest_first
from fmmd_spark.solver.methods import METHODS
from fmmd_spark.solver.metrics import Euclidean
from fmmd_spark.solver.options import Options
from fmmd_spark.solver.passes import Reader
from fmmd_spark.solver.pool import greedy
from fmmd_spark.solver.problem import Problem
from fmmd_spark.solver.quotas import Resolved, resolve
from fmmd_spark.solver.rows import Array, Rows
from fmmd_spark.solver.run import Run
from fmmd_spark.solver.scaling import Measure
from fmmd_spark.solver.sizing import coreset_sizes
from fmmd_spark.solver.space import Space, space_of
from fmmd_spark.solver.stages import Stages
from fmmd_spark.solver.survey import FirstPass
from fmmd_spark.solver.table import Table

_SAMPLE_ROWS, _SAMPLE_VALUES = 3_000, 200_000
_SWAMPING = 0.99  # share of the variance


def choose(table: Table, options: Options, stages: Stages, space: Space | None = None) -> tuple[Rows, Record]:
    """The k rows, in the order of their rank, and what there is to say about them."""
    if options.metric == "haversine" and table.width != 2:
        raise InputError(f"metric='haversine' takes two features, latitude then longitude, not {table.width}.")
    kept = np.bincount(table.kept_labels, minlength=len(table.labels))
    if kept.sum() > options.k:
        raise InputError(f"keep holds {kept.sum()} rows, more than k={options.k}. Raise k or keep fewer.")
    # Before any pass, so that quotas that cannot be met and sizes past the limits fail at once.
    quotas = resolve(options.quotas, options.k, table.labels, table.sizes, kept)
    sizes = np.append(coreset_sizes(table, quotas, options), np.ones(kept.sum(), np.int64))

    reader = Reader(table, space or Space(Euclidean()), drop=options.on_invalid == "drop")
    reader.space = space or _scaled_space(reader, options, stages)
    metric = reader.space.metric
    with stages("coreset", f"reading {table.sizes.sum():,} rows of {len(table.labels):,} label(s)"):
        sample_size = max(200, min(_SAMPLE_ROWS, _SAMPLE_VALUES // table.width))
        pieces = reader.run(FirstPass(Summarise(metric, sizes), sample_size))
        tally, dropped = reader.tally, reader.describe_faults()
        if not tally.sizes[len(kept) :].all():
            raise InputError(f"A row in keep has invalid features. Mend it or take it out of keep. {dropped[0]}")
        valid = tally.sizes[: len(kept)] + kept
        try:
            quotas = resolve(options.quotas, options.k, table.labels, valid, kept)
        except InputError as error:
            raise InputError(f"{error} That is after dropping invalid rows: {dropped[0]}") from None
        problem = _problem(options.k, quotas, valid, kept, reader.space)
        survey = pieces.pop()
        coreset = Coreset.join(pieces).by_label()
        del pieces

    run = Run(problem, coreset, survey, reader, options, stages, np.inf)
    picks = _solve(run)
    if not problem.allows(picks.labels):
        raise FmmdError(f"Internal error: method {options.method!r} broke the quotas. Please report this.")
    picks = _ranked(problem, picks)
    labels = np.append(np.arange(len(kept)), table.kept_labels)[picks.labels]
    return picks, _record(run, picks, [table.labels[i] for i in labels], quotas, valid, dropped)


def _scaled_space(reader: Reader, options: Options, stages: Stages) -> Space:
    if options.scale != "none":
        with stages("scale", "measuring the features"):
            for moments in reader.run(Measure()):
                return space_of(options.metric, *moments.scaling(options.scale))
    return space_of(options.metric)


def _problem(k: int, quotas: Resolved, sizes: Array, kept: Array, space: Space) -> Problem:
    ones = np.ones(kept.sum(), np.int64)
    lower = np.maximum(quotas.lower - kept, 0)
    # No label can take more than it has, or more than the others' lower bounds leave.
    upper = np.minimum(np.minimum(quotas.upper, sizes) - kept, lower + k - lower.sum() - len(ones))
    return Problem(k, np.append(lower, ones), np.append(upper, ones), space.metric, len(ones))


def _solve(run: Run) -> Rows:
    problem, options = run.problem, run.options
    if problem.k in (1, run.reader.tally.sizes[problem.upper > 0].sum()):
        # One row has no distance to make larger, and all rows leave no choice.
        picks = Rows.join([run.coreset[greedy(problem, run.coreset)]])
        run.tighten(run.diversity(picks))
        return picks
    with run.stages("bound", "bounding the optimum"):
        everything = None if problem.metric.triangle else run.reader.run(Collect())[0]
        run.tighten(free_bound(problem, run.coreset, run.survey.radius, everything))
    picks = METHODS[options.method](run)
    if options.certify and run.diversity(picks) < run.upper_bound:
        with run.stages("certify", f"tightening the bound for up to {options.certify:g} s"):
            picks = certify(run, picks, options.certify)
    return picks


def _ranked(problem: Problem, picks: Rows) -> Rows:
    """In farthest-first order, so that the first few rows are spread out as well."""
    return picks[farthest_first(problem.metric, picks.points, problem.k).order]


def _record(
    run: Run,
    picks: Rows,
    labels: list[Hashable],
    quotas: Resolved,
    sizes: Array,
    dropped: list[str],
) -> Record:
    space, table, options, sample = run.reader.space, run.reader.table, run.options, run.survey.sample
    distances = space.distances(picks.points)
    np.fill_diagonal(distances, np.inf)
    diversity = float(distances.min())
    optimal = run.upper_bound <= run.diversity(picks)
    cautions = _cautions(run, diversity, optimal)
    for caution in cautions:
        warnings.warn(caution, FmmdWarning, stacklevel=4)
    counts = Counter(labels)
    parameters: dict[str, Any] = vars(options) | {"quotas": repr(options.quotas), "keep": run.problem.kept}
    first, second = divmod(int(distances.argmin()), len(picks))
    return Record(
        k=options.k,
        diversity=diversity,
        upper_bound=diversity if optimal else max(diversity, space.ceiling(run.upper_bound, options.k)),
        input_rows=int(table.sizes.sum()),
        dropped_rows=int(table.sizes.sum() - sizes.sum()),
        parameters=parameters,
        labels=[
            LabelCount(label, int(size), counts[label], int(lower), int(upper))
            for label, size, lower, upper in zip(table.labels, sizes, quotas.lower, quotas.upper, strict=True)
        ],
        nearest=distances.min(axis=1).tolist(),
        repairs=quotas.repairs,
        warnings=cautions + [f"Dropped: {text}" for text in dropped],
        seconds=run.stages.seconds,
        picture=Picture(
            space.coordinates(sample.points),
            space.coordinates(picks.points),
            labels,
            (first, second),
            [table.feature_name(column) for column in range(min(table.width, 2))],
            None if run.problem.metric.triangle else space.distances(np.vstack([picks.points, sample.points[:300]])),
        ),
    )


def _cautions(run: Run, diversity: float, optimal: bool) -> list[str]:
    options, table, sample, cautions = run.options, run.reader.table, run.survey.sample, []
    if diversity == 0:
        cause = "The quotas and keep leave" if run.problem.m > 1 else "The input has"
        cautions.append(
            "The diversity is 0: some picks have equal features. "
            + (f"{cause} fewer than k={options.k} distinct points. " if optimal else "")
            + "Lower k, loosen the quotas or add features."
        )
    if options.scale == "none" and options.metric in ("euclidean", "manhattan") and len(sample) > 10:
        variances = sample.points.var(axis=0)
        if np.count_nonzero(variances) > 1 and variances.max() > _SWAMPING * variances.sum():
            cautions.append(
                f"Feature {table.feature_name(int(variances.argmax()))} has over {_SWAMPING:.0%} of the variance, "
                "so the others hardly count. Set scale to 'standard' or 'minmax' unless that is intended."
            )
    return cautions
