"""In a worker: a stream of rows that is sorted by group, as one Table for each group."""

import itertools
import os
import pickle
import tempfile
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, Any

import numpy as np
import pyarrow as pa

from fmmd_spark.core.arrays import Array, firsts
from fmmd_spark.core.engine import LocalDataset, in_turn
from fmmd_spark.dataframe.unpack import Unpack
from fmmd_spark.distance import WHOLE_ROW
from fmmd_spark.problem import label_order
from fmmd_spark.scan import Batch, Merge, Scan
from fmmd_spark.scan.table import label_in
from fmmd_spark.spark.arrow_rows import Batches

_HELD_BYTES = 2**26  # of a group; the rest waits on the worker's disk, as some objectives read it again
_PIECE = 2_000  # rows. A group is cut at multiples of this, so that no sum depends on where Spark's batches end


@dataclass(frozen=True)
class StreamLayout:
    """Beside what `unpack` needs, the stream has `place`, a row's position in its group, and the columns in `output`.

    Each source of rows to avoid has its columns in a struct, which is null in all other rows.
    """

    unpack: Unpack
    unpack_avoid: dict[str, tuple[str, Unpack]]  # by each source's name: its struct, and how to read that
    output: list[str]
    feature_names: dict[int, str]  # by position, and for WHOLE_ROW; an array's have only the latter
    text_features: set[int]
    label_names: list[Any]
    width: int | None


class GroupTable:
    """A row's key is its position in the group."""

    def __init__(self, layout: StreamLayout) -> None:
        self.keep: list[Any] = []  # most of the ids belong to other groups
        self.width = layout.width
        self.text_features = layout.text_features
        self.label_names = layout.label_names
        self.rows = 0
        self._layout = layout
        self._numbers = dict[Hashable, int]()
        self.excludes = layout.unpack.excluded is not None
        self._held: list[tuple[list[Batch], pa.RecordBatch]] = []
        self._bytes = 0.0
        self._file: IO[bytes] | None = None
        self._sizes: Counter[Hashable] = Counter()

    def add(self, parts: list[Batch], output: pa.RecordBatch, row_bytes: float) -> None:
        """parts: the same rows as `output`, with their positions in it as keys."""
        piece = [self._renumber(part) for part in parts], output
        self.rows = self.rows + output.num_rows
        self._bytes = self._bytes + row_bytes * output.num_rows
        if self._bytes <= _HELD_BYTES:
            self._held.append(piece)
        else:
            self._file = self._file or tempfile.TemporaryFile(dir=_local_folder())  # noqa: SIM115 (goes with self)
            pickle.dump(piece, self._file, 5)

    def _renumber(self, part: Batch) -> Batch:
        """The group knows only its own labels, in the order in which they appear in it."""
        rows = part.rows
        sizes = np.bincount(rows.labels)
        numbers = np.zeros(len(part.names), np.intp)
        for label in rows.labels[firsts(rows.labels)].tolist():
            name = part.names[label]
            numbers[label] = self._numbers.setdefault(name, len(self._numbers))
            self._sizes[label_in(name)] += int(sizes[label])
        return replace(part, rows=rows.assign(labels=numbers[rows.labels], keys=rows.keys + self.rows), names=[])

    def _pieces(self) -> Iterator[tuple[list[Batch], pa.RecordBatch]]:
        yield from self._held
        if self._file is not None:
            end = self._file.seek(0, 2)
            self._file.seek(0)
            while self._file.tell() < end:
                yield pickle.load(self._file)

    def take(self, keys: Array) -> pa.Table:
        """The output columns of these rows."""
        order, start, found = np.argsort(keys), 0, []
        for _, output in self._pieces():
            if output.num_rows == self.rows:
                return pa.Table.from_batches([output.take(keys)])
            first, end = np.searchsorted(keys[order], [start, start + output.num_rows])
            found.append(output.take(keys[order[first:end]] - start))
            start += output.num_rows
        return pa.Table.from_batches(found).take(np.argsort(order))

    def partitions(self) -> int:
        return 1

    def count(self, needed: bool) -> tuple[list[Hashable], Array] | None:
        labels = sorted(self._sizes, key=label_order)
        return (labels, np.array([self._sizes[label] for label in labels], np.int64)) if needed else None

    def run(self, scan: Scan, merge: Merge, extras: bool = True) -> list[Any]:
        names = list(self._numbers)
        return list(scan(replace(part, names=names) for parts, _ in self._pieces() for part in parts))

    def dataset(self, scan: Scan) -> LocalDataset:
        return LocalDataset(self.run(scan, iter))

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        return in_turn(function, items)

    def feature_name(self, column: int) -> str:
        names = self._layout.feature_names
        return names.get(column, f"{names[WHOLE_ROW]}[{column}]")

    def check_kept(self, matches: Array) -> None:
        """The driver has looked for the ids."""


