"""The stage of `outliers`: setting aside the rows that lie outside the bulk of their label, as the quotas allow."""

from dataclasses import replace

import numpy as np

from fmmd_spark.core.arrays import Array, ranks
from fmmd_spark.core.rows import Rows
from fmmd_spark.pipeline.run import Run
from fmmd_spark.problem import Problem, counts_within
from fmmd_spark.scan import Reading, ReadPlan, RowCounts
from fmmd_spark.scan.outliers import Sample, split
from fmmd_spark.scan.summary import LeftOut, extras_per_row


def without_outliers(run: Run) -> Run:
    reading, share = run.reading, run.options.outliers
    if not share:
        return run
    with run.stages("outliers", "setting aside the rows that lie furthest from the rest of their label"):
        sample, left_out = _sample(run)
        balls, outliers = split(reading.space.metric, reading.balls, sample, reading.labels, reading.pickable, share)
        reading = replace(reading, balls=balls, outliers=outliers, left_out=left_out)
        if run.objective.exactly_k:
            short = _shortfall(run.problem(run.exact_k)[1], balls, outliers.rows)
            reading = readmitted(reading, ranks(outliers.rows.labels) < short[outliers.rows.labels])
    return replace(run, reading=reading)


def _sample(run: Run) -> tuple[Sample, LeftOut]:
    """Mark the rows that only the outliers needed, and give what a read without those would have left out."""
    reading, balls, raw = run.reading, run.reading.balls, run.reading.raw
    assert run.reader.plan is not None
    plan = ReadPlan.of(replace(run.needs, label_sample=0), run.reader.plan.partitions, run.reader.plan.counted)
    counts = RowCounts(reading.width, "", reading.labels, reading.sizes, reading.sizes)
    usual = plan.allowance(counts, raw.values.shape[1], extras_per_row(raw))
    is_whole = reading.left_out.sample_rates >= 1
    rates = np.where(is_whole, 1, np.minimum(reading.left_out.sample_rates, usual.sample_rates))
    left_out = replace(reading.left_out, sample_rates=rates)

    is_needed = replace(reading, left_out=left_out).in_sample(balls) | (balls.radii > 0)
    for keeper in run.needs.keepers:
        is_needed |= keeper.uses(raw)[balls.keys]
    in_sample = reading.in_sample(balls)
    enough = usual.balls + np.ceil(rates * reading.sizes).astype(np.int64)
    return Sample(in_sample, is_whole, in_sample & ~is_needed, enough), left_out


def readmitted(reading: Reading, needed: Array) -> Reading:
    """needed: a mask of the outliers that the quotas cannot do without."""
    if reading.outliers is None or not needed.any():
        return reading
    rows = reading.outliers.rows
    count = max(0, reading.outliers.count - int(needed.sum()))
    outliers = replace(reading.outliers, rows=rows[~needed], count=count)
    return replace(reading, balls=Rows.concat([reading.balls, rows[needed]]), outliers=outliers)


def _shortfall(problem: Problem, inside: Rows, outside: Rows) -> Array:
    """The fewest outliers of each label with which k rows can meet the quotas."""
    sizes, m = problem.sizes(inside), problem.m
    if problem.limits.plain and np.all(sizes >= problem.lower) and np.minimum(sizes, problem.upper).sum() >= problem.k:
        return 0 * sizes
    # Each label counts twice: for its rows in the bulk, which are free, and for its outliers.
    twice = replace(problem.limits, members=problem.limits.members[np.tile(np.arange(m), 2)])
    most = np.append(sizes, problem.sizes(outside))
    counts = counts_within(twice, problem.k, 0 * most, most, costs=np.arange(2 * m) >= m)
    return 0 * sizes if counts is None else counts[m:]
