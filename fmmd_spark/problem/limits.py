"""Quotas as numbers: the one model behind plain labels, margins and tags."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fmmd_spark.core.arrays import Array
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
