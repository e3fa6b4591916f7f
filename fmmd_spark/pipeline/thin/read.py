"""From a table that cannot change to its scaling and its blocks."""

from dataclasses import replace
from typing import Any, Protocol

from fmmd_spark.distance import METRICS, Space
from fmmd_spark.effort import EFFORTS
from fmmd_spark.errors import InputError, NothingFits, prefixed
from fmmd_spark.passes import Reader, Scanned
from fmmd_spark.passes.reading import NO_ROWS, Tally, tally
from fmmd_spark.passes.survey import Answers, exact_answers_in, exactly_scaled
from fmmd_spark.pipeline.options import Options
from fmmd_spark.stages import Stages
from fmmd_spark.thinning.blocks import BlockMaker, Counted, Numbering, Read
from fmmd_spark.thinning.pieces import Pieces, Sent
from fmmd_spark.thinning.table import Blocks


class FixedTable(Scanned, Protocol):
    """One that gives the same rows every time, each with an id and a hash."""

    label_names: list[Any]

    def blocks(self, maker: BlockMaker) -> Pieces: ...


def scaled(table: Scanned, space: Space, options: Options, stages: Stages) -> tuple[Space, Answers | None]:
    answers = None
    if options.on_invalid == "fill":
        with stages("fill", "finding what to count a missing feature as"):
            answers = exact_answers_in(table, space)
        if answers is not None:
            answers.check(table)
            space = space.filling(answers.fills)
    if space.scale != "none":
        with stages("scale", "measuring the features"):
            space = exactly_scaled(table, space)
    return space, answers


def in_blocks(table: FixedTable, to_avoid: FixedTable | None, space: Space, options: Options) -> tuple[Blocks, Tally]:
    maker = BlockMaker(space, options.seed, by_label=options.k is not None)
    reader = Reader(space, None, options.on_invalid == "drop", options.seed)
    pieces = table.blocks(maker).fixed()
    parts = pieces.only(Counted).collect()
    counted = tally(table, [(part.width, part.counts) for part in parts], reader)
    METRICS[options.metric].check_width(counted.width)
    if not counted.sizes.any():
        cause = f"{NO_ROWS} That is after dropping invalid rows: {counted.dropped[0]}"
        raise NothingFits(cause, counted.rows, dropped=counted.rows)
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
