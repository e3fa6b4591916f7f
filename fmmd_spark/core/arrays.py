"""NumPy helpers that every layer uses."""

import hashlib
import unicodedata
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
_AT_ONCE = 2**17  # values


def groups(numbers: Array) -> list[Array]:
    """The positions of each distinct non-negative number, in ascending order of both."""
    if not len(numbers):
        return []
    # NumPy sorts 16-bit integers by radix, several times quicker than wider ones.
    order = np.argsort(numbers.astype(np.uint16) if numbers.max() < 2**16 else numbers, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)


def ranks(ascending: Array) -> Array:
    """Give each item's position among its equals in a sorted array."""
    return np.arange(len(ascending)) - np.searchsorted(ascending, ascending)


def places(numbers: Array) -> Array:
    """Give each item's position among its equals, in an array of any order."""
    order = np.argsort(numbers, kind="stable")
    found = np.empty(len(numbers), np.intp)
    found[order] = ranks(numbers[order])
    return found


def firsts(numbers: Array) -> Array:
    """Find where each distinct number first occurs, in ascending order of position."""
    return np.sort(np.unique(numbers, return_index=True)[1])


def random_numbers(keys: Array, seed: int) -> Array:
    """A number in [0, 1) per key that looks random, yet is the same in any partition and on any retry."""
    mixed = scramble(keys.astype(np.uint64) + np.uint64((seed + 1) * 0x9E3779B97F4A7C15 % 2**64))
    return (mixed >> np.uint64(11)) * 2.0**-53


def redrawn(numbers: Array, seed: int) -> Array:
    """Turn random numbers into others that have nothing to do with them, for a second draw among the same rows."""
    return random_numbers((numbers * 2**53).astype(np.int64), seed)


def scramble(numbers: Array) -> Array:
    """Hash integers to 64 bits, as SplitMix64 does."""
    mixed = numbers.astype(np.uint64)
    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(multiplier)
    return mixed


def fingerprints(values: Array) -> Array:
    """A 64-bit hash of each row of an (n, d) array."""
    if not isinstance(values, np.ndarray):
        return values.fingerprints()
    if values.size > _AT_ONCE and len(values) > 1:  # fresh memory for them all would take longer than the hashing
        return np.concatenate(
            list(map(fingerprints, np.array_split(values, min(len(values), 2 * values.size // _AT_ONCE))))
        )
    bits = (np.asarray(values, np.float64) + 0.0).view(np.uint64)
    factors = np.random.default_rng(0).integers(2**63, size=values.shape[1], dtype=np.uint64) * np.uint64(2)
    mixed = (bits ^ bits >> np.uint64(32)) * (factors + np.uint64(1))
    return (mixed ^ mixed >> np.uint64(29)).sum(axis=1)


def category_code(item: Any) -> float:
    """A category as a 52-bit hash, which a float64 holds exactly. Text is taken in Unicode's composed form."""
    text = unicodedata.normalize("NFC", item) if isinstance(item, str) else f"\0{item!r}"
    digest = hashlib.blake2b(text.encode("utf-8", "surrogatepass"), digest_size=8).digest()
    return float(int.from_bytes(digest, "little") >> 12)


def largest(values: Array, count: int) -> Array:
    """The positions of the largest values, ascending. Ties go to the earliest, where `argpartition` leaves it open."""
    if count >= len(values):
        return np.arange(len(values))
    least = np.partition(values, -count)[-count]
    chosen = np.flatnonzero(values >= least)
    tied = np.flatnonzero(values[chosen] == least)
    return np.delete(chosen, tied[len(tied) - (len(chosen) - count) :])
