"""The one sequence of a run, for a table, an array, a graph or one group among many.

It plans and reads the table, sets outliers aside, lets the objective search, and ranks and checks the picks.
The default objective's search is `MostDiverse.search` in `objectives/diversity.py`: the coreset, BREACH's guesses,
the local search and the bound.
"""

import sys
from dataclasses import dataclass

import numpy as np

from fmmd_spark.distance import Space, farthest_first
from fmmd_spark.distance.farthest import ONE_BY_ONE
from fmmd_spark.effort import EFFORTS, Tuning
from fmmd_spark.errors import InputError, prefixed
from fmmd_spark.passes import Needs, Reader, ReadPlan, Table, Wanted, read_table, read_whole
from fmmd_spark.passes.survey import answers_in, whitened
from fmmd_spark.pipeline.objectives import Objective, objective_of
from fmmd_spark.pipeline.options import Options
from fmmd_spark.pipeline.outliers import without_outliers
from fmmd_spark.pipeline.plan import check_counted, check_options, k_for, plan
from fmmd_spark.pipeline.run import Outcome, Run
from fmmd_spark.pipeline.spacing import Spacing, spacing_of
from fmmd_spark.rows import Rows
from fmmd_spark.stages import Stages


@dataclass(frozen=True)
class Inputs:
    table: Table
    space: Space  # not yet scaled
    options: Options
    stages: Stages
    to_avoid: Table | None


@dataclass(frozen=True)
class Chosen:
    objective: Objective
    run: Run
    outcome: Outcome
    picks: Rows  # with the kept rows, in the order of their rank
    spacing: Spacing

    @property
    def optimal(self) -> bool:
        return self.objective.is_optimal(self.outcome, self.spacing)


class Policy:
    """What a run does where it cannot give what is asked. This one refuses, and `group.py` has one that goes on."""

    refuses_early = True  # from a count of the labels, where that spares a read

    def needs_of_read(self, usual: Needs) -> Needs:
        return usual

    def settled(self, objective: Objective, run: Run) -> Run:
        """The run that the objective is given, once the table is read."""
        if run.answers is not None:
            run.answers.check(run.table)
        if broken := objective.broken_by_keep(run):
            raise InputError(broken)
        return run

    def search(self, objective: Objective, run: Run) -> Outcome:
        return objective.search(run)


def choose(inputs: Inputs, policy: Policy) -> Chosen:
    objective = objective_of(inputs.options)
    check_options(inputs.table, inputs.options, avoiding=inputs.to_avoid is not None)
    needs, counted = plan(inputs.table, objective, inputs.stages, policy.refuses_early)
    read_plan = ReadPlan.of(policy.needs_of_read(needs), inputs.table.pieces(), counted)
    run = policy.settled(objective, _read(inputs, objective, read_plan))
    run = without_outliers(run, objective.exactly_k)
    outcome = policy.search(objective, run)
    with inputs.stages("rank", "ordering the picks"):
        picks = _ranked(outcome, ONE_BY_ONE if objective.wants_every_row else sys.maxsize)
        spacing = spacing_of(picks, outcome, objective.least_distance)
    return Chosen(objective, run, objective.measured(run, outcome, picks), picks, spacing)


def _read(inputs: Inputs, objective: Objective, read_plan: ReadPlan) -> Run:
    table, space, options, stages = inputs.table, inputs.space, inputs.options, inputs.stages
    drop, answers, avoid = options.on_invalid == "drop", None, None
    if options.on_invalid == "fill":
        with stages("fill", "finding what to count a missing feature as"):
            answers = answers_in(table, space)
        space = space if answers is None else space.filling(answers.fills)
    if options.scale == "whiten":
        with stages("whiten", "measuring how the features vary together"):
            space = whitened(table, space)
    if inputs.to_avoid is not None:
        with stages("avoid", "reading the rows to avoid"), prefixed("In avoid"):
            avoid = read_whole(inputs.to_avoid, space, drop)
    with stages("coreset", "reading the table"):
        reader = Reader(space, read_plan, drop, options.seed, Wanted(avoid), checksum=objective.reads_again)
        reading = read_table(table, reader)
    k = k_for(objective, reading, table.label_names)
    check_counted(reading, objective, k, reading.balls.points.shape[1])
    tuning = Tuning(EFFORTS[options.effort], options.seed, options.eps, options.repetitions)
    return Run(options, tuning, table, reader, reading, stages, k, answers)


def _ranked(outcome: Outcome, most: int) -> Rows:
    """The kept rows and the picks, up to `most` of them in farthest-first order, which spreads the first few."""
    reading, picks = outcome.reading, outcome.answer.picks
    if picks is outcome.farthest and len(reading.labels) == 1 and not len(reading.kept):
        return picks
    if len(reading.kept):
        picks = Rows.concat([reading.kept, picks])
        picks = picks.assign(clearance=reading.clearance(picks.points))
    order = farthest_first(reading.space.metric, picks.points, min(len(picks), most), picks.clearance).order
    return picks[np.append(order, np.delete(np.arange(len(picks)), order))]
