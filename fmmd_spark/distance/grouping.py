"""Comparing only the rows of one group with each other, be the groups a few large ones or very many small ones."""

from collections.abc import Iterator

import numpy as np

from fmmd_spark.core.arrays import Array

Comparison = tuple[Array, Array | None]  # some rows, and others to compare them with; None for each other
_AT_ONCE = 2**18  # pairs


def split_by_group(
    groups: Array, rows: Array, others: Array | None, few: int
) -> tuple[list[Comparison], Iterator[tuple[Array, Array]]]:
    """Give a comparison for each group that has more than a few pairs, and every pair of the others, in blocks."""
    rows = rows[np.argsort(groups[rows], kind="stable")]
    partners = rows if others is None else others[np.argsort(groups[others], kind="stable")]
    names, starts, sizes = np.unique(groups[rows], return_index=True, return_counts=True)
    firsts, ends = (np.searchsorted(groups[partners], names, side) for side in ("left", "right"))
    is_large = sizes * (ends - firsts) > few
    large = [
        (rows[start : start + size], None if others is None else partners[first:end])
        for start, size, first, end in np.column_stack([starts, sizes, firsts, ends])[is_large].tolist()
    ]
    first_partners = np.arange(1, len(rows) + 1) if others is None else np.repeat(firsts, sizes)
    counts = np.where(np.repeat(is_large, sizes), 0, np.repeat(ends, sizes) - first_partners)
    return large, _every_pair(rows, partners, first_partners, counts)


def _every_pair(rows: Array, partners: Array, firsts: Array, counts: Array) -> Iterator[tuple[Array, Array]]:
    """Pair each row with so many of the partners, from its first on."""
    before = np.cumsum(counts) - counts
    for some in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(before // _AT_ONCE)) + 1):
        if len(each := np.repeat(some, counts[some])):
            places = np.arange(len(each)) + before[some[0]] - before[each]
            yield rows[each], partners[firsts[each] + places]
