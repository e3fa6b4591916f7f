"""The problem as every method sees it."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.rows import Rows
from fmmd_spark.distance import Metric, above
from fmmd_spark.problem.limits import Limits


@dataclass(frozen=True)
class Answer:
    picks: Rows
    upper_bound: float  # in the solver's unit


@dataclass(frozen=True)
class Problem:
    """Pick k rows within the limits, as far as possible from each other and from the rows to avoid.

    No method knows of `keep`. The kept rows are taken out beforehand: they use up their part of k and of the
    limits, and then count as rows to avoid.
    """

    k: int
    limits: Limits
    metric: Metric

    @property
    def m(self) -> int:
        return self.limits.members.shape[0]

    @cached_property
    def lower(self) -> Array:
        """The fewest picks of each label. With `upper`, the whole of plain limits, and a relaxation of others."""
        if self.limits.plain:
            return self.limits.lower
        members = self.limits.members.tocsc()
        alone = np.flatnonzero(np.diff(members.indptr) == 1)
        lower = np.zeros(self.m, np.int64)
        np.maximum.at(lower, members.indices[members.indptr[alone]], self.limits.lower[alone])
        return lower

    @cached_property
    def upper(self) -> Array:
        # No label can take more than the others' lower bounds leave.
        upper = self.lower + self.k - self.lower.sum()
        if self.limits.plain:
            return np.minimum(upper, self.limits.upper)
        members = self.limits.members.tocoo()
        np.minimum.at(upper, members.row, self.limits.upper[members.col])
        return upper

    def sizes(self, rows: Rows) -> Array:
        """How many of these rows each label has."""
        return np.bincount(rows.labels, minlength=self.m)

    def usable(self, rows: Rows) -> Rows:
        """The rows whose label may have a pick."""
        return rows.where(self.upper[rows.labels] > 0)

    def after(self, picks: Rows) -> "Problem":
        """What is left to pick once these are picked."""
        return replace(self, k=self.k - len(picks), limits=self.limits.less(self.sizes(picks)))

    def diversity(self, rows: Rows) -> float:
        if not len(rows):
            return np.inf
        # For many picks this is dear, and several steps ask about the same ones.
        which = hashlib.blake2b(np.sort(rows.keys).tobytes()).digest()
        if which not in self._measured:
            self._measured[which] = self.metric.diversity(rows.points)
        return min(self._measured[which], float(rows.clearance.min()))

    @cached_property
    def _measured(self) -> dict[bytes, float]:
        return {}

    def is_solved(self, answer: Answer) -> bool:
        """Whether the bound proves the picks optimal."""
        return answer.upper_bound <= above(self.diversity(answer.picks))
