"""Covering rows by a grid. In few dimensions it costs a fraction of a traversal, and leaves outlying rows alone."""

import numpy as np

from fmmd_spark.core.arrays import Array

MOST_FEATURES = 5
_ATTEMPTS = 8


def by_cell(points: Array, labels: Array, least: int, most: int, rng: np.random.Generator) -> Array:
    """For each point, a random one of its label in the same cell, of a grid with `least` to `most` cells in use."""
    width = points.shape[1]
    some = points[:: len(points) // 4096 + 1]
    side = np.sqrt(some.var(axis=0).sum() / width) * 8 / float(most / (labels.max() + 1)) ** (1 / width) or 1.0
    columns = np.ascontiguousarray((points - some.mean(axis=0)).T)
    order = rng.permutation(len(points))
    factors = rng.integers(2**62, size=width + 1) * 2 + 1
    count = 0
    for attempt in range(_ATTEMPTS):
        cells = labels * factors[-1]
        for column, factor in zip(columns, factors, strict=False):
            cells += np.floor(np.clip(column / side, -1e18, 1e18)).astype(np.int64) * factor
        ascending = np.sort(cells)
        before = count
        count = 1 + int(np.count_nonzero(ascending[1:] != ascending[:-1]))
        if count <= most and (count > most / 2 or attempt > 1) and (count >= least or count == before):
            break
        side *= np.clip((count / (0.75 * most)) ** (1 / (0.8 * width)), 0.05, 20)
    return _one_of_each(cells, order, count)


def _one_of_each(cells: Array, order: Array, count: int) -> Array:
    """Pick one row of each cell by a hash table. Cells that lose their slot to another try again with other bits."""
    bits = max(10, int(4 * count).bit_length())
    table = np.zeros(1 << bits, np.intp)
    chosen = np.empty(len(cells), np.intp)
    hashes = cells[order].astype(np.uint64)
    while len(order):
        hashes = (hashes ^ hashes >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9)
        slots = (hashes >> np.uint64(64 - bits)).astype(np.intp)
        table[slots] = np.arange(len(order))
        winners = table[slots]
        chosen[order] = order[winners]
        lost = hashes[winners] != hashes
        order, hashes = order[lost], hashes[lost]
    return chosen
