"""Further rows of a run in memory, to avoid or to assign, in the form of its own."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fmmd_spark.core.errors import InputError, listing
from fmmd_spark.inputs.decoder import Decoder
from fmmd_spark.memory.arrays import ArrayTable
from fmmd_spark.pipeline.options import Options


@dataclass(frozen=True)
class Points:
    """Rows of features. A pandas frame gives its columns by name, if it has all of the run's."""

    options: Options
    columns: list[Any] | None
    like: Decoder
    label_columns: Sequence[Any] = ()

    def __call__(self, data: Any, labels: Any = None) -> ArrayTable:
        if labels is None and self.label_columns and set(self.label_columns) <= set(getattr(data, "columns", [])):
            labels = data[list(self.label_columns)]
        if self.columns is not None and hasattr(data, "columns") and hasattr(data, "iloc"):
            missing = [name for name in self.columns if name not in data.columns]
            if missing:
                raise InputError(f"These rows lack the features {listing(missing)}. They have {listing(data.columns)}.")
            data = data if list(data.columns) == self.columns else data[self.columns]
        return ArrayTable(data, self.options, labels, like=self.like)


@dataclass(frozen=True)
class Positions:
    """Rows of a matrix of distances: indices, or the nodes of a graph."""

    labels: list[Hashable]  # of every row
    nodes: dict[Hashable, int] | None = None

    def __call__(self, data: Any, labels: Any = None) -> ArrayTable:
        count = len(self.labels)
        if self.nodes is not None:
            if not np.iterable(data):
                raise InputError(f"Nodes are given as a list, such as [{data!r}].")
            data = list(data)
            if missing := [node for node in data if not isinstance(node, Hashable) or node not in self.nodes]:
                raise InputError(f"The graph does not have {listing(missing)}.")
            data = np.array([self.nodes[node] for node in data], np.intp)
        rows = np.asarray(data, None if hasattr(data, "shape") or _are_numbers(data) else object)
        if rows.size and (rows.ndim != 1 or rows.dtype.kind not in "iu" or not 0 <= rows.min() <= rows.max() < count):
            raise InputError(f"With metric='precomputed', rows are given as indices from 0 to {count - 1}.")
        labels = [self.labels[row] for row in rows.flat] if labels is None else labels
        return ArrayTable(rows.reshape(-1, 1).astype(np.intp), None, labels)


def _are_numbers(data: Any) -> bool:
    return np.iterable(data) and all(map(np.isscalar, data))
