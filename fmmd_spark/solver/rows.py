"""Rows as the solver holds them: parallel arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


@dataclass(frozen=True)
class Rows:
    """Rows of the table, each perhaps standing for others of its label."""

    points: Array  # (n, d) float64
    labels: Array  # (n,) label numbers
    keys: Array  # (n,) int64 that finds the row again; only interchangeable rows share one
    radii: Array  # (n,) every row that this one stands for is at most this far from it

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, index: Array | slice) -> Self:
        return type(self)(*(column[index] for column in vars(self).values()))

    @classmethod
    def join(cls, parts: Sequence["Rows"]) -> Self:
        return cls(*(np.concatenate([vars(part)[name] for part in parts]) for name in cls.__match_args__))

    def extended(self, more: "Rows") -> "Rows":
        """These rows, then those of `more` that are new."""
        first = np.sort(np.unique(more.keys, return_index=True)[1])
        return Rows.join([self, more[first[~np.isin(more.keys[first], self.keys)]]])


def groups(numbers: Array) -> list[Array]:
    """The positions of each distinct non-negative number, in ascending order of both."""
    if not len(numbers):
        return []
    # NumPy sorts 16-bit integers by radix, several times quicker than wider ones.
    order = np.argsort(numbers.astype(np.uint16) if numbers.max() < 2**16 else numbers, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)


def ranks(ascending: Array) -> Array:
    """Each item's position among its equals in a sorted array."""
    return np.arange(len(ascending)) - np.searchsorted(ascending, ascending)


def lottery(keys: Array, seed: int) -> Array:
    """A number in [0, 1) per key that looks random, yet is the same in any partition and on any retry."""
    mixed = keys.astype(np.uint64) + np.uint64((seed + 1) * 0x9E3779B97F4A7C15 % 2**64)
    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(multiplier)
    return (mixed >> np.uint64(11)) * 2.0**-53
