"""The columns that the decoder is given, and how single cells become numbers and codes."""

import contextlib
import itertools
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
from scipy import sparse

from fmmd_spark.core.arrays import Array, scramble
from fmmd_spark.core.times import DAY, array_in_microseconds, in_microseconds, is_time
from fmmd_spark.inputs.fields import Content, is_missing
from fmmd_spark.inputs.text import parse_date, parse_number

_BOOLEANS = {"true": 1.0, "false": 0.0}


@dataclass(frozen=True)
class Encoded:
    """A column as its distinct cells, so that each is decoded once."""

    distinct: list[Any]
    positions: Array  # of each row's cell among those

    @staticmethod
    def of(column: "Array | Encoded") -> "Encoded":
        if isinstance(column, Encoded):
            return column
        cells = column.tolist()
        try:
            numbers = {cell: number for number, cell in enumerate(dict.fromkeys(cells))}
        except TypeError:  # they have no hash
            return Encoded(cells, np.arange(len(cells)))
        return Encoded(list(numbers), np.fromiter(map(numbers.__getitem__, cells), np.intp, len(cells)))

    @property
    def cells(self) -> list[Any]:
        return [self.distinct[position] for position in self.positions.tolist()]

    def map(self, function: Callable[[Any], Any]) -> list[Any]:
        results = list(map(function, self.distinct))
        return [results[position] for position in self.positions.tolist()]


@dataclass(frozen=True)
class Lists:
    """A column with a list in each cell. The items of row i are those from starts[i] up to starts[i + 1]."""

    starts: Array
    items: Array | Encoded
    is_null: Array  # for each row
    gaps: Array | None = None  # a mask of the items that are null, where those are numbers that cannot show it
    positions: Array | None = None  # of each item in its row, where the rows are sparse
    widths: Array | None = None  # of sparse rows with their zeros, where each row says its own

    @staticmethod
    def of(cells: Iterable[Any]) -> "Lists":
        """Make the column from Python's lists, sets and arrays. Any other cell is null."""
        rows = [cell if is_list(cell) else None for cell in cells]
        lengths = np.array([0 if row is None else len(row) for row in rows], np.int64)
        is_null = np.array([row is None for row in rows], bool)
        filled: list[Any] = list(itertools.compress(rows, lengths))
        if filled and all(type(row) is np.ndarray and row.ndim == 1 and row.dtype == filled[0].dtype for row in filled):
            items = np.concatenate(filled)
        else:
            items = np.fromiter(itertools.chain.from_iterable(filled), object, lengths.sum())
        return Lists(np.append(0, np.cumsum(lengths)), items, is_null)

    @staticmethod
    def of_rows(matrix: Array) -> "Lists":
        """Make the column from all cells of a dense matrix."""
        return Lists(np.arange(len(matrix) + 1) * matrix.shape[1], matrix.ravel(), np.zeros(len(matrix), bool))

    @staticmethod
    def of_matrix(matrix: Any) -> "Lists":
        """Make the column from the cells of a dense or a sparse matrix that are not 0."""
        rows = sparse.csr_matrix(matrix.astype(np.float32) if matrix.dtype == np.float16 else matrix)
        rows = rows if rows.has_canonical_format else rows.tocoo().tocsr()
        return Lists(rows.indptr, rows.data, np.zeros(rows.shape[0], bool), positions=rows.indices)

    @property
    def lengths(self) -> Array:
        return np.diff(self.starts)

    @property
    def rows_of_items(self) -> Array:
        return np.repeat(np.arange(len(self.is_null)), self.lengths)

    @property
    def positions_of_items(self) -> Array:
        return (
            np.arange(self.starts[-1]) - self.starts[self.rows_of_items] if self.positions is None else self.positions
        )

    def with_nulls(self) -> Array:
        """Give a new mask of the rows that are null, or have a gap."""
        mask = self.is_null.copy()
        if self.gaps is not None:
            mask[self.rows_of_items[self.gaps]] = True
        return mask

    def numbers(self) -> Array:
        """Give the items as numbers, in their own type if they have one."""
        is_numeric = isinstance(self.items, np.ndarray) and self.items.dtype.kind in "fiub"
        return np.asarray(self.items) if is_numeric else to_numbers(self.items)


Column = Array | Encoded | Lists


def is_list(cell: Any) -> bool:
    if isinstance(cell, np.ndarray):
        return cell.ndim > 0
    return hasattr(cell, "__len__") and hasattr(cell, "__iter__") and not isinstance(cell, str | bytes | Mapping)


def to_numbers(column: Array | Encoded, content: Content = Content.NUMBERS) -> Array:
    """Convert a column to float64, with NaN where there is no number. A column of dates gives microseconds."""
    if isinstance(column, np.ndarray):
        if column.dtype.kind in "mM":
            return array_in_microseconds(column) / (1 if content.is_dates else DAY)
        if column.dtype.kind in "fiub":
            return column.astype(np.float64)
        if column.dtype.kind == "O" and set(map(type, column)) <= {float, int, bool} and not content.is_dates:
            with contextlib.suppress(OverflowError):
                return column.astype(np.float64)
    encoded = Encoded.of(column)
    return np.array([to_number(cell, content) for cell in encoded.distinct], np.float64)[encoded.positions]


def to_row_numbers(column: Array | Encoded, content: Content) -> Array:
    """Convert a column that is no feature, such as a score. Its times count in days."""
    return to_numbers(column, content) / (DAY if content.is_dates else 1)


def to_number(cell: Any, content: Content = Content.NUMBERS) -> float:
    """Where times and numbers share a column, the numbers are days."""
    if isinstance(cell, str):
        if content is Content.BOOLEANS and cell.lower() in _BOOLEANS:
            return _BOOLEANS[cell.lower()]
        if not content.is_dates:
            return parse_number(cell)
        cell = parse_date(cell, content)
    try:
        if is_time(cell):
            return in_microseconds(cell) / (1 if content.is_dates else DAY)
        return np.nan if cell is np.ma.masked else float(cell) * (DAY if content.is_dates else 1)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def to_categories(column: Array | Encoded) -> Array:
    """Give each category a code of 52 bits, which a float64 holds exactly. 7, 7.0 and "7" are one category."""
    encoded = Encoded.of(column)
    is_gap = [not isinstance(cell, Hashable) or is_missing(cell) for cell in encoded.distinct]
    hashes = hash_texts([str(as_whole(cell)) for cell in encoded.distinct])
    return np.where(is_gap, np.nan, hashes >> np.uint64(12))[encoded.positions]


def as_whole(cell: Any) -> Any:
    """Convert a number that has no fraction to an int."""
    if isinstance(cell, float | Decimal | np.floating):
        return int(cell) if float(cell).is_integer() and cell == int(cell) else cell
    return int(cell) if isinstance(cell, int | np.integer | np.bool_) else cell


def hash_texts(texts: Sequence[str]) -> Array:
    """Give each text a hash of 64 bits, which is the same in every process and for every way to compose its letters."""
    encoded = [unicodedata.normalize("NFC", text).encode("utf-8", "surrogatepass") for text in texts]
    lengths = np.fromiter(map(len, encoded), np.int64, len(encoded))
    starts = np.append(0, np.cumsum(lengths))
    offsets = np.arange(starts[-1]) - np.repeat(starts[:-1], lengths)
    of_bytes = scramble((offsets + 1) * 256 + np.frombuffer(b"".join(encoded), np.uint8))
    return scramble(np.diff(np.append(np.uint64(0), np.cumsum(of_bytes))[starts]) + np.uint64(1))
