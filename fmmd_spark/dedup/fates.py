"""What has become of every valid row, in the blocks that it was read in."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.engine import Dataset
from fmmd_spark.core.records import Record
from fmmd_spark.core.rows import Rows
from fmmd_spark.dedup.blocks import Ledger, Read


@dataclass(frozen=True)
class Fates(Record):
    key: int  # the block's
    ids: Array
    originals: Array
    labels: Array
    hashes: Array
    is_kept: Array
    keepers: Array  # the id of the row that each was dropped for, and else its own
    distances: Array  # to that
    degrees: Array  # the close pairs of a row that is kept


@dataclass(frozen=True)
class Mask(Record):
    """A block's kept rows, as a bit for each id."""

    key: int
    first_word: int
    words: Array  # uint64
    of_originals: Array  # the same for the rows that stand for those. They differ only where copies make up a count

    @staticmethod
    def of(fates: Fates) -> "Mask":
        first = int(fates.ids.min()) // 64
        end = int(fates.ids.max()) // 64 + 1

        def words(ids: Array) -> Array:
            bits = np.zeros(64 * (end - first), bool)
            bits[ids[fates.is_kept] - 64 * first] = True
            return np.packbits(bits, bitorder="little").view("<u8")

        return Mask(fates.key, first, words(fates.ids), words(fates.originals))

    def holds(self, originals: Array) -> Array:
        bits = np.unpackbits(self.of_originals.view(np.uint8), bitorder="little").view(bool)
        return bits[originals - 64 * self.first_word]


def fates_of(ledgers: Dataset, verdicts: Dataset, width: int, pages: int) -> Dataset:
    """Give every valid row its fate. The ledgers and the verdicts come keyed by their pages."""
    return ledgers.union(verdicts).group_by_key(partial(_of_page, width), pages)


def _of_page(width: int, page: int, items: list[Ledger | Rows]) -> Iterator[Fates]:
    none = Rows(ids=np.array([-1]), keepers=np.array([-1]), distances=np.zeros(1), degrees=np.zeros(1, np.int32))
    verdicts = Rows.concat([none, *(item for item in items if isinstance(item, Rows))])
    verdicts = verdicts[np.argsort(verdicts.ids)]
    for ledger in items:
        if isinstance(ledger, Ledger) and ledger.width == width:
            decided = verdicts[np.searchsorted(verdicts.ids, ledger.originals, "right") - 1]
            is_decided = decided.ids == ledger.originals
            keepers = np.where(is_decided, decided.keepers, ledger.ids)
            yield Fates(
                ledger.key,
                ledger.ids,
                ledger.originals,
                ledger.labels,
                ledger.hashes,
                is_decided & (keepers == ledger.ids),
                keepers,
                decided.distances,
                decided.degrees,
            )


def with_mask(fates: Fates) -> Iterator[Fates | Mask]:
    yield fates
    yield Mask.of(fates)


def kept_blocks(reads: Dataset, fates: Dataset, width: int, rows: int) -> Dataset:
    """fates: with their masks. rows: how many there are."""
    return reads.join(fates.of_type(Mask), rows // 4).map(partial(_kept, width))


def _kept(width: int, pairs: Iterator[tuple[Read, Mask]]) -> Iterator[Rows]:
    return (read.block[mask.holds(read.block.ids)] for read, mask in pairs if read.width == width)
