"""The sequence of `thin`: scale, read the table into blocks, thin those, and measure what was missed."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from fmmd_spark.distance import Space
from fmmd_spark.errors import InputError, NothingFits
from fmmd_spark.passes.counting import Tally
from fmmd_spark.pipeline.cautions import swamped
from fmmd_spark.pipeline.describe import check_may_be_empty, remarks_on
from fmmd_spark.pipeline.options import Options
from fmmd_spark.pipeline.run import limits_for
from fmmd_spark.pipeline.thin.options import USE_PLAIN
from fmmd_spark.pipeline.thin.read import FixedTable, in_blocks, scaled
from fmmd_spark.pipeline.thin.record import Thinning, record_of
from fmmd_spark.problem import has_tags
from fmmd_spark.stages import Stages, log
from fmmd_spark.thinning.areas import Question
from fmmd_spark.thinning.bisecting import Goal
from fmmd_spark.thinning.by_distance import by_distance
from fmmd_spark.thinning.measures import least_distance, share_missed
from fmmd_spark.thinning.pieces import Pieces
from fmmd_spark.thinning.sample import sample_of, sample_size
from fmmd_spark.thinning.table import Blocks, Thinned
from fmmd_spark.thinning.to_count import to_count

_MOST_MISSED = 0.005  # of the kept rows
_LAST_INEXACT = (
    1e-15  # share of the pairs. A search that aims lower, and still misses too many, gives way to the exact one
)


def thin(table: FixedTable, to_avoid: FixedTable | None, space: Space, options: Options, stages: Stages) -> Thinning:
    try:
        space, answers = scaled(table, space, options, stages)
        with stages("read", "reading the features"):
            blocks, counted = in_blocks(table, to_avoid, space, options)
            sample = sample_of(blocks.rows, space, sample_size(blocks.width))
    except NothingFits as cause:
        check_may_be_empty(options, cause)
        empty = Thinning(
            options, stages.seconds, float(options.min_distance or np.inf), remarks=[f"Nothing was kept. {cause}"]
        )
        return replace(empty, input_rows=cause.rows, invalid_rows=cause.dropped)
    assert sample is not None
    goal = None if options.k is None else goal_of(options, table.label_names, counted)
    while True:
        if goal is None:
            thinned = by_distance(blocks, sample, space.too_near(options.min_distance or 0), stages)
        else:
            thinned = to_count(blocks, sample, goal, stages)
        facts = record_of(options, stages, blocks, counted, thinned, None if goal is None else goal.limits)
        facts = _measured(facts, blocks, thinned, stages)
        if facts.missed < _MOST_MISSED or options.effort == "fast":
            break
        # The table's close pairs are unlike the trial pairs that the cells were fitted to.
        log.info("measure: %.1f%% of the kept rows have another too near, so the search is widened", 100 * facts.missed)
        thinned.fates.free()
        blocks = replace(blocks, missed=blocks.missed**2 if blocks.missed > _LAST_INEXACT else 0)

    facts.remarks.extend(remarks_on(table, counted.dropped, answers))
    facts.cautions.extend(swamped(options, space, table, space.points(sample.rows.values)))
    if not facts.k:
        none = NothingFits(f"No row is {options.min_distance:g} from the rows to avoid. Lower min_distance.")
        check_may_be_empty(options, none)
        facts.remarks.append(f"Nothing was kept. {none}")
    return facts


def goal_of(options: Options, names: list[Any], counted: Tally) -> Goal:
    if has_tags(counted.labels):
        raise InputError(f"With k, thin takes plain labels only, and these are tags. {USE_PLAIN}")
    k = options.k if isinstance(options.k, int) else max(1, round(options.k * counted.rows))
    return Goal(k, limits_for(options, counted, names, k), counted.sizes)


def _measured(facts: Thinning, blocks: Blocks, thinned: Thinned, stages: Stages) -> Thinning:
    question, kept = replace(thinned.found.question, radius=thinned.distance), blocks.kept(thinned.fates)
    if question.missed:
        with stages("measure", "comparing some of the kept rows with all"):
            missed, measured_on = share_missed(question, kept, blocks.avoid)
        facts = replace(facts, missed=missed, measured_on=measured_on)
    else:
        diversity = cache(partial(_diversity, facts, blocks, question, kept))
        facts = replace(facts, diversity=diversity)
        if facts.options.k is not None:
            with stages("measure", "finding the two nearest of the kept rows"):
                facts = replace(facts, min_distance=diversity())
    facts.cautions.extend(_cautions(facts))
    return facts


def _diversity(facts: Thinning, blocks: Blocks, question: Question, kept: Pieces) -> float:
    """A pair that is short of a given distance by rounding alone counts as that far apart."""
    least = least_distance(question, kept, facts.k, blocks.avoid, blocks.avoided)
    return float(max(facts.options.min_distance or 0, blocks.space.in_user_unit(np.array(least))))


def _cautions(facts: Thinning) -> Iterator[str]:
    if not facts.min_distance:
        yield (
            "The distance is 0: to make the count, rows were kept that have equal features, or those of a row to "
            "avoid. Lower k, or loosen the quotas."
        )
