"""For `thin` with k: exactly so many rows of each label, found without gathering or sorting them.

Each row has a key of 128 bits, and the lowest keys stay. A pass counts the next digit of the keys that could still go
either way, until none can.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fmmd_spark.core.arrays import Array, random_numbers
from fmmd_spark.core.engine import Dataset, flat_map
from fmmd_spark.dedup.decisions import Decisions
from fmmd_spark.problem import Limits

_FEW_LABELS = 64  # up to so many, a digit has 16 bits and not 8
_MOST_CROWDED = 250

Keys = tuple[Array, Array]  # some rows' labels, and their keys as (2, rows) uint64


def counts_for(k: int, limits: Limits, sizes: Array, kept: Array) -> Array:
    """k in all, within the limits. They take as many as they can of the rows that are kept so far, in proportion."""
    most = np.minimum(limits.upper, sizes)
    usable = np.clip(kept, limits.lower, most)
    if usable.sum() >= k:
        return _in_proportion(k, limits.lower, usable, np.maximum(kept, 1))
    return _in_proportion(k, usable, most, np.maximum(sizes, 1))


def _in_proportion(k: int, least: Array, most: Array, weights: Array) -> Array:
    def at(share: float) -> Array:
        return np.clip(np.floor(share * weights).astype(np.int64), least, most)

    low = 0.0
    high = float((most / weights).max()) + 1
    for _ in range(80):
        low, high = ((low + high) / 2, high) if at((low + high) / 2).sum() <= k else (low, (low + high) / 2)
    counts, tied = at(low), at(high) - at(low)
    return counts + np.clip(k - counts.sum() - (np.cumsum(tied) - tied), 0, tied)


@dataclass(frozen=True)
class Cut:
    """A row stays if the first bits of its key are at most its label's."""

    heads: Array  # (2, labels) uint64
    bits: int
    has_rows: Array  # whether a label is to have any

    @staticmethod
    def of(items: Dataset, counts: Array, keys_of: Callable[[Any], Keys]) -> "Cut":
        """Find the cut that leaves so many rows of each label. keys_of: gives those of an item's rows."""
        cut = Cut(np.zeros((2, len(counts)), np.uint64), 0, counts > 0)
        owed = counts.copy()
        width = 16 if len(counts) <= _FEW_LABELS else 8
        wanted = np.flatnonzero(counts)
        while True:
            places, sizes = items.map(flat_map(cut._next_digits, width, keys_of)).reduce(add_counts)
            before = np.cumsum(sizes) - sizes
            first = np.searchsorted(places, wanted << width)
            last = np.searchsorted(before, before[first] + owed[wanted]) - 1
            owed[wanted] -= before[last] - before[first]
            heads = cut.heads.copy()
            digits = (places[last] % 2**width).astype(np.uint64)
            heads[cut.bits // 64, wanted] |= digits << np.uint64(64 - cut.bits % 64 - width)
            cut = replace(cut, heads=heads, bits=cut.bits + width)
            if (owed[wanted] == sizes[last]).all():
                return cut

    def _next_digits(self, width: int, keys_of: Callable[[Any], Keys], item: Any) -> Iterator[tuple[Array, Array]]:
        """Count the rows by their label and the next digit of their key, as one number."""
        labels, keys = keys_of(item)
        is_open = (self._heads_of(keys) == self.heads[:, labels]).all(axis=0) & self.has_rows[labels]
        digits = keys[self.bits // 64, is_open] >> np.uint64(64 - self.bits % 64 - width) & np.uint64(2**width - 1)
        yield np.unique(labels[is_open].astype(np.int64) << width | digits.astype(np.int64), return_counts=True)

    def _heads_of(self, keys: Array) -> Array:
        mask = 2**128 - 2 ** (128 - self.bits)
        return keys & np.array(divmod(mask, 2**64), np.uint64)[:, None]

    def holds(self, rows: Keys) -> Array:
        """Give a mask of the rows that stay."""
        labels, keys = rows
        (first, second), (most, most_second) = self._heads_of(keys), self.heads[:, labels]
        return ((first < most) | ((first == most) & (second <= most_second))) & self.has_rows[labels]


def trim(decisions: Dataset, counts: Array, distance: float) -> Dataset:
    """Keep so many rows of each label: first those that are kept so far, and of those the least crowded.

    A row that is not nearer than the distance to its keeper has only been left out to make the count.
    """
    return decisions.map(flat_map(_trimmed, Cut.of(decisions, counts, _keys), distance))


def _trimmed(cut: Cut, distance: float, decisions: Decisions) -> Iterator[Decisions]:
    stays = cut.holds(_keys(decisions))
    keepers = np.where(stays | (decisions.distances >= distance), decisions.ids, decisions.keepers)
    yield replace(decisions, is_kept=stays, keepers=keepers)


def _keys(decisions: Decisions) -> Keys:
    rank = np.where(decisions.is_kept, np.minimum(decisions.degrees, _MOST_CROWDED), _MOST_CROWDED + 1)
    first = rank.astype(np.uint64) << np.uint64(56) | (random_numbers(decisions.hashes, 0) * 2**56).astype(np.uint64)
    return decisions.labels, np.stack([first, decisions.ids.view(np.uint64)])


def add_counts(parts: Iterator[tuple[Array, Array]]) -> Iterator[tuple[Array, Array]]:
    """Merge lists of numbers, each with how often it occurs."""
    if every := list(parts):
        places, sizes = (np.concatenate(column) for column in zip(*every, strict=True))
        places, inverse = np.unique(places, return_inverse=True)
        yield places, np.bincount(inverse, sizes, len(places)).astype(np.int64)
