"""Reading the rows to avoid.

Beside a small input they are *sifted*: every task gets the input, the rows to avoid stream past it once, and only the
nearest to each of its rows is kept. Beside a large input they are copied into blocks, as it is.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Protocol

import numpy as np

from fmmd_spark.core.arrays import firsts
from fmmd_spark.core.engine import Dataset
from fmmd_spark.core.errors import InputError, in_avoid
from fmmd_spark.core.rows import Rows
from fmmd_spark.dedup.between import FewRows, nearest_of
from fmmd_spark.dedup.blocks import BlockMaker, DistinctRows, PartitionCounts, cost_of_row, distinct, rebatch
from fmmd_spark.scan import Batch, Counting, RowCounts, Scanned
from fmmd_spark.scan.counting import describe_invalid, merge_counts, of_usual_width

_MOST_ROWS, _MOST_VALUES = 50_000, 2**24  # of a small input


class AvoidSource(Scanned, Protocol):
    """Rows with `ids` that no other source has, and `hashes`. `run` streams them, and `blocks` copies them."""

    def blocks(self, maker: BlockMaker) -> Dataset: ...


@dataclass(frozen=True)
class Avoided:
    rows: int = 0  # the valid ones, in all sources
    reads: Dataset | None = None  # `DistinctRows`, of those that the search must know
    count: int = 0  # of those
    sifted: Rows | None = None  # the same on the driver, with any `extras`, if they were sifted
    reach: float = np.inf  # they hold each row's nearest, unless that is at least so far away


NOTHING_AVOIDED = Avoided()


def is_small(rows: int, width: int) -> bool:
    return rows <= _MOST_ROWS and rows * cost_of_row(width) <= _MOST_VALUES


@dataclass(frozen=True)
class AvoidReader:
    sources: Mapping[str, AvoidSource]  # by their names
    maker: BlockMaker  # for rows to avoid
    width: int  # of the input's batches
    drop: bool  # whether a run goes on past invalid rows

    def copy(self) -> Avoided:
        reads, total = [], 0
        for name, source in self.sources.items():
            with in_avoid(name, self.sources):
                items = source.blocks(self.maker).materialise()
                rows = self._count_valid(source, [part.counts for part in items.of_type(PartitionCounts).collect()])
            total += rows
            reads += [items.of_type(DistinctRows)] if rows else []
        return Avoided(total, reduce(lambda first, second: first.union(second), reads) if reads else None, total)

    def sift(self, rows: Rows, reach: float, as_dataset: Callable[[list[DistinctRows]], Dataset]) -> Avoided:
        """rows: all distinct ones of the input, in the order of their hash ranks."""
        sieve = _Sieve(FewRows.of(self.maker.space, rows, reach, np.inf), reach, self.maker, self.width)
        nearest, total = [], 0
        for name, source in self.sources.items():
            with in_avoid(name, self.sources):
                found = list(_merge(iter(source.run(sieve, _merge))))
                total += self._count_valid(source, [item for item in found if isinstance(item, RowCounts)])
            nearest += [item for item in found if isinstance(item, Rows)]
        if not nearest:
            return Avoided(total, reach=reach)
        near = _nearest_of_each(nearest).drop("near_to", "distances")
        near = distinct(near[firsts(near.ids)], self.maker.space)
        return Avoided(total, as_dataset([DistinctRows(-1, self.width, near.drop("extras"))]), len(near), near, reach)

    def _count_valid(self, source: AvoidSource, parts: list[RowCounts]) -> int:
        if not parts:
            return 0
        counts = of_usual_width(parts)
        describe_invalid(source, counts, self.maker.space, self.drop)
        if counts.valid.any() and counts.width != self.width:
            raise InputError(f"These rows have {counts.width} features, and the input's have {self.width}.")
        return int(counts.valid.sum())


@dataclass(frozen=True)
class _Sieve:
    """Gives a partition's counts, and rows to avoid that have `near_to`, a row of the input, and `distances`."""

    input: FewRows
    reach: float
    maker: BlockMaker
    width: int

    def __call__(self, batches: Iterator[Batch]) -> Iterator[Rows | RowCounts]:
        counting = Counting(self.maker.space)
        counted = ((counting.add(batch), batch.width) for batch in batches)
        blocks = rebatch(rows for rows, width in counted if width == self.width)
        yield from _merge(near for block in blocks for near in self._near(block))
        yield from counting.by_width.values()

    def _near(self, block: Rows) -> Iterator[Rows]:
        space = self.maker.space
        for few, others in self.input.to_compare(block):
            avoided = distinct(self.maker.rows_of(block[others], [None]), space)
            row, other, distances = nearest_of(space, self.input.rows[few], avoided, self.reach)
            if len(row):
                yield avoided[other].assign(near_to=few[row], distances=distances)


def _merge(items: Iterator[Rows | RowCounts]) -> Iterator[Rows | RowCounts]:
    counts, near = [], list[Rows]()
    for item in items:
        if isinstance(item, RowCounts):
            counts.append(item)
            continue
        near.append(item)
        if sum(map(len, near)) > 2 * len(near[0]):
            near = [_nearest_of_each(near)]
    if near:
        yield _nearest_of_each(near)
    yield from merge_counts(counts)


def _nearest_of_each(parts: list[Rows]) -> Rows:
    near = Rows.concat(parts)
    order = np.lexsort((near.hashes, near.hash_ranks, near.distances))
    return near[order[firsts(near.near_to[order])]]
