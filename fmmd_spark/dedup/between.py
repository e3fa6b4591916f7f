"""The close pairs between two lots of rows, exactly. Rows that have `groups` make pairs only within those."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.rows import Rows
from fmmd_spark.dedup.blocks import cost_of
from fmmd_spark.distance import Pairs, Space, nearest_within, pairs_between
from fmmd_spark.distance.shortlist import Listed, shortlist_for

_AT_ONCE = 2**22  # values
_WORTH_A_SHORTLIST = 10**8  # pairs


def pairs_of(space: Space, rows: Rows, others: Rows, radius: float) -> Pairs:
    """List each close pair of one of the rows and one of the others, by their positions."""
    return pairs_between(
        space.metric, space.points(rows.values), space.points(others.values), radius, _groups(rows, others)
    )


def nearest_of(space: Space, rows: Rows, others: Rows, radius: float) -> Pairs:
    """Pair each row that has one of the others close with the nearest of those, by their positions."""
    return nearest_within(
        space.metric, space.points(rows.values), space.points(others.values), radius, _groups(rows, others)
    )


def _groups(rows: Rows, others: Rows) -> Array | None:
    return np.append(rows.groups, others.groups) if "groups" in rows.columns else None


@dataclass(frozen=True)
class FewRows:
    """Rows that are so few that every task gets them, to compare them with all of its own."""

    space: Space
    rows: Rows
    shortlist: Callable[[Array], Listed] | None

    @staticmethod
    def of(space: Space, rows: Rows, radius: float, others: float) -> "FewRows":
        """rows: in a random order. others: about how many they will be compared with."""
        if len(rows) * others < _WORTH_A_SHORTLIST or "groups" in rows.columns:
            return FewRows(space, rows, None)
        return FewRows(space, rows, shortlist_for(space.metric, space.points(rows.values), radius))

    def to_compare(self, block: Rows) -> Iterator[tuple[Array, Array]]:
        """Give some of these rows and some of a block's at a time, as positions. No close pair is left out."""
        if self.shortlist is not None:
            return ((few, others) for few, others in self.shortlist(self.space.points(block.values)) if len(few))
        parts = np.array_split(np.arange(len(self.rows)), min(len(self.rows), cost_of(self.rows) // _AT_ONCE + 1))
        return ((few, np.arange(len(block))) for few in parts)