def _local_folder() -> str | None:
    """Give a folder of Spark's, which it removes even if it kills the worker."""
    folder = os.environ.get("SPARK_LOCAL_DIRS", "").split(",")[0]
    return folder if os.access(folder, os.W_OK) else None


Pieces = dict[int, tuple[list[Batch], pa.RecordBatch]]  # by their numbers: the rows, and their output columns
GroupTables = tuple[GroupTable, dict[str, GroupTable]]  # a group's rows of the input, and of each source to avoid


def group_tables(layout: StreamLayout, batches: Batches) -> Iterator[GroupTables]:
    """Yield the tables of each group that has rows of the input."""
    tables: list[GroupTable] = []
    for batch in _in_whole_pieces(batches):
        places = batch["place"].to_numpy()
        is_start = places % _PIECE == 0
        kinds = _by_source(layout, batch, np.cumsum(is_start) - 1)
        row_bytes = batch.nbytes / max(batch.num_rows, 1)
        for number, place in enumerate(places[is_start].tolist()):
            if not place:
                yield from _finish(layout, tables)
                tables = [GroupTable(layout) for _ in kinds]
            for table, pieces in zip(tables, kinds, strict=True):
                if number in pieces:
                    table.add(*pieces[number], row_bytes)
    yield from _finish(layout, tables)


def _by_source(layout: StreamLayout, batch: pa.RecordBatch, numbers: Array) -> list[Pieces]:
    """Unpack the input's rows, and then those of each source to avoid. numbers: of each row's piece."""
    avoided, is_input = [], np.ones(batch.num_rows, bool)
    for struct, unpack in layout.unpack_avoid.values():
        is_its = batch[struct].is_valid().to_numpy(zero_copy_only=False)
        rows = pa.RecordBatch.from_struct_array(batch[struct].filter(pa.array(is_its)))
        avoided.append(_by_piece(unpack, rows, numbers[is_its], rows.schema.names[:1]))
        is_input &= ~is_its
    of_input = batch if is_input.all() else batch.filter(pa.array(is_input))
    return [_by_piece(layout.unpack, of_input, numbers[is_input], layout.output), *avoided]


def _in_whole_pieces(batches: Batches) -> Batches:
    held: list[pa.RecordBatch] = []
    for batch in batches:
        starts = np.flatnonzero(batch["place"].to_numpy() % _PIECE == 0)
        if len(starts):
            yield from _join([*held, batch.slice(0, starts[-1])])
            held, batch = [], batch.slice(starts[-1])
        held.append(batch)
    yield from _join(held)


def _join(batches: list[pa.RecordBatch]) -> Batches:
    if sum(batch.num_rows for batch in batches):
        columns = [pa.concat_arrays(parts) for parts in zip(*(batch.columns for batch in batches), strict=True)]
        yield pa.RecordBatch.from_arrays(columns, schema=batches[0].schema)


def _finish(layout: StreamLayout, tables: list[GroupTable]) -> list[GroupTables]:
    if not (tables and tables[0].rows):
        return []
    return [
        (tables[0], {name: table for name, table in zip(layout.unpack_avoid, tables[1:], strict=True) if table.rows})
    ]


def _by_piece(unpack: Unpack, batch: pa.RecordBatch, numbers: Array, columns: list[str]) -> Pieces:
    """Arrow's batch is unpacked whole, as that costs more than a small group's picks do."""
    output = pa.RecordBatch.from_arrays([batch[name] for name in columns], columns)
    starts = {int(numbers[first]): (first, end) for first, end in _runs(numbers)}
    pieces = {number: (list[Batch](), output.slice(first, end - first)) for number, (first, end) in starts.items()}
    for part in unpack(iter([batch]), whole=True):
        positions = part.rows.keys % 2**32
        for first, end in _runs(piece_numbers := numbers[positions]):
            number = int(piece_numbers[first])
            pieces[number][0].append(_slice(part, slice(first, end), positions[first:end] - starts[number][0]))
    return pieces


def _runs(ascending: Array) -> Iterator[tuple[int, int]]:
    return itertools.pairwise([*np.flatnonzero(np.diff(ascending, prepend=-1)).tolist(), len(ascending)])


def _slice(part: Batch, rows: slice, keys: Array) -> Batch:
    errors = {error: mask[rows] for error, mask in part.errors.items() if mask[rows].any()}
    example = partial(_example, part.example, rows.start)
    return Batch(part.rows[rows].assign(keys=keys), part.width, part.names, example, errors)


def _example(example: Callable[[int, int | str], str], first: int, row: int, feature: int | str) -> str:
    return example(first + row, feature)
