"""One selection from a whole input, with the record of all that is reported of it."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from fmmd_spark.distance import farthest_first
from fmmd_spark.errors import InputError, NothingFits
from fmmd_spark.passes import Scanned
from fmmd_spark.passes.sizing import sample_size
from fmmd_spark.passes.survey import Answers
from fmmd_spark.pipeline.assigner import Assigner
from fmmd_spark.pipeline.cautions import cautions
from fmmd_spark.pipeline.choose import Chosen, Inputs, Policy, choose
from fmmd_spark.pipeline.coverage import coverage_of, from_sample
from fmmd_spark.pipeline.explain import Explainer
from fmmd_spark.pipeline.objectives import objective_of
from fmmd_spark.pipeline.options import Options
from fmmd_spark.pipeline.outliers import outlier_figures
from fmmd_spark.pipeline.picture import picture_of
from fmmd_spark.pipeline.record import LabelCount, Record
from fmmd_spark.pipeline.run import Outcome, label_weights
from fmmd_spark.pipeline.spacing import diversity_with_kept
from fmmd_spark.problem import Tags
from fmmd_spark.rows import Rows


@dataclass(frozen=True)
class Described:
    picks: Rows  # in the order of their rank
    assigner: Assigner
    record: Record
    explainer: Explainer | None = None  # unless nothing was picked


def choose_and_describe(inputs: Inputs) -> Described:
    try:
        chosen = choose(inputs, Policy())
    except NothingFits as cause:
        return _empty(inputs, cause)
    with inputs.stages("rank", "describing the picks"):
        record = _record(chosen)
    reading = chosen.outcome.reading
    return Described(
        reading.raw[chosen.picks.keys], chosen.objective.assigner(reading, chosen.picks), record, Explainer.of(chosen)
    )


def check_may_be_empty(options: Options, cause: NothingFits) -> None:
    if options.on_empty == "error":
        raise InputError(f"{cause} If that is to be expected, set on_empty='allow' (--on-empty allow).") from None


def _empty(inputs: Inputs, cause: NothingFits) -> Described:
    if inputs.table.keep:
        raise InputError(f"{cause} So the rows in keep cannot be picked.") from None
    check_may_be_empty(inputs.options, cause)
    objective, none = objective_of(inputs.options), np.empty(0, np.int64)
    record = Record(
        objective,
        inputs.stages.seconds,
        columns={name: [] for name in objective.columns},
        input_rows=cause.rows,
        dropped_rows=cause.dropped,
        remarks=[f"Nothing was picked. {cause}"],
    )
    return Described(
        Rows(values=none[:, None], labels=none, keys=none, radii=none), Assigner(inputs.space, none[:, None]), record
    )


def _record(chosen: Chosen) -> Record:
    run, outcome, picks, spacing = chosen.run, chosen.outcome, chosen.picks, chosen.spacing
    reading, found = outcome.reading, outcome.answer.picks
    sample = reading.balls[: sample_size(picks.points.shape[1])] if len(reading.balls) else picks
    random, farthest = reading.random_like(found), _farthest(outcome)
    random_coverage = outcome.random_coverage
    if random_coverage is None:
        random_coverage = from_sample(reading, random, with_margin=False).mean
    return Record(
        objective_of(replace(run.options, quotas=outcome.limits.rule or run.options.quotas)),
        run.stages.seconds,
        columns=outcome.columns,
        figures=outcome.figures,
        optimal=chosen.optimal,
        input_rows=reading.rows,
        dropped_rows=reading.dropped_rows,
        **outlier_figures(reading),
        kept_rows=len(reading.kept),
        excluded_rows=reading.excluded_rows,
        avoided_rows=None if reading.avoid is None else len(reading.avoid),
        k=len(picks),
        labels=_label_counts(outcome, picks),
        counts=Counter(key for label in picks.labels for key in counted_as(reading.labels[label])),
        nearest=spacing.nearest.tolist(),
        closest=spacing.closest,
        diversity=spacing.diversity,
        upper_bound=spacing.upper_bound,
        coverage=outcome.coverage or coverage_of(run.table, reading, found),
        random_diversity=diversity_with_kept(reading, random),
        farthest_first_diversity=spacing.diversity if farthest is found else diversity_with_kept(reading, farthest),
        random_coverage=random_coverage,
        repairs=list(outcome.limits.repairs),
        cautions=list(cautions(chosen, sample)),
        remarks=remarks_on(run.table, reading.dropped, run.answers),
        picture=picture_of(run.table, reading, picks, sample, spacing),
    )


def remarks_on(table: Scanned, dropped: list[str], answers: Answers | None) -> list[str]:
    return [f"Dropped: {text}" for text in dropped] + ([] if answers is None else answers.filled(table))


def _label_counts(outcome: Outcome, picks: Rows) -> list[LabelCount]:
    limits, sizes = outcome.limits, outcome.reading.sizes
    rows = limits.totals(sizes).tolist()
    picked = limits.totals(np.bincount(picks.labels, minlength=len(sizes))).tolist()
    lower, upper = limits.lower.tolist(), limits.upper.tolist()
    coverage: list[float | None] = [None] * len(rows)
    if outcome.label_distances is not None:
        distances, weights = limits.totals(outcome.label_distances), limits.totals(label_weights(outcome.reading))
        coverage = np.divide(distances, weights, out=np.zeros(len(rows)), where=weights > 0).tolist()
    return [
        LabelCount(value, rows[i], picked[i], lower[i], upper[i], column, coverage[i])
        for i, (column, value) in enumerate(limits.names)
    ]


def _farthest(outcome: Outcome) -> Rows:
    if outcome.farthest is not None:
        return outcome.farthest
    balls, k = outcome.reading.balls, len(outcome.answer.picks)
    return balls[farthest_first(outcome.reading.space.metric, balls.points, k, balls.clearance).order]


def counted_as(label: Hashable) -> tuple[Hashable, ...]:
    if isinstance(label, tuple):
        return (tuple(frozenset(part.tags) if isinstance(part, Tags) else part for part in label),)
    return label.tags if isinstance(label, Tags) else (label,)
