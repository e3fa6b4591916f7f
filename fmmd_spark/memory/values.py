"""Points as people hold them, as values for the pipeline: numbers, mixed columns or sparse rows."""

import contextlib
import datetime
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from fmmd_spark.arrays import Array, category_code
from fmmd_spark.distance import Fault, Sparse
from fmmd_spark.errors import InputError, listing, prefixed
from fmmd_spark.pipeline.options import ROW_NUMBERS

_NARROW = 256  # a sparse matrix of up to this many columns is quicker dense, a batch at a time
_EPOCH = datetime.datetime(1970, 1, 1)


@dataclass
class Values:
    rows: Any  # an (n, d) array with NaN where there is no number, a narrow sparse matrix, or Sparse
    is_code: Array | None = None  # among mixed features, which are categories
    text: set[int] = field(default_factory=set)  # the features that hold words, where numbers are needed
    faults: dict[Fault, Array] = field(default_factory=dict)
    width: int | None = None  # the features, or the bits, that a row was given with; None for a set's members
    lists: str | None = None  # for sets, what their lists were read as
    turned: bool = False  # whether the longitude was given first
    cautions: list[str] = field(default_factory=list)  # where the reading was a guess

    def emptied(self) -> "Values":
        """How these were read, without holding on to them."""
        return replace(self, rows=self.rows[np.arange(0)], faults={})


def numbers_of(option: str, given: Any) -> Array:
    """For one of ROW_NUMBERS: as float64, with NaN where one is missing."""
    with prefixed(f"In {option}"):
        columns = _columns(given)
    if len(columns) != 1:
        raise InputError(f"{option} must hold one number per row, not {len(columns)}.")
    if _has_words(columns[0]):
        kind = ROW_NUMBERS[option]
        word = next(item for item in columns[0].tolist() if _has_words(np.array([item], object)))
        raise InputError(f"The {kind.noun} is text, for example {word!r}. {kind.advice}")
    return _numbers(columns[0])


def sparse_values(rows: sparse.csr_matrix, may_stay_sparse: bool, like: Values | None) -> Values:
    width = rows.shape[1]
    wide = isinstance(like.rows, Sparse) if like else may_stay_sparse and width > _NARROW
    return Values(Sparse.of(rows.indptr, rows.indices, rows.data) if wide else rows, width=width)


def _table(points: Any) -> Array:
    """A two-dimensional array of anything. A masked value is missing, and so is a row of another length."""
    try:
        values = np.asarray(points if hasattr(points, "shape") else np.asarray(points, object))
    except ValueError as error:
        raise InputError(f"points must have the shape (rows, features): {error}.") from None
    if values.ndim not in (1, 2) or (values.ndim == 2 and not values.shape[1]) or values.dtype.kind == "c":
        raise InputError(
            f"points must be real numbers in the shape (rows, features), not {type(points).__name__} of "
            f"{values.dtype} in the shape {values.shape}."
        )
    masks = np.ma.getmaskarray(points) if np.ma.is_masked(points) else None
    if isinstance(points, list | tuple) and values.ndim == 2 and any(np.ma.is_masked(row) for row in points):
        masks = np.array([np.ma.getmaskarray(row) for row in points])
    if masks is not None:
        values = (
            np.where(masks, np.nan, _days(values))
            if values.dtype.kind in "fiumM"
            else np.where(masks, np.array(None), values)
        )
    if values.dtype.kind == "O" and values.size and isinstance(values.flat[0], set | frozenset):
        raise InputError("The points are sets, and this metric takes numbers. Use metric='jaccard'.")
    if values.dtype.kind == "O" and values.shape[1:] in ((), (1,)) and any(map(_is_list, values.flat)):
        rows: list[Array] = [np.atleast_1d(np.ma.filled(np.ma.asarray(row, object), np.nan)) for row in values.flat]
        width = max(1, int(np.bincount([len(row) for row in rows]).argmax()))
        return np.array([row if row.shape == (width,) else [None] * width for row in rows], object)
    return values[:, None] if values.ndim == 1 else values


def _is_list(item: Any) -> bool:
    return isinstance(item, list | tuple) or (isinstance(item, np.ndarray) and item.ndim > 0)


def _columns(points: Any) -> list[Array]:
    """Each with a type of its own, where the input has that."""
    if hasattr(points, "iloc") and points.ndim == 2 and points.shape[1] > 1:
        return [np.asarray(points.iloc[:, column]) for column in range(points.shape[1])]
    return list(_table(points).T)


