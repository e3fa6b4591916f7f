"""Arrays as a table."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from fmmd_spark.arrays import Array
from fmmd_spark.distance import WHOLE_ROW, Sparse, tiles
from fmmd_spark.errors import InputError, listing, raise_all, suggestion
from fmmd_spark.memory.values import Values, numbers_of
from fmmd_spark.passes import Batch, Kept, Merge, Scan
from fmmd_spark.passes.table import refuse_kept_and_excluded
from fmmd_spark.pipeline.options import ROW_NUMBERS, number_faults
from fmmd_spark.problem import canonical, check_label_count, is_whole, label_order
from fmmd_spark.rows import Rows
from fmmd_spark.tasks import in_turn


class ArrayTable:
    """Arrays as a table of one partition. A row's key is its index."""

    def __init__(
        self,
        given: Any,
        values: Values,
        labels: Any = None,
        keep: Sequence[Any] = (),
        numbers: Mapping[str, Array] | None = None,
        exclude: Sequence[Any] = (),
    ) -> None:
        self._given, self._values, self._names = given, values, getattr(given, "columns", None)
        count = values.rows.shape[0]
        self.width: int | None = 1 if isinstance(values.rows, Sparse) else values.rows.shape[1]
        self.text_features = values.text
        self.label_names = list(getattr(labels, "columns", [getattr(labels, "name", None)]))
        self.label_names *= self.label_names != [None]
        self.has_labels = labels is not None
        self._labels, self._labelled = _numbered(labels, count)
        self._numbers = numbers or {}
        for option, own in self._numbers.items():
            if len(own) != count:
                noun = ROW_NUMBERS[option].noun
                raise InputError(
                    f"There are {count:,} rows of points and {len(own):,} {noun}s. Give one {noun} per row."
                )
        for option, indices in (("keep", keep), ("exclude", exclude)):
            for index in indices:
                if not (is_whole(index) and index >= 0 and (index < count or option == "exclude")):
                    raise InputError(f"{option} holds {index!r}, which is not an index from 0 to {count - 1}.")
        self.keep, self.excludes = sorted(set(keep)), bool(len(exclude))
        self._is_excluded = np.zeros(count, bool)
        self._is_excluded[[index for index in exclude if index < count]] = True
        refuse_kept_and_excluded([index for index in self.keep if self._is_excluded[index]])

    def row_labels(self) -> list[Hashable]:
        return [self._labels[number] for number in self._labelled]

    def pieces(self) -> int:
        return 0

    def count(self, needed: bool) -> tuple[list[Hashable], Array]:
        return self._labels, np.bincount(self._labelled, minlength=len(self._labels))

    def run(self, scan: Scan, merge: Merge, extras: bool = True) -> list[Any]:
        return list(scan(self.batches()))

    def batches(self) -> Iterator[Batch]:
        rows, labelled = self._values.rows, self._labelled.copy()
        names = self._labels + [Kept(place, self._labels[labelled[row]]) for place, row in enumerate(self.keep)]
        labelled[self.keep] = len(self._labels) + np.arange(len(self.keep))
        for tile in tiles(len(labelled), rows.shape[1] // 4):
            values = rows[tile].toarray() if sparse.issparse(rows) else rows[tile]
            faults = {fault: mask[tile] for fault, mask in self._values.faults.items() if mask[tile].any()}
            keys, example = tile.start + np.arange(len(values)), partial(self._example, tile.start)
            columns = {option: numbers[tile] for option, numbers in self._numbers.items()}
            if self.excludes:
                columns["excluded"] = self._is_excluded[tile]
            batch = Rows(keys=keys, values=values, labels=labelled[tile], **columns)
            yield Batch(batch, self.width or 1, names, example, faults | number_faults(batch))

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        return in_turn(function, items)

    def feature_name(self, column: int) -> str:
        if column == WHOLE_ROW:
            return "vector"
        column = self._as_given(column)
        return str(column) if self._names is None or len(self._names) != self.width else repr(self._names[column])

    def check_kept(self, matches: Array) -> None:
        """An index names one row."""

    def _as_given(self, column: int) -> int:
        return 1 - column if self._values.turned else column

    def _example(self, start: int, row: int, column: int | str) -> str:
        given, row = self._given, start + row
        if isinstance(column, str) or sparse.issparse(given) or not hasattr(given, "__getitem__"):
            return f"row {row}"
        value = (given if isinstance(given, Sequence) else getattr(given, "iloc", None) or np.asanyarray(given))[row]
        if self._names is not None and len(self._names) == self.width and column != WHOLE_ROW:
            value = value.iloc[self._as_given(column)]
        return f"{value.tolist() if hasattr(value, 'tolist') else value!r:.100} in row {row}"


def split_labels(points: Any, labels: Any) -> tuple[Any, Any]:
    """Where `labels` names columns of a pandas frame: its other columns, and those."""
    if not (hasattr(points, "iloc") and points.ndim == 2 and isinstance(labels, str | list | tuple)):
        return points, labels
    names = [labels] if isinstance(labels, str) else list(labels)
    if not isinstance(labels, str) and len(names) == len(points):  # one label per row, unless they cannot be that
        if len(names) >= points.shape[1] or not all(isinstance(name, str) and name in points.columns for name in names):
            return points, labels
    elif len(names) >= points.shape[1] > 1 or not all(isinstance(name, str | int) for name in names):
        return points, labels
    raise_all(
        [
            f"labels names the column {name!r}, which is not among {listing(points.columns)}."
            + suggestion(name, points.columns)
            for name in names
            if name not in points.columns
        ]
    )
    return points.drop(columns=names), points[names] if names else None


def split_numbers(points: Any, given: Mapping[str, Any]) -> tuple[Any, dict[str, Array]]:
    """The features, and the rows' numbers by option. A column of a pandas frame that one names is no feature."""
    names = {option: own for option, own in given.items() if np.isscalar(own)}
    for option, name in names.items():
        if not (hasattr(points, "iloc") and points.ndim == 2):
            raise InputError(f"{option} must hold a number per row, or name a column of a pandas frame, not {name!r}.")
        if name not in points.columns:
            raise InputError(
                f"{option} names the column {name!r}, which is not among {listing(points.columns)}."
                + suggestion(name, points.columns)
            )
    numbers = {option: numbers_of(option, points[own] if option in names else own) for option, own in given.items()}
    return points.drop(columns=list(names.values())) if names else points, numbers


def _numbered(labels: Any, count: int) -> tuple[list[Hashable], Array]:
    """The distinct labels in order, and each row's position among them."""
    if labels is None:
        return [None], np.zeros(count, np.int64)
    if isinstance(labels, str) or not np.iterable(labels):
        raise InputError(f"labels must hold one label per row, or name columns of a pandas frame, not {labels!r}.")
    array = np.asanyarray(labels) if hasattr(labels, "shape") else None
    if array is not None and array.shape[1:] == (1,):
        array = array[:, 0]
    if array is None:
        items = list(labels)
    else:
        items = array.tolist() if array.ndim == 1 else list(zip(*array.T.tolist(), strict=True))
    if len(items) != count:
        raise InputError(f"There are {count:,} rows of points and {len(items):,} labels. Give one label per row.")
    try:
        try:
            distinct = dict.fromkeys(items)
        except TypeError:  # lists and sets
            distinct = dict.fromkeys(items := [canonical(item) for item in items])
        meanings = [canonical(item) for item in distinct]
        ordered = sorted(dict.fromkeys(meanings), key=label_order)
    except TypeError as error:
        raise InputError(f"A label must be a plain value, a tuple of them or a set of tags: {error}.") from None
    check_label_count(len(ordered))
    known = {label: number for number, label in enumerate(ordered)}
    numbers = {item: known[meaning] for item, meaning in zip(distinct, meanings, strict=True)}
    return ordered, np.fromiter(map(numbers.__getitem__, items), np.int64, count)
