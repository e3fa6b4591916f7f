"""Cutting an area that is too large for a task into *shards*, at random. Each two that must meet make a task.

Rows that share a mark are never compared: two guests, or two rows to avoid. Those with an area's commonest mark are
*passive*. They get shards of their own, which meet only the others, and so are copied to far fewer tasks.
"""

from dataclasses import dataclass

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.dedup.blocks import share_of
from fmmd_spark.dedup.nearby import AVOIDED, INNER_GUEST, OUTER_GUEST

_MARKS = np.array([AVOIDED, OUTER_GUEST, INNER_GUEST])


@dataclass(frozen=True)
class Shards:
    """The shards of all areas. Each array has an entry for each area, whose active shards come first."""

    sizes: Array  # as multiples of a task's room
    marks: Array  # of the passive rows
    active: Array  # how many shards
    passive: Array
    copies: Array  # the tasks that a row goes to, on average

    @staticmethod
    def of(areas: Array, marks: Array, size: Array | float, count: int) -> "Shards":
        """Size the shards from some visits, each of which stands for that share of a task's room.

        count: of the areas.
        """
        size = np.broadcast_to(size, len(areas))
        sizes = np.bincount(areas, size, count)
        marked = np.array([np.bincount(areas, size * (marks & mark > 0), count) for mark in _MARKS])
        of_passive = marked.max(axis=0) * (sizes > 1)
        of_active = sizes - of_passive
        active = np.where(sizes > 1, np.maximum(np.ceil(2 * of_active), 1), 1).astype(np.int64)
        passive = np.ceil(of_passive / np.maximum(1 - of_active / active, 0.5)).astype(np.int64)
        sent = of_active * np.maximum(active + passive - 1, 1) + of_passive * active
        return Shards(sizes, _MARKS[marked.argmax(axis=0)], active, passive, sent / np.where(sizes > 0, sizes, 1))

    def pairs(self, area: int) -> list[tuple[int, int]]:
        """The two shards of each of its tasks."""
        active = self.active[area]
        count = self.count(area)
        return [(first, second) for first in range(active) for second in range(first + 1, count)] or [(0, 0)]

    def count(self, area: int) -> int:
        return int(self.active[area] + self.passive[area])

    def of_rows(self, area: int, marks: Array, chances: Array) -> Array:
        active = self.active[area]
        passive = self.passive[area]
        if not passive:
            return share_of(chances, active)
        return np.where(marks & self.marks[area], active + share_of(chances, passive), share_of(chances, active))
