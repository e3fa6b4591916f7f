"""The one decoder: from the feature columns of any input to values, in the form that the metric needs."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fmmd_spark.core.arrays import Array, groups
from fmmd_spark.core.errors import listing
from fmmd_spark.core.times import DAY
from fmmd_spark.distance import WHOLE_ROW, Form, RowError, Sparse
from fmmd_spark.inputs.columns import Column, Encoded, Lists, to_categories, to_number, to_numbers
from fmmd_spark.inputs.fields import Content
from fmmd_spark.inputs.places import is_geometry, parse_point
from fmmd_spark.inputs.sets import SetFormat
from fmmd_spark.inputs.shingles import shingles_of
from fmmd_spark.inputs.text import parse_bits, parse_bytes, parse_exactly, parse_vector


class Decoded(NamedTuple):
    """The rows of a batch that have one number of features."""

    rows: Array | slice  # in the batch
    width: int  # 0 for rows that are null, and 1 for sparse ones
    values: Any
    errors: dict[RowError, Array]  # masks of the rows that are known to be invalid


@dataclass(frozen=True)
class Decoder:
    """`decoder_for` makes one. It holds no data, so it can be sent to the workers."""

    form: Form
    names: list[Any]  # of the feature columns
    contents: list[Content]  # of each
    text_columns: frozenset[int] = frozenset()  # the positions of those that hold text, or lists of it
    length: int | None = None  # the features or bits in a row, where that is known before any is read
    is_sparse: bool = False  # whether its numbers stay sparse
    is_reversed: bool = False  # whether the longitude is given first
    sets: SetFormat | None = None
    to_run_units: Array | None = (
        None  # factors, for other rows that have numbers where the run has times, or vice versa
    )
    warnings: tuple[str, ...] = ()  # where it has had to guess

    @property
    def width(self) -> int | None:
        """The width of a batch; None where only the rows can tell."""
        return 1 if self.is_sparse or self.form is Form.SETS else self.length

    @property
    def is_code(self) -> Array | None:
        """A mask of the mixed features that are only equal or not; None for any other form."""
        if self.form is not Form.MIXED:
            return None
        return np.array([content in (Content.WORDS, Content.CODES, Content.BOOLEANS) for content in self.contents])

    @property
    def has_times(self) -> bool:
        return self.form in (Form.NUMBERS, Form.MIXED) and any(content.is_dates for content in self.contents)

    @property
    def units(self) -> Array:
        """For each column, how many of its values make one of the user's units: for a time, a day."""
        return np.array([DAY if content.is_dates else 1.0 for content in self.contents])

    @property
    def text_features(self) -> set[int]:
        """The features whose text is read as numbers."""
        if self.form is Form.MIXED or self.contents[0].is_several:
            return set()
        return set(map(self.column_of, self.text_columns))

    def column_of(self, feature: int) -> int:
        """Convert between a feature's position among the values and its position as it was given."""
        return 1 - feature if self.is_reversed and feature in (0, 1) else feature

    def feature_name(self, feature: int) -> str:
        """Say what to call a feature, or with WHOLE_ROW all of them."""
        if feature == WHOLE_ROW:
            return listing(self.names, 4) if isinstance(self.names[0], str) else "vector"
        if self.contents[0].is_several:
            return f"{self.feature_name(WHOLE_ROW)}[{self.column_of(feature)}]"
        return repr(self.names[self.column_of(feature)])

    def is_plain(self, column: int) -> bool:
        """Tell whether a column is plain numbers, which its source may convert itself and pack with the others."""
        content = self.contents[column]
        if content in (Content.WORDS, Content.CODES):
            return self.form is not Form.MIXED
        if content in (Content.POINTS, Content.BYTES):
            return False
        return content is Content.NUMBERS or column not in self.text_columns

    def decode(self, packed: Any, cells: Mapping[int, Column]) -> Iterator[Decoded]:
        """Decode a batch of rows.

        packed: the numbers that the source has converted, as a dense or a sparse matrix or as `Lists`; or None.
        cells: the other columns, by their positions. Where those lie, `packed` may hold anything.
        """
        table = self._join(packed, cells) if cells else packed
        if self.sets is not None:
            if self.sets.is_by_position and isinstance(table, np.ndarray):  # whose zeros count too
                table = Lists.of_rows(table)
            yield Decoded(slice(None), 1, *self.sets.decode(_as_lists(table)))
        elif self.is_sparse:
            yield self._decode_sparse(_as_lists(table))
        else:
            for rows, values, gaps in _dense_parts(table):
                if self.to_run_units is not None and len(self.to_run_units) == values.shape[1]:
                    values = values * self.to_run_units
                ordered = self._in_order(values)
                yield Decoded(rows, ordered.shape[1], ordered, self._errors(gaps))

    def _decode_sparse(self, rows: Lists) -> Decoded:
        is_invalid = rows.with_nulls()
        if (widths := rows.lengths if rows.positions is None else rows.widths) is not None:
            is_invalid |= widths != self.length
        error = RowError(WHOLE_ROW, f"null or not of the usual length {self.length}")
        values = Sparse.of(rows.starts, rows.positions_of_items, rows.numbers())
        return Decoded(slice(None), 1, values, {error: is_invalid} if is_invalid.any() else {})

    def _join(self, packed: Any, cells: Mapping[int, Column]) -> Array | Lists:
        """Make one table of the packed numbers and of the cells."""
        if self.contents[0].is_several:
            return self._split_cells(cells[0])
        columns = {position: self._convert(position, column) for position, column in cells.items()}
        if packed is None:
            return np.column_stack([columns[position] for position in range(len(self.names))])
        ((_, values, gaps),) = _dense_parts(packed)
        table = values.astype(np.float64) if gaps is None else np.where(gaps, np.nan, values)
        for position, column in columns.items():
            table[:, position] = column
        return table

    def _convert(self, position: int, column: Any) -> Array:
        content = self.contents[position]
        if self.form is Form.MIXED and content in (Content.WORDS, Content.CODES):
            return to_categories(column)
        return to_numbers(column, content)

    def _split_cells(self, column: Any) -> Array | Lists:
        if isinstance(column, Lists):
            return column
        if self.contents[0] is Content.LISTS:
            return Lists.of(column)
        if self.contents[0] is Content.TEXTS:
            return shingles_of(Encoded.of(column).cells)
        if self.contents[0] is Content.POINTS:
            encoded = Encoded.of(column)
            points = [list(map(to_number, parse_point(cell))) for cell in encoded.distinct]
            return np.array(points)[encoded.positions]
        return Lists.of(Encoded.of(column).map(parser_of(self.contents[0], self.form)))

    def _in_order(self, values: Array) -> Array:
        """Put the latitude first."""
        if not self.is_reversed:
            return values
        has_height = len(self.names) == 1 and is_geometry(self.names[0])
        return (values[:, :2] if has_height else values)[:, ::-1]

    def _errors(self, gaps: Array | None) -> dict[RowError, Array]:
        if gaps is None:
            return {}
        gaps = self._in_order(gaps)
        return {RowError(int(feature)): gaps[:, feature] for feature in np.flatnonzero(gaps.any(axis=0))}


def parser_of(content: Content, form: Form) -> Any:
    """Give the function from a text to its list. A set's members may be too large for a float."""
    if content is Content.BITS_TEXT:
        return parse_bits
    if content is Content.BYTES:
        return parse_bytes
    return partial(parse_vector, parse_item=parse_exactly) if form is Form.SETS else parse_vector


def _as_lists(table: Any) -> Lists:
    return table if isinstance(table, Lists) else Lists.of_matrix(table)


def _dense_parts(table: Any) -> Sequence[tuple[Array | slice, Array, Array | None]]:
    """Split a table by the length of its rows. Each part has its positions, its values, and a mask of any nulls."""
    if not isinstance(table, Lists):
        return [(slice(None), table.toarray() if sparse.issparse(table) else table, None)]
    lengths = table.lengths
    numbers = table.numbers()
    gaps = table.gaps
    if lengths.min() == lengths.max():
        shape = len(lengths), lengths[0]
        return [(slice(None), numbers.reshape(shape), None if gaps is None else gaps.reshape(shape))]
    parts = []
    for rows in groups(lengths):
        items = table.starts[rows, None] + np.arange(lengths[rows[0]])
        parts.append((rows, numbers[items], None if gaps is None else gaps[items]))
    return parts
