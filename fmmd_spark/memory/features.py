"""Points as people hold them in memory, as fields and columns for the decoder."""

import itertools
from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.errors import InputError, prefix_errors
from fmmd_spark.distance import Form
from fmmd_spark.inputs.columns import is_list, to_row_numbers
from fmmd_spark.inputs.fields import SAMPLE_ROWS, Content, Field, Kind, Layout, kind_of
from fmmd_spark.inputs.frames import with_bit_rows
from fmmd_spark.inputs.inference import content_of_number
from fmmd_spark.pipeline.options import ROW_NUMBERS

_KINDS = {"b": Kind.BOOLEAN, "i": Kind.INTEGER, "u": Kind.INTEGER, "f": Kind.NUMBER, "m": Kind.TIME, "M": Kind.TIME}


@dataclass(frozen=True)
class ArrayFeatures:
    fields: list[Field]
    count: int  # of the rows
    row_size: int  # the values in a row, on average
    matrix: Any = None  # dense or sparse, if the points are all plain numbers
    columns: list[Array] | None = None  # or else these

    def batch(self, rows: slice) -> tuple[Any, dict[int, Array]]:
        """Give some rows as the decoder takes them."""
        if self.columns is None:
            return self.matrix[rows], {}
        return None, {position: column[rows] for position, column in enumerate(self.columns)}


def features_of(points: Any, form: Form, are_members: bool = False) -> ArrayFeatures:
    """are_members: whether the user has said that each row lists the members of a set."""
    if hasattr(type(points), "mapInArrow"):
        raise InputError("points must be in memory. For a Spark DataFrame use select().")
    if sparse.issparse(points) and form is not Form.MIXED:
        return _sparse_rows(sparse.csr_matrix(points))
    points = points.toarray() if sparse.issparse(points) else points
    points = with_bit_rows(list(points) if isinstance(points, Iterator) else points)
    if form is Form.SETS and _has_one_list_per_row(points, are_members):
        return _one_list_per_row(np.fromiter(np.asarray(points) if hasattr(points, "shape") else points, object), 0)
    is_frame = hasattr(points, "iloc") and points.ndim == 2
    if is_frame and points.shape[1] > 1 and len(set(map(str, points.dtypes))) > 1:
        columns = [np.asarray(points.iloc[:, position]) for position in range(points.shape[1])]
        return _by_column(points, list(points.columns), columns, form)

    table = _as_table(points)
    names = list(points.columns) if is_frame else list(range(table.shape[1]))
    if table.shape[1] == 1 and isinstance(getattr(points, "name", None), str):
        names = [points.name]
    if table.dtype == object and table.shape[1] == 1 and any(map(is_list, table[:SAMPLE_ROWS, 0])):
        return _one_list_per_row(table[:, 0], names[0])
    if table.dtype.kind in "fiub" and form is not Form.MIXED:
        kind = _KINDS[table.dtype.kind]
        fields = [Field(name, kind, str(table.dtype), list) for name in names]
        return ArrayFeatures(fields, len(table), len(fields), table)
    return _by_column(points, names, list(table.T), form)


def numbers_of(option: str, given: Any) -> Array:
    """Convert what was given for an option in ROW_NUMBERS to float64, with NaN where a number is missing."""
    with prefix_errors(f"In {option}"):
        table = _as_table(given)
    if table.shape[1] != 1:
        raise InputError(f"{option} must hold one number per row, not {table.shape[1]}.")
    number = ROW_NUMBERS[option]
    field = _field(getattr(given, "name", None), table[:, 0], None, Form.NUMBERS)
    return to_row_numbers(table[:, 0], content_of_number(field, number.noun, number.advice))


