"""A random sample of the distinct rows, which is the same however the table is laid out."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from fmmd_spark.core.pieces import Pieces
from fmmd_spark.core.rows import Rows
from fmmd_spark.dedup.blocks import cost_of_row, distinct
from fmmd_spark.distance import Space

_VALUES = 3 * 2**21
_MOST_ROWS = 50_000
_LEAST_ROWS = 500


@dataclass(frozen=True)
class Sample:
    rows: Rows  # in the order of their chances, so that the first of them are a sample too
    rate: float  # the share of the table that they are

    @property
    def table_rows(self) -> float:
        """An estimate of the distinct rows that it stands for."""
        return len(self.rows) / self.rate


def sample_size(width: int) -> int:
    return max(_LEAST_ROWS, min(_MOST_ROWS, _VALUES // cost_of_row(width)))


def sample_of(blocks: Pieces, space: Space, size: int) -> Sample | None:
    rows = blocks.total(partial(_lowest, space, size + 1))
    if rows is None:
        return None
    return Sample(rows[:size], float(rows.chances[size])) if len(rows) > size else Sample(rows, 1.0)


def _lowest(space: Space, size: int, blocks: Iterator[Rows]) -> Iterator[Rows]:
    held, count, limit = list[Rows](), 0, 1.0
    for block in blocks:
        held.append(block[block.chances <= limit])
        count += len(held[-1])
        if count > 2 * size:
            held = [distinct(Rows.concat(held), space)[:size]]
            count = len(held[0])
            limit = held[0].chances[-1] if count == size else limit
    if count:
        yield distinct(Rows.concat(held), space)[:size]
