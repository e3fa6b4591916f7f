"""From a table that cannot change to its blocks."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any, Protocol, cast

from fmmd_spark.core.effort import EFFORTS
from fmmd_spark.core.errors import InputError, prefixed
from fmmd_spark.core.pieces import Pieces, Sent
from fmmd_spark.dedup.blocks import BlockMaker, Counted, Read, of_width
from fmmd_spark.dedup.table import Blocks
from fmmd_spark.distance import METRICS, Space
from fmmd_spark.pipeline.options import Options
from fmmd_spark.scan import Scanned
from fmmd_spark.scan.counting import Tally, describe_invalid, of_usual_width, tally


class FixedTable(Scanned, Protocol):
    """One that gives the same rows every time, each with an id and a hash."""

    label_names: list[Any]

    def labels(self) -> list[Hashable]:
        """List the labels, in order."""

    def blocks(self, maker: BlockMaker) -> Pieces: ...


def in_blocks(table: FixedTable, to_avoid: FixedTable | None, space: Space, options: Options) -> tuple[Blocks, Tally]:
    labels = table.labels()
    maker = BlockMaker(
        space, options.seed, {label: number for number, label in enumerate(labels)}, by_label=options.k is not None
    )
    drop = options.on_invalid == "drop"
    pieces = table.blocks(maker).fixed()
    parts = pieces.only(Counted).collect()
    counts = of_usual_width([part.counts for part in parts])
    counted = tally(table, replace(counts, names=[labels[cast(int, number)] for number in counts.names]), space, drop)
    METRICS[options.metric].check_width(counted.width)
    with prefixed("In avoid"):
        avoid, avoided = (None, 0) if to_avoid is None else _to_avoid(to_avoid, maker, drop, counted.width)
    blocks = Blocks(
        space=space,
        seed=options.seed,
        missed=EFFORTS[options.effort].missed,
        reads=pieces.only(Read),
        ledgers=pieces.only(Sent),
        batch_width=counted.width,
        sizes=counted.sizes,
        width=max(
            1, sum(part.values for part in parts if part.counts.width == counted.width) // int(counted.sizes.sum())
        ),
        pages=sum(part.pages for part in parts),
        is_scored=options.score is not None,
        avoid=avoid,
        avoided=avoided,
    )
    return blocks, counted


def _to_avoid(table: FixedTable, maker: BlockMaker, drop: bool, width: int) -> tuple[Pieces | None, int]:
    pieces = table.blocks(replace(maker, to_avoid=True)).fixed()
    if not (parts := pieces.only(Counted).collect()):
        return None, 0
    counts = of_usual_width([part.counts for part in parts])
    describe_invalid(table, counts, maker.space, drop)
    if not counts.valid.any():
        return None, 0
    if counts.width != width:
        raise InputError(f"These rows have {counts.width} features, and the input's have {width}.")
    return pieces.only(Read).map(partial(of_width, width)), int(counts.valid.sum())
