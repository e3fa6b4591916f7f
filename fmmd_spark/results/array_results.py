"""The results of `solve` and `solve_graph`."""

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.errors import InputError
from fmmd_spark.inputs.frames import as_pandas
from fmmd_spark.memory.arrays import Points, Positions
from fmmd_spark.pipeline.assigner import UNASSIGNED
from fmmd_spark.pipeline.task import Outcome
from fmmd_spark.results.result import Selection


class Assignment(NamedTuple):
    pick: Array  # each row's nearest pick, as a position in the order of their rank, from 0
    distance: Array


class _InMemory(Selection):
    def __init__(self, outcome: Outcome, table_of: Points | Positions) -> None:
        super().__init__(outcome)
        self._assigner = outcome.rows.assigner
        self._table_of = table_of

    def _assign(self, data: Any, labels: Any = None) -> Assignment:
        table = self._table_of(as_pandas(data), as_pandas(labels))
        if self._assigner.labels is not None and not table.has_labels:
            raise InputError("With cover='own', a row goes to a pick of its own label. Use assign(data, labels).")
        self._assigner.check(table.width)
        pick = np.empty(len(table), np.intp)
        distance = np.empty(len(table))
        for batch in table.batches():
            pick[batch.rows.keys], distance[batch.rows.keys] = self._assigner(batch)
        invalid = np.flatnonzero(np.isnan(distance))
        if len(invalid) and self._figures["k"] and self._outcome.options.on_invalid != "drop":
            raise InputError(
                f"{len(invalid):,} rows have invalid features, for example row {invalid[0]}. Mend them; after a run "
                f"with on_invalid='drop' such rows get the pick {UNASSIGNED}."
            )
        return Assignment(pick, distance)


class ArraySelection(_InMemory):
    """The result of `solve`. `indices` are the k rows' positions, in the order of their rank."""

    @property
    def indices(self) -> Array:
        return self._outcome.rows.rows.keys

    def assign(self, data: Any, labels: Any = None) -> Assignment:
        """Each row's nearest pick, under the run's metric and scaling: row i goes to `indices[pick[i]]`.

        data: points as `solve` takes them; with metric="precomputed", indices of the matrix.
        labels: under cover="own", one for each row, unless they are indices or a frame with the run's label columns.
        """
        return self._assign(data, labels)


class GraphSelection(_InMemory):
    """The result of `solve_graph`. `nodes` are the k nodes, in the order of their rank."""

    @property
    def nodes(self) -> list[Hashable]:
        return self._figures["nodes"]

    def assign(self, data: Iterable[Hashable]) -> Assignment:
        """The nearest pick to each of these nodes: the i-th goes to `nodes[pick[i]]`."""
        return self._assign(data)
