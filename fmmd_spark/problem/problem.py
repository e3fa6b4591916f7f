"""The problem as every method sees it, with its quotas as numbers: one model for labels, margins and tags."""

import hashlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.rows import Rows
from fmmd_spark.distance import Metric, above
from fmmd_spark.problem.quotas import Quotas


class Repair(NamedTuple):
    """One way in which limits differ from what the user's rule asked for."""

    text: str
    falls_short: bool = (
        False  # whether a label may then get fewer picks than the rule promised, or more than it allowed
    )


@dataclass(frozen=True)
class Limits:
    """Quota j takes from lower[j] to upper[j] picks of the labels that count towards it.

    members: (m, q) 1 where a label counts towards a quota.
    """

    members: sparse.csr_matrix
    lower: Array
    upper: Array
    names: Sequence[tuple[Any, Hashable]] = ()  # each quota's column, or None, and the label, value or tag it counts
    repairs: Sequence[Repair] = ()
    rule: Quotas | None = None  # if another has taken the place of the default

    @staticmethod
    def by_label(
        lower: Array, upper: Array, labels: Sequence[Hashable] = (), repairs: Sequence[Repair] = ()
    ) -> "Limits":
        names = [(None, label) for label in labels]
        return Limits(_identity(len(lower)), lower, upper, names, repairs)

    @staticmethod
    def none(labels: int) -> "Limits":
        return Limits(sparse.csr_matrix((labels, 0), dtype=np.int64), np.zeros(0, np.int64), np.zeros(0, np.int64))

    @cached_property
    def plain(self) -> bool:
        """Whether every label has a quota to itself, and no other."""
        m, q = self.members.shape
        return m == q and (self.members is _identity(m) or (m == self.members.nnz and self.members.diagonal().all()))

    def totals(self, per_label: Array) -> Array:
        """Numbers per label, added up per quota."""
        return per_label if self.plain else self.members.T @ per_label

    def counted(self, labels: Array) -> Array:
        """A mask of the quotas that each of these labels counts towards."""
        return labels[:, None] == np.arange(len(self.lower)) if self.plain else self.members[labels].toarray() > 0

    def met_by(self, labels: Array) -> bool:
        counts = self.totals(np.bincount(labels, minlength=self.members.shape[0]))
        return bool(np.all((self.lower <= counts) & (counts <= self.upper)))

    def with_at_least_one(self, labels: Array, k: int) -> "Limits":
        """Return these limits with at least one pick for each label in the mask, of k picks in all."""
        if self.plain:
            return Limits(self.members, np.maximum(self.lower, labels), self.upper)
        members = _identity(len(labels))[:, np.flatnonzero(labels)]
        ones = np.ones(labels.sum(), np.int64)
        both = sparse.hstack([self.members, members], "csr")
        return Limits(both, np.append(self.lower, ones), np.append(self.upper, k * ones))

    def less(self, taken: Array) -> "Limits":
        """What is left once each label has so many picks."""
        counts = self.totals(taken)
        return Limits(self.members, np.maximum(self.lower - counts, 0), self.upper - counts)


@lru_cache(64)
def _identity(size: int) -> sparse.csr_matrix:
    """Making one takes longer than the rest of a small problem's quotas."""
    return sparse.identity(size, np.int64, "csr")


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
        # For many picks this is expensive, and several steps ask about the same ones.
        which = hashlib.blake2b(np.sort(rows.keys).tobytes()).digest()
        if which not in self._measure:
            self._measure[which] = self.metric.diversity(rows.points)
        return min(self._measure[which], float(rows.clearance.min()))

    @cached_property
    def _measure(self) -> dict[bytes, float]:
        return {}

    def is_solved(self, answer: Answer) -> bool:
        """Whether the bound proves the picks optimal."""
        return answer.upper_bound <= above(self.diversity(answer.picks))
