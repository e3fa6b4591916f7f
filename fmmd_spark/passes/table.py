"""What the pipeline needs of its input. Arrays and DataFrames each provide it."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from fmmd_spark.arrays import Array
from fmmd_spark.distance import Fault, Space
from fmmd_spark.errors import InputError, listing
from fmmd_spark.passes.numbers import ROW_NUMBERS

CHANGED = (
    "The input changed between two looks at it. Either it was written to during the run, or its query is not "
    "repeatable (rand, limit, sample, current_timestamp). Save it to a Delta table and give that table's path "
    "or name, which is then read at one version."
)


@dataclass(frozen=True)
class Kept:
    """During the read, a row that `keep` names has this label to itself, so that it is never left out."""

    place: int  # in Table.keep
    label: Hashable


def refuse_kept_and_excluded(both: list[Any]) -> None:
    if both:
        raise InputError(f"keep and exclude both hold {listing(both)}. Take each out of one of them.")


def label_in(name: Hashable) -> Hashable:
    """The label that one of a batch's names stands for."""
    return name.label if isinstance(name, Kept) else name


@dataclass(frozen=True)
class Batch:
    """Rows with one number of features as they were read, valid or not."""

    width: int  # 0 for rows that have no features at all
    values: Array  # (n, width) numbers of any type
    labels: Array  # (n,) positions in `names`
    names: list[Hashable]  # one list for a partition, which grows as labels appear
    keys: Array  # (n,) int64, each row's own
    example: Callable[[int, int], str]  # from a row's position and a feature's to the value as the user wrote it
    extras: Any = None  # (n,) whatever else the table wants back with the picks
    faults: dict[Fault, Array] = field(default_factory=dict)  # masks of rows already known to be invalid
    numbers: dict[str, Array] = field(default_factory=dict)  # (n,) float64, for each of ROW_NUMBERS that is given
    excluded: Array | None = None  # (n,) a mask of the rows that cannot be picked

    @property
    def scores(self) -> Array | None:
        return self.numbers.get("score")

    @property
    def weights(self) -> Array | None:
        return self.numbers.get("row_weight")

    def for_space(self, space: Space) -> "Batch":
        return self if space.fills is None else self.with_gaps()

    def with_gaps(self) -> "Batch":
        """With NaN for each null, in place of a fault."""
        nulls = [fault for fault in self.faults if fault.column >= 0]
        values = self.values.astype(np.float64) if nulls else self.values
        for fault in nulls:
            values[self.faults[fault], fault.column] = np.nan
        return replace(self, values=values, faults={f: mask for f, mask in self.faults.items() if f.column < 0})

    def all_faults(self, space: Space) -> dict[Fault, Array]:
        faults = space.faults(self.values) if self.width else {}
        for fault, mask in self.faults.items():
            faults[fault] = mask | faults.get(fault, False)
        for name, numbers in self.numbers.items():
            faults |= ROW_NUMBERS[name].faults(numbers)
        return faults

    def valid(self, faults: dict[Fault, Array]) -> Array:
        """A mask of the rows that have features, and none of these faults."""
        return ~np.any([np.full(len(self.keys), not self.width), *faults.values()], axis=0)


Scan = Callable[[Iterator[Batch]], Iterator[Any]]
Merge = Callable[[Iterator[Any]], Iterator[Any]]


class Scanned(Protocol):
    """What a pass over the rows needs."""

    keep: list[Any]
    text_features: set[int]  # those whose text is read as numbers

    def run(self, scan: Scan, merge: Merge, extras: bool = True) -> list[Any]:
        """Scan each partition into pieces, and merge those until few are left. Without extras it is quicker."""

    def feature_name(self, column: int) -> str:
        """What to call a feature, or with WHOLE_ROW all of them."""

    def check_kept(self, matches: Array) -> None:
        """Refuse unless each item of `keep` named one row."""


class Table(Scanned, Protocol):
    width: int | None  # None where only the rows can tell
    label_names: list[Any]  # of the label columns; empty if they have none
    excludes: bool  # whether its batches may mark rows as excluded

    def pieces(self) -> int:
        """About how many partitions' pieces `run` returns side by side; 0 if it runs on the driver."""

    def count(self, needed: bool) -> tuple[list[Hashable], Array] | None:
        """The labels and their rows, from the labels alone. Unless that is `needed`, None if it would be dear."""

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        """Apply a function to each item, as parallel tasks where the table has them."""
