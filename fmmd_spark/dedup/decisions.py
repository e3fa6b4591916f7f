"""What has become of every valid row, in the blocks that it was read in."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.engine import Dataset
from fmmd_spark.core.records import Record
from fmmd_spark.core.rows import Rows
from fmmd_spark.dedup.blocks import DistinctRows, RowIndex


@dataclass(frozen=True)
class Decisions(Record):
    key: int  # the block's
    ids: Array
    originals: Array
    labels: Array
    hashes: Array
    is_kept: Array
    keepers: Array  # the id of the row that each was dropped for, and else its own
    distances: Array  # to that
    degrees: Array  # the close pairs of a row that is kept
    weights: Array | None  # unless every row counts once

    @property
    def row_weights(self) -> Array:
        return np.ones(len(self.ids)) if self.weights is None else self.weights


@dataclass(frozen=True)
class Mask(Record):
    """A block's kept rows, as a bit for each id."""

    key: int
    first_word: int
    words: Array  # uint64
    of_originals: Array  # the same for the rows that stand for those. They differ only where copies make up a count

    @staticmethod
    def of(decisions: Decisions) -> "Mask":
        first = int(decisions.ids.min()) // 64
        end = int(decisions.ids.max()) // 64 + 1

        def words(ids: Array) -> Array:
            bits = np.zeros(64 * (end - first), bool)
            bits[ids[decisions.is_kept] - 64 * first] = True
            return np.packbits(bits, bitorder="little").view("<u8")

        return Mask(decisions.key, first, words(decisions.ids), words(decisions.originals))

    def holds(self, originals: Array) -> Array:
        bits = np.unpackbits(self.of_originals.view(np.uint8), bitorder="little").view(bool)
        return bits[originals - 64 * self.first_word]


def decisions_of(row_indexes: Dataset, node_decisions: Dataset, width: int, pages: int) -> Dataset:
    """Give every valid row its decision. The row indexes and the node decisions come keyed by their pages."""
    return row_indexes.union(node_decisions).group_by_key(partial(_of_page, width), pages)


def _of_page(width: int, page: int, items: list[RowIndex | Rows]) -> Iterator[Decisions]:
    none = Rows(ids=np.array([-1]), keepers=np.array([-1]), distances=np.zeros(1), degrees=np.zeros(1, np.int32))
    node_decisions = Rows.concat([none, *(item for item in items if isinstance(item, Rows))])
    node_decisions = node_decisions[np.argsort(node_decisions.ids)]
    for row_index in items:
        if isinstance(row_index, RowIndex) and row_index.width == width:
            decided = node_decisions[np.searchsorted(node_decisions.ids, row_index.originals, "right") - 1]
            is_decided = decided.ids == row_index.originals
            keepers = np.where(is_decided, decided.keepers, row_index.ids)
            yield Decisions(
                row_index.key,
                row_index.ids,
                row_index.originals,
                row_index.labels,
                row_index.hashes,
                is_decided & (keepers == row_index.ids),
                keepers,
                decided.distances,
                decided.degrees,
                row_index.weights,
            )


def with_mask(decisions: Decisions) -> Iterator[Decisions | Mask]:
    yield decisions
    yield Mask.of(decisions)


def kept_blocks(reads: Dataset, decisions: Dataset, width: int, rows: int) -> Dataset:
    """decisions: with their masks. rows: how many there are."""
    return reads.join(decisions.of_type(Mask), rows // 4).map(partial(_kept, width))


def _kept(width: int, pairs: Iterator[tuple[DistinctRows, Mask]]) -> Iterator[Rows]:
    return (read.block[mask.holds(read.block.ids)] for read, mask in pairs if read.width == width)
