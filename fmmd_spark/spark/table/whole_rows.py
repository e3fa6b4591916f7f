"""In a worker: the input's columns, from those that were carried and from the packed features."""

from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc


@dataclass(frozen=True)
class WholeRows:
    count: int  # of the columns. Those that are carried come as o0, o1, ..., by their positions
    rebuilt: dict[int, tuple[int, pa.DataType]]  # for the others, their position among the features and their type

    @property
    def needs(self) -> list[str]:
        return ["features"] if self.rebuilt else []

    def columns(self, rows: pa.Table) -> list[pa.ChunkedArray]:
        return [self._rebuilt(rows, i) if i in self.rebuilt else rows[f"o{i}"] for i in range(self.count)]

    def _rebuilt(self, rows: pa.Table, position: int) -> pa.ChunkedArray:
        feature, kind = self.rebuilt[position]
        if pa.types.is_list(kind):
            return rows["features"]
        return pc.list_element(rows["features"], feature).cast(kind, safe=False)
