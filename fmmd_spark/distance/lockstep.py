"""Farthest-first traversals of many groups of points.

This holds a second farthest-first loop, for speed: with thousands of labels, Python's overhead for each would be most
of the read. So small groups go in lockstep. A test holds it to the loop in `farthest.py`.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from fmmd_spark.core.arrays import Array, groups
from fmmd_spark.core.tasks import Mapper, in_turn
from fmmd_spark.distance.farthest import Traversal, farthest_first
from fmmd_spark.distance.metrics import Metric

_SMALL = 16_000  # values in a group
_WIDTH = 32
_TOGETHER = 2**17  # values that go in lockstep: about a core's cache
_MANY = 24
_IN_TASKS = 60_000  # points taken, from which a Spark job is quicker than a loop


def traversals(
    metric: Metric,
    points: Array,
    members: Sequence[Array],
    sizes: Sequence[int],
    clearance: Array | None = None,
    in_tasks: Mapper = in_turn,
) -> Iterator[tuple[Array, Traversal]]:
    """Yield each group's members and their traversal, in any order. `clearance` is as for `farthest_first`."""
    counts = np.array([len(group) for group in members])
    width = points.shape[1]
    clearance = None if clearance is None or np.isinf(clearance).all() else clearance
    small = (counts * (width + 3) <= _SMALL) & (metric.power is not None and width <= _WIDTH and clearance is None)
    small &= small.sum() >= _MANY
    large = np.flatnonzero(~small).tolist()
    given = (
        (points.take(members[i], axis=0), sizes[i], None if clearance is None else clearance[members[i]]) for i in large
    )
    traverse = partial(_traversal, metric)
    taken = np.minimum(sizes, counts)[large].sum()
    found = in_tasks(traverse, given) if taken >= _IN_TASKS else map(traverse, given)
    yield from zip((members[i] for i in large), found, strict=True)
    numbers = np.flatnonzero(small)
    # Groups of about one size pad each other least.
    for alike in groups(np.frexp(counts[numbers] ** 4)[1]):
        step = _TOGETHER // (counts[numbers[alike]].max() * (width + 3))
        for start in range(0, len(alike), step):
            some = numbers[alike[start : start + step]]
            yield from _in_lockstep(metric.power == 2, points, [members[i] for i in some], [sizes[i] for i in some])


def _traversal(metric: Metric, given: tuple[Array, int, Array | None]) -> Traversal:
    return farthest_first(metric, *given)


def _in_lockstep(
    squared: bool, points: Array, members: list[Array], sizes: list[int]
) -> Iterator[tuple[Array, Traversal]]:
    counts = np.array([len(group) for group in members])
    each = np.arange(len(members))
    taking = np.minimum(sizes, counts)
    padding = np.arange(counts.max()) >= counts[:, None]
    rows = np.repeat([group[0] for group in members], counts.max()).reshape(padding.shape)
    rows[~padding] = np.concatenate(members)
    columns = np.ascontiguousarray(points.take(rows, axis=0).transpose(2, 0, 1))  # (d, groups, rows)
    differences = np.empty_like(columns)

    def lengths(centres: Array) -> Array:
        np.subtract(columns, centres[:, :, None], out=differences)
        return np.einsum("ijk,ijk->jk", differences, differences) if squared else np.abs(differences).sum(axis=0)

    order = np.empty((taking.max(), len(members)), np.intp)
    gaps = np.empty((taking.max(), len(members)))
    distance = np.where(padding, -1, np.inf)
    owner = np.zeros(padding.shape, np.int32)
    best = np.where(padding, -1, lengths(columns.mean(axis=2))).argmax(axis=1)
    for step in range(len(order)):
        order[step] = best
        gaps[step] = distance[each, best]
        new = lengths(columns[:, each, best])
        new[each, best] = -1
        new[taking <= step] = np.inf
        np.putmask(owner, new < distance, step)
        np.minimum(distance, new, out=distance)
        best = distance.argmax(axis=1)
    gaps, distance = (np.maximum(values, 0) ** (0.5 if squared else 1) for values in (gaps.T, distance))
    for i, (size, count) in enumerate(zip(taking.tolist(), counts.tolist(), strict=True)):
        cover = np.append(gaps[i, 1:size], distance[i].max())
        yield members[i], Traversal(order[:size, i], gaps[i, :size], cover, owner[i, :count], distance[i, :count])
