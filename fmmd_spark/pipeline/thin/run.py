"""The sequence of `thin`: scale, read the table into blocks, thin those, and measure what was missed."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, Protocol

import numpy as np

from fmmd_spark.distance import METRICS, Space
from fmmd_spark.effort import EFFORTS
from fmmd_spark.errors import InputError, NothingFits, prefixed
from fmmd_spark.passes import Reader, Scanned
from fmmd_spark.passes.reading import NO_ROWS, Tally, tally
from fmmd_spark.passes.survey import Answers, exact_answers_in, exactly_scaled
from fmmd_spark.pipeline.cautions import swamped
from fmmd_spark.pipeline.describe import check_may_be_empty, counted_as, remarks_on
from fmmd_spark.pipeline.options import Options
from fmmd_spark.pipeline.record import LabelCount
from fmmd_spark.pipeline.run import after_dropping
from fmmd_spark.pipeline.thin_options import USE_PLAIN
from fmmd_spark.problem import Limits, has_tags, resolve
from fmmd_spark.stages import Stages
from fmmd_spark.thinning.areas import Question
from fmmd_spark.thinning.bisecting import Goal
from fmmd_spark.thinning.blocks import BlockMaker, Counted, Numbering, Read
from fmmd_spark.thinning.by_distance import by_distance
from fmmd_spark.thinning.measures import least_distance, share_missed
from fmmd_spark.thinning.pieces import Pieces, Sent
from fmmd_spark.thinning.sample import sample_of, sample_size
from fmmd_spark.thinning.search import Listed
from fmmd_spark.thinning.table import Blocks, Thinned
from fmmd_spark.thinning.to_count import to_count

_MANY_MISSED = 0.02  # of the kept rows


class FixedTable(Scanned, Protocol):
    """One that gives the same rows every time, each with an id and a hash."""

    label_names: list[Any]

    def blocks(self, maker: BlockMaker) -> Pieces: ...


@dataclass(frozen=True)
class Thinning:
    """The facts of one run. The defaults are those of one that keeps no row. Distances are in the user's unit."""

    options: Options
    seconds: dict[str, float]
    min_distance: float
    fates: Pieces | None = None
    k: int = 0
    input_rows: int = 0
    invalid_rows: int = 0
    avoided_rows: int = 0
    labels: list[LabelCount] = field(default_factory=list)
    counts: Counter[Hashable] = field(default_factory=Counter)
    holding_down: LabelCount | None = None  # with k, the label whose lower bound a larger distance would break
    repairs: list[str] = field(default_factory=list)
    missed: float = 0.0
    measured_on: int | None = None  # kept rows; None if the search was exact
    diversity: Callable[[], float] | None = None  # where it was exact. It may take another search
    pairs: int = 0  # that were found within the distance, but for those of copies and of clumps
    listed: Listed = field(default_factory=Listed)
    cautions: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    @property
    def guarantee(self) -> str:
        if not self.k:
            return "no row fits"
        if self.measured_on is None:
            return "no close pair was missed"
        return f"an estimated {self.missed:.1%} of the kept rows have another that is too near"

    def to_dict(self) -> dict[str, Any]:
        listed, similarity = self.listed, METRICS[self.options.metric].similarity
        return {
            "k": self.k,
            "min_distance": self.min_distance,
            "max_similarity": similarity.of(self.min_distance) if similarity and self.min_distance < np.inf else None,
            "missed": self.missed,
            "exact": self.measured_on is None,
            "guarantee": self.guarantee,
            "input_rows": self.input_rows,
            "dropped_rows": self.invalid_rows,
            "thinned_rows": self.input_rows - self.invalid_rows - self.k,
            "labels": [label.to_dict() for label in self.labels],
            "held_down_by": None if self.holding_down is None else self.holding_down.to_dict(),
            "repairs": self.repairs,
            "pairs": self.pairs,
            "tasks": {"count": listed.tasks, "most_rows": listed.largest, "rows": listed.visits},
            "parameters": {"avoid": self.avoided_rows or None} | self.options.parameters(),
            "seconds": self.seconds,
        }


def thin(table: FixedTable, to_avoid: FixedTable | None, space: Space, options: Options, stages: Stages) -> Thinning:
    try:
        space, answers = _scaled(table, space, options, stages)
        with stages("read", "reading the features"):
            blocks, counted = _in_blocks(table, to_avoid, space, options)
            sample = sample_of(blocks.rows, space, sample_size(blocks.width))
    except NothingFits as cause:
        check_may_be_empty(options, cause)
        empty = Thinning(
            options, stages.seconds, float(options.min_distance or np.inf), remarks=[f"Nothing was kept. {cause}"]
        )
        return replace(empty, input_rows=cause.rows, invalid_rows=cause.dropped)
    assert sample is not None
    if options.min_distance is not None:
        limits, thinned = None, by_distance(blocks, sample, space.too_near(options.min_distance), stages)
    else:
        goal = _goal(options, table, counted)
        limits, thinned = goal.limits, to_count(blocks, sample, goal, stages)

    facts = _measured(_facts(options, stages, blocks, counted, thinned, limits), blocks, thinned, stages)
    facts.remarks.extend(remarks_on(table, counted.dropped, answers))
    facts.cautions.extend(swamped(options, space, table, space.points(sample.rows.values)))
    if not facts.k:
        none = NothingFits(f"No row is {options.min_distance:g} from the rows to avoid. Lower min_distance.")
        check_may_be_empty(options, none)
        facts.remarks.append(f"Nothing was kept. {none}")
    return facts