def _sparse_rows(matrix: sparse.csr_matrix) -> ArrayFeatures:
    count, length = matrix.shape
    field = Field(0, Kind.NUMBER, "a sparse matrix", list, Layout.SPARSE, length=length)
    return ArrayFeatures([field], count, matrix.nnz // max(count, 1) + 1, matrix)


def _has_one_list_per_row(points: Any, are_members: bool) -> bool:
    """Tell whether sets are given row by row, and not as a table with a column for each position."""
    if not np.iterable(points) or isinstance(points, str | bytes | Mapping | Set) or getattr(points, "ndim", 1) > 2:
        raise InputError(f"This metric takes a set, a list or a row of bits for each row, not {points!r:.100}.")
    if not hasattr(points, "shape"):
        return not any(map(np.isscalar, itertools.islice(points, 1)))
    cells = np.asarray(points)
    return cells.ndim == 2 and cells.shape[1] > 1 and (are_members or cells.dtype.kind in "US")


def _one_list_per_row(cells: Array, name: Any) -> ArrayFeatures:
    sample = [cell for cell in cells[:SAMPLE_ROWS] if is_list(cell)]
    lengths = np.array([len(cell) if is_list(cell) else 0 for cell in cells], np.int64)
    layout = Layout.SET if any(isinstance(cell, Set) for cell in sample) else Layout.LIST
    kind = kind_of([item for cell in sample for item in (cell[:1] if _is_typed(cell) else cell)])
    usual = int(np.bincount(lengths[lengths > 0]).argmax()) if lengths.any() else None
    field = Field(name, kind, f"a list of {kind.name.lower()}", partial(list, sample), layout, length=usual)
    return ArrayFeatures([field], len(cells), int(lengths.sum()) // max(len(cells), 1), columns=[cells])


def _is_typed(cell: Any) -> bool:
    return type(cell) is np.ndarray and cell.dtype != object


def _by_column(points: Any, names: list[Any], columns: list[Array], form: Form) -> ArrayFeatures:
    types = list(points.dtypes) if hasattr(points, "columns") and hasattr(points, "iloc") else []
    types = types or [getattr(points, "dtype", None)] * len(columns)
    fields = [_field(*given, form) for given in zip(names, columns, types, strict=True)]
    return ArrayFeatures(fields, len(columns[0]), len(columns), columns=columns)


def _field(name: Any, column: Array, given_type: Any, form: Form) -> Field:
    kind = _KINDS.get(column.dtype.kind) or kind_of(column)
    first = column[: SAMPLE_ROWS if kind is Kind.TEXT else 0]
    if form is Form.PLACES and any(isinstance(x, bytes | Mapping) or hasattr(x, "__geo_interface__") for x in first):
        kind = Kind.POINT
    layout = Layout.LIST if any(isinstance(cell, list | np.ndarray) for cell in first) else Layout.SCALAR
    content = Content.CODES if str(given_type) == "category" and kind is not Kind.TEXT else None
    return Field(name, kind, kind.name.lower(), column[:SAMPLE_ROWS].tolist, layout, content)


def _as_table(points: Any) -> Array:
    """Make a two-dimensional array of anything. A masked value is missing. Rows of differing lengths are one column."""
    try:
        values = np.asarray(points, None if hasattr(points, "shape") else object)
    except ValueError as error:
        raise InputError(f"points must have the shape (rows, features): {error}.") from None
    if values.ndim not in (1, 2) or (values.ndim == 2 and not values.shape[1]) or values.dtype.kind == "c":
        raise InputError(
            f"points must be real numbers in the shape (rows, features), not {type(points).__name__} of "
            f"{values.dtype} in the shape {values.shape}."
        )
    if values.dtype.kind == "S":
        values = np.char.decode(values, "latin-1")
    masks = np.ma.getmaskarray(points) if np.ma.is_masked(points) else None
    if isinstance(points, list | tuple) and values.ndim == 2 and any(map(np.ma.is_masked, points)):
        masks = np.array([np.ma.getmaskarray(row) for row in points])
    if masks is not None and values.dtype.kind in "fiumM":
        values = np.where(masks, np.array("NaT", values.dtype) if values.dtype.kind in "mM" else np.nan, values)
    elif masks is not None:
        values = np.where(masks, np.array(None), values)
    return values[:, None] if values.ndim == 1 else values
