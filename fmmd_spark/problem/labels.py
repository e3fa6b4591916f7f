"""What a label is: a value, a tuple of values, or a set of tags."""

import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from fmmd_spark.core.errors import InputError

MAX_LABELS = 50_000

# The quotes and dashes that a word processor puts in place of those on the keyboard.
_AS_TYPED = str.maketrans("\u2018\u2019\u201c\u201d\u2010\u2013\u2014", "''\"\"---")


@dataclass(frozen=True)
class Tags:
    """The tags of a row, in order. It counts towards each of them."""

    tags: tuple[Hashable, ...]

    @staticmethod
    def of(tags: Iterable[Any]) -> "Tags":
        return Tags(tuple(sorted({canonical(tag) for tag in tags}, key=label_order)))

    def __str__(self) -> str:
        return "{" + ", ".join(map(str, self.tags)) + "}"


def indicator_length(cells: Iterable[Any]) -> int | None:
    """Tell from a column's first cells whether each is a row of 0s and 1s, one for each class; and if so, how long."""
    rows = [cell for cell in cells if isinstance(cell, list | np.ndarray)]
    lengths = set(map(len, rows))
    are_indicators = len(lengths) == 1 and min(lengths) > 1 and all(map(_holds_only_bits, rows))
    return lengths.pop() if are_indicators else None


def tags_of_indicators(cell: Any, length: int) -> Tags:
    """Give the positions that are set. A null has none."""
    if canonical(cell) is None:
        return Tags(())
    if not (isinstance(cell, list | np.ndarray) and len(cell) == length and _holds_only_bits(cell)):
        raise InputError(
            f"The first labels are rows of {length} 0s and 1s, one for each class, but another is {cell!r:.100}. "
            "Mend it; or if the numbers are tags, give them as text."
        )
    return Tags.of(np.flatnonzero(cell))


def _holds_only_bits(row: Iterable[Any]) -> bool:
    return all(canonical(item) in (0, 1) for item in row)


def canonical(item: Any) -> Hashable:
    """One label for one meaning: text in Unicode's composed form, and None for every kind of null."""
    if isinstance(item, list | tuple | np.ndarray):
        return canonical(item[0]) if len(item) == 1 else tuple(map(canonical, item))
    if isinstance(item, set):
        return Tags.of(item)
    if item is np.ma.masked:
        return None
    item = item.item() if isinstance(item, np.generic) else item
    if type(item) is str:
        return unicodedata.normalize("NFC", item)
    return None if type(item).__name__ == "NAType" or item != item else item


def parts_of(label: Hashable) -> tuple[Hashable, ...]:
    return label if isinstance(label, tuple) else (label,)


def values_of(part: Hashable) -> tuple[Hashable, ...]:
    return part.tags if isinstance(part, Tags) else (part,)


def label_order(label: Hashable) -> list[tuple[bool, str, Any]]:
    """A sort key that copes with nulls and mixed types, so that labels are numbered the same in every run."""
    return [
        (False, "", part) if isinstance(part, int | float) and part == part else (part is None, "text", str(part))
        for part in parts_of(label)
    ]


def has_tags(labels: Sequence[Hashable]) -> bool:
    return any(isinstance(part, Tags) for label in labels for part in parts_of(label))


def by_value(parts: Sequence[Hashable]) -> tuple[list[Hashable], sparse.csr_matrix]:
    """A column's values or tags in order, and which labels have each."""
    tagged = has_tags(parts)
    held = [() if tagged and part is None else values_of(part) for part in parts]
    values = sorted(dict.fromkeys(value for label_values in held for value in label_values), key=label_order)
    numbers = {value: number for number, value in enumerate(values)}
    indices = [numbers[value] for label_values in held for value in label_values]
    starts = np.cumsum([0, *map(len, held)])
    return values, sparse.csr_matrix((np.ones(len(indices), np.int64), indices, starts), (len(parts), len(values)))


def check_label_count(count: int) -> None:
    if count > MAX_LABELS:
        raise InputError(
            f"The input has more than {MAX_LABELS:,} distinct labels, or combinations of values or tags, which is "
            "the limit. Is an id or a measurement given as the label? Use a column of categories, put its values "
            "into bins, or give no labels."
        )


def lookalikes(labels: Sequence[Hashable]) -> list[list[str]]:
    """Groups of a column's values that have the same bare spelling."""
    spellings: defaultdict[tuple[int, str], set[str]] = defaultdict(set)
    texts = {(i, v) for label in labels for i, part in enumerate(parts_of(label)) for v in values_of(part)}
    for column, text in texts:
        if isinstance(text, str):
            spellings[column, bare_spelling(text)].add(text)
    return sorted(sorted(group) for group in spellings.values() if len(group) > 1)


def bare_spelling(text: str) -> str:
    """Take the letter case, the width, the spaces, the style of quotes and dashes, and a final full stop off a text."""
    folded = unicodedata.normalize("NFKC", text).casefold().translate(_AS_TYPED)
    visible = "".join(c for c in folded if not c.isspace() and unicodedata.category(c) != "Cf")
    return visible.rstrip(".\u3002")
