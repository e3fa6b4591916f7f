"""A summary of rows: a few of them as balls that cover the rest, and what was counted on the way."""

import functools
import operator
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fmmd_spark.arrays import Array
from fmmd_spark.distance import PAD, Fault, Moments, Space
from fmmd_spark.passes.table import Batch


@dataclass(frozen=True)
class RawRows:
    """Rows as they were read."""

    values: Array
    labels: Array
    keys: Array
    radii: Array
    extras: Any
    scores: Array | None = None
    weights: Array | None = None  # the row's own; or once rows are left out, all the weight that it stands for
    excluded: Array | None = None  # a mask of those that cannot be picked

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, index: Array) -> "RawRows":
        others = (None if column is None else column[index] for column in list(vars(self).values())[1:])
        return RawRows(self.values.take(index, axis=0), *others)  # type: ignore[arg-type]

    @staticmethod
    def join(parts: Sequence["RawRows"]) -> "RawRows":
        if len(parts) == 1:
            return parts[0]
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return RawRows(*(None if column[0] is None else np.concatenate(column) for column in columns))  # type: ignore[arg-type]

    @property
    def cost(self) -> int:
        """Its memory while it is worked on, in values of 8 bytes."""
        return len(self) * (self.values.shape[1] + 8) + getattr(self.extras, "nbytes", 0) // 8

    @property
    def carried(self) -> int:
        """What the other columns of a row take, on average, in values of 8 bytes."""
        return getattr(self.extras, "nbytes", 0) // (8 * max(len(self), 1))


@dataclass
class RowCounts:
    """The rows of one width."""

    example: str  # the features of one
    names: list[Hashable]
    rows: Array  # per label
    valid: Array
    faults: dict[Fault, tuple[int, str]] = field(default_factory=dict)  # how many rows, and an example
    checksum: int = 0
    total_score: float = 0.0
    weights: Counter[int] = field(default_factory=Counter)  # of each label's valid rows, if they have weights
    excluded: Counter[int] = field(default_factory=Counter)  # how many of each label's valid rows

    def add_valid(self, rows: "Batch | RawRows", mask: Array, sign: int = 1) -> None:
        """To the weights and the excluded rows."""
        for totals, numbers in ((self.weights, rows.weights), (self.excluded, rows.excluded)):
            if numbers is not None:
                totals.update(dict(enumerate((sign * np.bincount(rows.labels[mask], numbers[mask])).tolist())))

    def add_fault(self, fault: Fault, count: int, example: str) -> None:
        before, first = self.faults.get(fault, (0, example))
        self.faults[fault] = before + count, first

    @staticmethod
    def join(parts: Sequence["RowCounts"]) -> tuple["RowCounts", list[Array]]:
        """Their sum, and for each part its labels' numbers in that."""
        known: dict[Hashable, int] = {}
        numbers = [np.array([known.setdefault(name, len(known)) for name in part.names], np.intp) for part in parts]
        total = RowCounts(parts[0].example, list(known), np.zeros(len(known), np.int64), np.zeros(len(known), np.int64))
        for part, own in zip(parts, numbers, strict=True):
            total.rows[own] += part.rows
            total.valid[own] += part.valid
            total.checksum = (total.checksum + part.checksum) % 2**64
            total.total_score += part.total_score
            for totals, more in ((total.weights, part.weights), (total.excluded, part.excluded)):
                totals.update({int(own[label]): number for label, number in more.items()})
            for fault, (count, example) in part.faults.items():
                total.add_fault(fault, count, example)
        return total, numbers


@dataclass(frozen=True)
class LeftOut:
    """For each label, what is known of the rows that a summary no longer holds."""

    sample_rates: Array  # none of them has a random number below this, so the rows that have are a uniform sample
    best_scores: Array

    @staticmethod
    def nothing(labels: int) -> "LeftOut":
        return LeftOut(np.ones(labels), np.full(labels, -np.inf))

    @staticmethod
    def join(parts: Iterable[tuple["LeftOut | None", Array]], labels: int) -> "LeftOut":
        """Each part comes with the new numbers of its labels."""
        total = LeftOut.nothing(labels)
        for part, numbers in parts:
            if part is not None:
                np.minimum.at(total.sample_rates, numbers, part.sample_rates)
                np.maximum.at(total.best_scores, numbers, part.best_scores)
        return total


@dataclass(frozen=True)
class Summary:
    """One read cannot wait for the table's scaling, so each summary measures in a `space` of its own.

    Distances are stretched to another's by the largest ratio of the two scalings, and so stay true bounds.
    """

    width: int
    counts: RowCounts
    raw: RawRows | None  # None if no row is valid
    space: Space
    moments: Moments | None = None  # of the valid rows, if they are to be scaled
    enclosing: tuple[Array, float] | None = None  # the values of a point, and a distance from it that holds every row
    uncovered: float = 0.0  # a row that no ball covers is at most this far from one to avoid
    left_out: LeftOut | None = None

    @property
    def shrunk(self) -> bool:
        return self.left_out is not None

    @staticmethod
    def join(parts: Sequence["Summary"], space: Space) -> "Summary":
        """In `space`, fitted to all their rows."""
        counts, numbers = RowCounts.join([part.counts for part in parts])
        measured = [part.moments for part in parts if part.moments is not None]
        moments = functools.reduce(operator.add, measured) if measured else None
        space = space.fitted(moments)
        fitted = [part._in(space) for part in parts]
        pairs = zip(fitted, numbers, strict=True)
        raw = [replace(part.raw, labels=own[part.raw.labels]) for part, own in pairs if part.raw is not None]
        enclosing = _around([part.enclosing for part in fitted if part.raw is not None], space)
        uncovered, left_out = max(part.uncovered for part in fitted), None
        if any(part.shrunk for part in parts):
            left_out = LeftOut.join(zip((part.left_out for part in parts), numbers, strict=True), len(counts.names))
        return Summary(
            parts[0].width, counts, RawRows.join(raw) if raw else None, space, moments, enclosing, uncovered, left_out
        )

    def _in(self, space: Space) -> "Summary":
        stretch = space.stretch(self.space)
        if self.raw is None or (stretch == 1 and space.stretch(self.space, anywhere=True) == 1):
            return self
        if stretch == np.inf:
            # Only unit vectors come here, and no two of those are further apart than 2.
            radii = np.full(len(self.raw), 2 * PAD * self.shrunk)
            return replace(
                self, raw=replace(self.raw, radii=radii), enclosing=None, uncovered=2 * PAD if self.uncovered else 0.0
            )
        enclosing = self.enclosing and (self.enclosing[0], self.enclosing[1] * stretch * PAD)
        raw = replace(self.raw, radii=self.raw.radii * (stretch * PAD))
        return replace(
            self,
            raw=raw,
            enclosing=enclosing,
            uncovered=self.uncovered * space.stretch(self.space, anywhere=True) * PAD,
        )


def _around(balls: list[tuple[Array, float] | None], space: Space) -> tuple[Array, float] | None:
    known = [enclosing for enclosing in balls if enclosing is not None]
    if not known or len(known) < len(balls):
        return None
    centres = np.concatenate([centre for centre, _ in known])
    middle = space.metric.centre(centres)
    apart = space.metric.exact(space.points(middle), space.points(centres))[0]
    return middle, float((apart * PAD + [radius for _, radius in known]).max())