def dense_values(points: Any) -> Values:
    cells = np.asarray(points)[:, 0] if getattr(points, "shape", ())[1:] == (1,) and hasattr(points, "iloc") else points
    if str(getattr(cells, "dtype", None)) == "object" and cells.ndim == 1 and len(cells):
        # A column of embeddings is stacked as it is, without a Python object for each number.
        kinds = {(type(cell), getattr(cell, "shape", None)) for cell in cells}
        if len(kinds) == 1 and kinds.pop()[0] is np.ndarray:
            points = np.stack(list(cells))
    plain = not hasattr(points, "iloc") or points.ndim == 1 or len(set(map(str, points.dtypes))) < 2
    if plain and (table := _table(points)).dtype.kind in "fiub":
        return Values(table)
    columns = list(table.T) if plain else _columns(points)
    numbers = np.column_stack([_numbers(column) for column in columns])
    missing = np.isnan(numbers)
    text = {i for i, column in enumerate(columns) if any(isinstance(x, str) for x in column[missing[:, i]][:100])}
    return Values(numbers, text=text)


def _days(values: Array) -> Array:
    if values.dtype.kind == "M":
        values = values.astype("datetime64[us]") - np.datetime64(0, "us")
    return values / np.timedelta64(1, "D") if values.dtype.kind == "m" else values


def _numbers(column: Array) -> Array:
    if column.dtype.kind in "fiubmM":
        return _days(column).astype(np.float64)
    if column.dtype.kind == "O" and set(map(type, column)) <= {float, int, bool}:
        with contextlib.suppress(OverflowError):
            return column.astype(np.float64)
    return np.array([as_number(item) for item in column], np.float64)


def as_number(item: Any) -> float:
    try:
        if isinstance(item, np.datetime64 | np.timedelta64):
            return float(_days(np.asarray(item)))
        if isinstance(item, datetime.datetime):
            item = item - _EPOCH.replace(tzinfo=item.tzinfo and datetime.UTC)
        elif isinstance(item, datetime.date):
            item = item - _EPOCH.date()
        if isinstance(item, datetime.timedelta):
            return item / datetime.timedelta(days=1)
        return np.nan if item is np.ma.masked else float(item)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def is_missing(item: Any) -> bool:
    return item is None or item is np.ma.masked or type(item).__name__ == "NAType" or item != item


def mixed_values(points: Any, is_code: Array | None, categories: Sequence[Any]) -> Values:
    """Text is a category, and so are booleans and a pandas categorical."""
    columns = _columns(points)
    if is_code is None or len(is_code) != len(columns):
        kinds = list(points.dtypes) if hasattr(points, "columns") else [getattr(points, "dtype", None)] * len(columns)
        kinds += [None] * (len(columns) - len(kinds))
        pairs = zip(kinds, columns, strict=True)
        is_code = np.array([str(kind) == "category" or _has_words(c) or _are_booleans(c) for kind, c in pairs])
        names = list(getattr(points, "columns", range(len(columns))))
        if strays := [name for name in categories if name not in names]:
            raise InputError(f"categories names {listing(strays)}, and the features are {listing(names)}.")
        is_code[[names.index(name) for name in categories]] = True
    converted = [_codes(column) if code else _numbers(column) for column, code in zip(columns, is_code, strict=True)]
    return Values(np.column_stack(converted), is_code)


def _has_words(column: Array) -> bool:
    quantities = Real, Decimal, np.bool_, datetime.date, datetime.timedelta, np.datetime64, np.timedelta64
    return column.dtype.kind in "OUS" and any(
        isinstance(x, Hashable) and not (isinstance(x, quantities) or is_missing(x)) for x in column
    )


def _are_booleans(column: Array) -> bool:
    if column.dtype.kind != "O":
        return column.dtype.kind == "b"
    return all(isinstance(item, bool | np.bool_) or is_missing(item) for item in column)


def as_whole(item: Any) -> Any:
    """1.0 is the same member or category as 1."""
    return int(item) if isinstance(item, float) and item.is_integer() else item


def _codes(column: Array) -> Array:
    items = [item if isinstance(item, Hashable) and not is_missing(item) else None for item in column.tolist()]
    plain = {item: int(item) if isinstance(item, bool | np.bool_ | np.integer) else item for item in set(items)}
    codes = {item: np.nan if item is None else category_code(as_whole(own)) for item, own in plain.items()}
    return np.array([codes[item] for item in items], np.float64)
