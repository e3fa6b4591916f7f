"""The one container of rows."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fmmd_spark.core.arrays import Array, firsts
from fmmd_spark.core.records import Record

if TYPE_CHECKING:
    from fmmd_spark.distance import Metric


class Rows(Record):
    """Named columns of one length. Each is an attribute, and any step may add its own.

    A column is a NumPy array, or has an array's `take`, slices and `np.concatenate`. These names are shared:

    values: (n, d) the features as they were read.
    points: (n, d) the same in float64, as the metric measures them.
    labels: each row's label, as a position in a list of labels.
    keys: a number that no other row has.
    radii: every row that this one stands for is at most this far from it.
    clearance: the distance to the nearest row that is avoided or kept; infinite if there is none.

    >>> rows = Rows(keys=np.arange(3)).assign(cost=np.array([5, 1, 7]))
    >>> rows[rows.cost > 2].keys
    array([0, 2])
    """

    def __init__(self, **columns: Any) -> None:
        vars(self).update(columns)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Array: ...

    @property
    def columns(self) -> dict[str, Any]:
        return vars(self)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def __getitem__(self, index: Array | slice) -> "Rows":
        """Take rows by a slice, a mask or their positions."""
        if isinstance(index, slice):
            return Rows(**{name: column[index] for name, column in self.columns.items()})
        positions = np.flatnonzero(index) if index.dtype == bool else index
        return Rows(**{name: column.take(positions, axis=0) for name, column in self.columns.items()})

    def where(self, mask: Array) -> "Rows":
        """Take rows by a mask, without a copy if none is left out."""
        return self if mask.all() else self[mask]

    def assign(self, **columns: Any) -> "Rows":
        """Return these rows with columns added or replaced."""
        return Rows(**self.columns | columns)

    def drop(self, *names: str) -> "Rows":
        """Return these rows without the named columns."""
        return Rows(**{name: column for name, column in self.columns.items() if name not in names})

    @staticmethod
    def concat(parts: Sequence["Rows"]) -> "Rows":
        """Join the parts, with the columns that all of them have."""
        if len(parts) == 1:
            return parts[0]
        names = [name for name in parts[0].columns if all(name in part.columns for part in parts)]
        return Rows(**{name: np.concatenate([part.columns[name] for part in parts]) for name in names})

    def positions(self, keys: Array) -> Array:
        """Find the rows that have these keys, which must be small numbers."""
        by_key = np.zeros(self.keys.max(initial=0) + 1, np.intp)
        by_key[self.keys] = np.arange(len(self))
        return by_key[keys]

    def extended(self, more: "Rows") -> "Rows":
        """Return these rows, and then those of `more` whose keys are new."""
        first = firsts(more.keys)
        new = first[~np.isin(more.keys[first], self.keys)]
        return Rows.concat([self, more if len(new) == len(more) else more[new]])

    def avoiding(self, metric: "Metric", others: "Rows") -> "Rows":
        """Return these rows with the clearance that they have once the others are avoided too."""
        if not (len(self) and len(others)):
            return self
        _, distances = metric.exactly_nearest(self.points, others.points)
        return self.assign(clearance=np.minimum(self.clearance, distances))
