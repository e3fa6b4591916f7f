"""A text as a set: its runs of five characters, or *shingles*."""

import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from fmmd_spark.core.arrays import scramble
from fmmd_spark.inputs.columns import Lists

_LENGTH = 5
_PADDING = "\t"  # no text has one once its white space is collapsed, so a padded text equals no other's shingle


def shingles_of(cells: Sequence[Any]) -> Lists:
    """List the hashes of each text's shingles. Any other cell is null."""
    is_null = np.array([not isinstance(cell, str) for cell in cells], bool)
    texts = [_normalise(cell if isinstance(cell, str) else "").ljust(_LENGTH, _PADDING) for cell in cells]
    characters = np.frombuffer("".join(texts).encode("utf-32-le", "surrogatepass"), np.uint32)
    count = max(0, len(characters) - _LENGTH + 1)
    hashes = np.ones(count, np.uint64)
    for offset in range(_LENGTH):
        hashes *= np.uint64(0x9E3779B97F4A7C15)
        hashes += characters[offset : offset + count]

    ends = np.cumsum(np.fromiter(map(len, texts), np.int64, len(texts)))
    across_two_texts = (ends[:-1, None] - np.arange(1, _LENGTH)).ravel()
    starts = np.append(0, ends) - (_LENGTH - 1) * np.arange(len(texts) + 1)
    return Lists(starts, scramble(np.delete(hashes, across_two_texts)).view(np.int64), is_null)


def _normalise(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).casefold().split())
