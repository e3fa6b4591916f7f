"""The input's other columns, held as Arrow so that no value passes through Python's types."""

from typing import Any

import pyarrow as pa

from fmmd_spark.arrays import Array


class ArrowRows:
    """Whole rows, with as much of an array's behaviour as `Rows` needs of a column."""

    def __init__(self, table: pa.Table) -> None:
        self.table = table

    def __getitem__(self, rows: slice) -> "ArrowRows":
        return ArrowRows(self.table[rows])

    def take(self, positions: Array, axis: int = 0) -> "ArrowRows":
        return ArrowRows(self.table.take(pa.array(positions, pa.int64())))

    @property
    def nbytes(self) -> int:
        return self.table.nbytes

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> "ArrowRows":
        """`np.concatenate`."""
        return ArrowRows(pa.concat_tables([part.table for part in arguments[0]]))

    def __reduce__(self) -> tuple[Any, ...]:
        # Arrow's own format, unlike its pickles, is the same in the driver's version and the workers'.
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, self.table.schema) as writer:
            writer.write_table(self.table)
        return _loaded, (sink.getvalue().to_pybytes(),)


def _loaded(stream: bytes) -> ArrowRows:
    return ArrowRows(pa.ipc.open_stream(stream).read_all())
