"""Rows and records in Arrow's own format."""

import json
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.records import Record, flatten, rebuild

Batches = Iterator[pa.RecordBatch]


class ArrowRows:
    """The input's other columns as one column of `Rows`. No value passes through Python's types."""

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
        return _load_rows, (to_stream(self.table).to_pybytes(),)


def _load_rows(stream: bytes) -> ArrowRows:
    return ArrowRows(from_stream(stream))


def to_stream(table: pa.Table) -> pa.Buffer:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue()


def from_stream(stream: pa.Buffer | bytes) -> pa.Table:
    return pa.ipc.open_stream(stream).read_all()


def dump_record(record: Record) -> bytes:
    """Store a record as one row of Arrow, with a list column for each of its arrays and the rest in its metadata."""
    arrays: dict[str, Array] = {}
    outline = json.dumps(flatten(record, arrays))
    columns = {path: pa.LargeListArray.from_arrays([0, len(array)], array) for path, array in arrays.items()}
    return to_stream(pa.table(columns, metadata={"outline": outline})).to_pybytes()


def load_record(stream: pa.Buffer | bytes) -> Any:
    table = from_stream(stream)
    # Copies, as Arrow's own memory is read-only and may not be aligned.
    arrays = {path: table[path].chunk(0).values.to_numpy(False, writable=True) for path in table.column_names}
    return rebuild(json.loads(table.schema.metadata[b"outline"]), arrays)