def _scaled(table: Scanned, space: Space, options: Options, stages: Stages) -> tuple[Space, Answers | None]:
    answers = None
    if options.on_invalid == "fill":
        with stages("fill", "finding what to count a missing feature as"):
            answers = exact_answers_in(table, space)
        if answers is not None:
            answers.check(table)
            space = space.filling(answers.fills)
    if space.scale != "none":
        with stages("scale", "measuring the features"):
            space = exactly_scaled(table, space, options.score is not None)
    return space, answers


def _in_blocks(table: FixedTable, to_avoid: FixedTable | None, space: Space, options: Options) -> tuple[Blocks, Tally]:
    maker, reader = (
        BlockMaker(space, options.seed, options.k is not None),
        Reader(space, None, options.on_invalid == "drop", 0),
    )
    pieces = table.blocks(maker).fixed()
    parts = pieces.only(Counted).collect()
    counted = tally(table, [(part.width, part.counts) for part in parts], reader)
    METRICS[options.metric].check_width(counted.width)
    if not counted.sizes.any():
        raise NothingFits(f"{NO_ROWS} That is after dropping invalid rows: {counted.dropped[0]}", *[counted.rows] * 2)
    numbering = Numbering(counted.width, {label: number for number, label in enumerate(counted.labels)})
    with prefixed("In avoid"):
        avoid, avoided = (None, 0) if to_avoid is None else _to_avoid(to_avoid, maker, reader, counted.width)
    blocks = Blocks(
        space=space,
        seed=options.seed,
        missed=EFFORTS[options.effort].missed,
        reads=pieces.only(Read),
        ledgers=pieces.only(Sent),
        numbering=numbering,
        sizes=counted.sizes,
        width=max(1, sum(part.values for part in parts if part.width == counted.width) // int(counted.sizes.sum())),
        pages=sum(part.pages for part in parts),
        is_scored=options.score is not None,
        avoid=avoid,
        avoided=avoided,
    )
    return blocks, counted


def _to_avoid(table: FixedTable, maker: BlockMaker, reader: Reader, width: int) -> tuple[Pieces | None, int]:
    pieces = table.blocks(replace(maker, to_avoid=True)).fixed()
    parts = [(part.width, part.counts) for part in pieces.only(Counted).collect()]
    if not parts or not (counted := tally(table, parts, reader)).sizes.any():
        return None, 0
    if counted.width != width:
        raise InputError(f"These rows have {counted.width} features, and the input's have {width}.")
    return pieces.only(Read).map(Numbering(width, {})), int(counted.sizes.sum())


def _goal(options: Options, table: FixedTable, counted: Tally) -> Goal:
    if has_tags(counted.labels):
        raise InputError(f"With k, thin takes plain labels only, and these are tags. {USE_PLAIN}")
    k, sizes = options.k if isinstance(options.k, int) else max(1, round(options.k * counted.rows)), counted.sizes
    with after_dropping(counted.dropped):
        return Goal(k, resolve(options.quotas, k, counted.labels, table.label_names, sizes, 0 * sizes), sizes)


def _facts(
    options: Options, stages: Stages, blocks: Blocks, counted: Tally, thinned: Thinned, limits: Limits | None
) -> Thinning:
    rows, counts = Counter[Hashable](), Counter[Hashable]()
    for label, size, kept in zip(counted.labels, counted.sizes.tolist(), thinned.kept.tolist(), strict=True):
        for name in counted_as(label):
            rows[name], counts[name] = rows[name] + size, counts[name] + kept
    lower = [0] * len(rows) if limits is None else limits.lower.tolist()
    upper = list(rows.values()) if limits is None else limits.upper.tolist()
    labels = [LabelCount(name, rows[name], counts[name], *own) for name, *own in zip(rows, lower, upper, strict=True)]
    return Thinning(
        options,
        stages.seconds,
        float(options.min_distance or blocks.space.in_user_unit(np.array(thinned.distance))),
        thinned.fates,
        k=int(thinned.kept.sum()),
        input_rows=counted.rows,
        invalid_rows=counted.rows - int(counted.sizes.sum()),
        avoided_rows=blocks.avoided,
        labels=labels,
        counts=+counts,
        holding_down=None if thinned.holding_down is None else labels[thinned.holding_down],
        repairs=[] if limits is None else list(limits.repairs),
        pairs=thinned.pairs,
        listed=thinned.found.listed,
    )


def _measured(facts: Thinning, blocks: Blocks, thinned: Thinned, stages: Stages) -> Thinning:
    question, kept = replace(thinned.found.question, radius=thinned.distance), blocks.kept(thinned.fates)
    if question.missed:
        with stages("measure", "comparing some of the kept rows with all"):
            missed, measured_on = share_missed(question, kept)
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
    if facts.missed > _MANY_MISSED and facts.options.effort != "fast":
        yield (
            f"An estimated {facts.missed:.1%} of the kept rows still have another that is too near. Thin the kept "
            "rows again with another seed, or use effort='thorough', which misses none."
        )
    if not facts.min_distance:
        yield (
            "The distance is 0: to make the count, rows were kept that have equal features, or those of a row to "
            "avoid. Lower k, or loosen the quotas."
        )
