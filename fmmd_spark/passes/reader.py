"""The one read of the table: each partition is summarised in bounded memory, and the summaries are merged."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from fmmd_spark.arrays import Array, fingerprints
from fmmd_spark.distance import WHOLE_ROW, Moments, Space
from fmmd_spark.distance.grid import MOST_FEATURES
from fmmd_spark.passes.shrink import Wanted, shrink
from fmmd_spark.passes.sizing import Sizing
from fmmd_spark.passes.summary import RawRows, RowCounts, Summary
from fmmd_spark.passes.table import Batch

BLOCK_VALUES = 2**23  # 64 MB
_MOST_MERGED = 64  # summaries at once, however small
_MANY = 200_000  # rows, from which the driver's traversal takes seconds
_EVERY_ROW = Wanted()


@dataclass(frozen=True)
class Reader:
    space: Space
    sizing: Sizing | None  # None to keep every row
    drop: bool  # whether a run goes on past invalid rows
    seed: int
    wanted: Wanted = _EVERY_ROW
    checksum: bool = False

    def scan(self, batches: Iterator[Batch]) -> Iterator[Summary]:
        return self.merge(self._blocks(batches))

    def merge(self, summaries: Iterable[Summary]) -> Iterator[Summary]:
        """Summarise full buffers into the buffer of the next level.

        Every summary of a summary adds to the radii. Levels keep their number logarithmic in the rows,
        where one running summary would make it linear.
        """
        buffers: dict[tuple[int, int], list[Summary]] = {}
        for summary in summaries:
            for level in itertools.count():
                if self._goes_straight_on(summary):
                    yield summary
                    break
                buffer = buffers.setdefault((summary.width, level), [])
                buffer.append(summary)
                if len(buffer) < 2 or (len(buffer) < _MOST_MERGED and sum(map(_cost, buffer)) < BLOCK_VALUES):
                    break
                summary = self._reduced(buffer)
        for width in sorted({width for (width, _), buffer in buffers.items() if buffer}):
            places = sorted((place for place in buffers if place[0] == width), reverse=True)
            parts = [part for place in places for part in buffers.pop(place)]
            yield parts[0] if len(parts) == 1 else self._reduced(parts)

    def finished(self, summary: Summary) -> Summary:
        """The driver keeps all that reaches it, unless a grid can spare it most of a long traversal."""
        raw, sizing = summary.raw, self.sizing
        if raw is None or sizing is None or len(raw) <= _MANY or sizing.streams(raw.values.shape[1]):
            return summary
        by_grid = summary.width <= MOST_FEATURES and self.wanted.avoid is None and not sizing.all_that_fit
        return self._shrunk(summary, slack=2) if by_grid else summary

    def _goes_straight_on(self, summary: Summary) -> bool:
        if (raw := summary.raw) is None:
            return False
        return self.sizing is None or self.sizing.is_for_driver(summary.counts, raw.values.shape[1], raw.carried)

    def _reduced(self, parts: list[Summary]) -> Summary:
        """Empties `parts`, so that their memory is free early."""
        summary = Summary.join(parts, self.space)
        parts.clear()
        return self._shrunk(summary)

    def _shrunk(self, summary: Summary, slack: int = 0) -> Summary:
        """slack: leave it as it is unless it is so many times too large."""
        raw, avoid = summary.raw, self.wanted.avoid
        if raw is None or self.sizing is None or (len(raw) <= self.sizing.whole_rows and not self.wanted.floor):
            return summary
        size = self.sizing.summary_size(summary.counts, raw.values.shape[1], raw.carried)
        if avoid is not None:
            fits = summary.width == avoid.shape[1] or not isinstance(avoid, np.ndarray)  # or else the run will fail
            avoid = summary.space.valid(avoid) if fits else None
        wanted = replace(self.wanted, avoid=avoid)
        return shrink(summary, size, wanted, self.seed) if len(raw) > slack * size.left_whole else summary

    def _blocks(self, batches: Iterator[Batch]) -> Iterator[Summary]:
        blocks: dict[int, _Block] = {}
        so_far: dict[int, Moments] = {}
        cost, failing = 0, False
        for batch in batches:
            if batch.width not in blocks:
                blocks[batch.width] = _Block(batch)
            block = blocks[batch.width]
            cost += block.hold(batch.for_space(self.space), self.space, self.checksum)
            # A run that is going to fail only goes on to count its faults.
            failing = failing or (not self.drop and (len(blocks) > 1 or bool(block.counts.faults)))
            if failing:
                block.parts.clear()
            elif cost >= BLOCK_VALUES:
                yield from (self._summary(width, blocks.pop(width), so_far) for width in list(blocks))
                cost = 0
        yield from (self._summary(width, blocks.pop(width), so_far) for width in list(blocks))

    def _summary(self, width: int, block: "_Block", so_far: dict[int, Moments]) -> Summary:
        counts = block.finished()
        if not block.parts:
            return Summary(width, counts, None, self.space)
        raw, moments = RawRows.join(block.parts), None
        block.parts.clear()
        if self.space.scale != "none" and self.space.divisor is None:
            moments = Moments.of(self.space.filled(raw.values))
            so_far[width] = so_far[width] + moments if width in so_far else moments
        return self._shrunk(Summary(width, counts, raw, self.space.fitted(so_far.get(width)), moments))


def _cost(summary: Summary) -> int:
    return 0 if summary.raw is None else summary.raw.cost


class Counting:
    """The rows of one width so far: how many each label has, and what is wrong with the invalid ones."""

    def __init__(self, first: Batch) -> None:
        self.counts = RowCounts(first.example(0, WHOLE_ROW), first.names, np.zeros(0, np.int64), np.zeros(0, np.int64))

    def add(self, batch: Batch, space: Space) -> Array:
        """Returns a mask of its valid rows."""
        counts, faults = self.counts, batch.all_faults(space)
        for fault, mask in faults.items():
            counts.add_fault(fault, int(mask.sum()), batch.example(int(mask.argmax()), fault.column))
        valid = batch.valid(faults)
        counts.rows, counts.valid = (
            np.bincount(labels, minlength=len(batch.names))
            + np.append(before, np.zeros(len(batch.names) - len(before), np.int64))
            for labels, before in ((batch.labels, counts.rows), (batch.labels[valid], counts.valid))
        )
        counts.add_valid(batch, valid)
        return valid

    def finished(self) -> RowCounts:
        """The partition's list of labels may have grown since the last batch."""
        return replace(self.counts, names=self.counts.names[: len(self.counts.rows)])


class _Block(Counting):
    """Batches of one width, until there are enough to summarise."""

    def __init__(self, first: Batch) -> None:
        super().__init__(first)
        self.parts: list[RawRows] = []

    def hold(self, batch: Batch, space: Space, checksum: bool) -> int:
        """Returns the memory that it now takes in addition."""
        valid = self.add(batch, space)
        radii = np.zeros(len(valid))
        raw = RawRows(
            batch.values, batch.labels, batch.keys, radii, batch.extras, batch.scores, batch.weights, batch.excluded
        )
        raw = raw if valid.all() else raw[np.flatnonzero(valid)]
        if len(raw):
            self.counts.checksum += int(fingerprints(raw.values).sum()) if checksum else 0
            self.counts.total_score += 0.0 if raw.scores is None else float(raw.scores.sum())
            if raw.scores is not None and raw.excluded is not None:  # so that no bound counts on those
                raw = replace(raw, scores=np.where(raw.excluded, -np.inf, raw.scores))
            self.parts.append(raw)
        return raw.cost
