"""The results of `solve` and `solve_graph`."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np

from fmmd_spark.api.result import Selection
from fmmd_spark.arrays import Array
from fmmd_spark.errors import InputError
from fmmd_spark.memory.arrays import ArrayTable
from fmmd_spark.pipeline.assigner import UNASSIGNED
from fmmd_spark.pipeline.describe import Described


class Assignment(NamedTuple):
    pick: Array  # each row's nearest pick, as a position in the order of their rank, from 0
    distance: Array


class _InMemory(Selection):
    def __init__(self, described: Described, table_of: Callable[[Any], ArrayTable], **identity: Any) -> None:
        super().__init__(described.record, **identity)
        self._assigner, self._table_of = described.assigner, table_of

    def _assign(self, data: Any) -> Assignment:
        table = self._table_of(data)
        self._assigner.check(table.width)
        parts = [(np.empty(0, np.intp), np.empty(0)), *map(self._assigner, table.batches())]
        pick, distance = map(np.concatenate, zip(*parts, strict=True))
        invalid = np.flatnonzero(pick == UNASSIGNED)
        if len(invalid) and self._record.k and self._record.options.on_invalid != "drop":
            raise InputError(
                f"{len(invalid):,} rows have invalid features, for example row {invalid[0]}. Mend them; after a run "
                f"with on_invalid='drop' such rows get the pick {UNASSIGNED}."
            )
        return Assignment(pick, distance)


class ArraySelection(_InMemory):
    """The result of `solve`. `indices` are the k rows' positions, in the order of their rank."""

    def __init__(self, described: Described, table_of: Callable[[Any], ArrayTable], cautions: list[str]) -> None:
        super().__init__(described, table_of, indices=described.picks.keys.tolist())
        self._warn(cautions)
        self.indices = described.picks.keys

    def assign(self, data: Any) -> Assignment:
        """Each row's nearest pick, under the run's metric and scaling: row i goes to `indices[pick[i]]`.

        data: points as `solve` takes them; with metric="precomputed", indices of the matrix.
        """
        return self._assign(data)


class GraphSelection(_InMemory):
    """The result of `solve_graph`. `nodes` are the k nodes, in the order of their rank."""

    def __init__(self, described: Described, table_of: Callable[[Any], ArrayTable], nodes: list[Hashable]) -> None:
        super().__init__(described, table_of, nodes=nodes)
        self.nodes = nodes

    def assign(self, data: Iterable[Hashable]) -> Assignment:
        """The nearest pick to each of these nodes: the i-th goes to `nodes[pick[i]]`."""
        return self._assign(data)
