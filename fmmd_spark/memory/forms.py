"""A run's points in the form that its metric needs; and further rows, to avoid or to assign, in the same form."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from fmmd_spark.arrays import Array
from fmmd_spark.distance import METRICS, Form, Sparse, longitude_first
from fmmd_spark.distance.places import is_geometry, unknown_order
from fmmd_spark.distance.written import VECTOR
from fmmd_spark.errors import InputError, listing
from fmmd_spark.memory.arrays import ArrayTable
from fmmd_spark.memory.sets import sets_of
from fmmd_spark.memory.values import Values, dense_values, mixed_values, sparse_values
from fmmd_spark.memory.written import kind_of, places_in, vectors_in
from fmmd_spark.pipeline.options import Options


def values_of(points: Any, options: Options, like: Values | None = None) -> Values:
    """`like` are those of the run, when these rows are to be measured against its picks."""
    if hasattr(type(points), "mapInArrow"):
        raise InputError("points must be in memory. For a Spark DataFrame use select().")
    metric = METRICS[options.metric]
    values = _READERS[metric.form](points, options, like)
    if like is None:
        return values
    # A sparse matrix often ends at its last column in use.
    open_ended = sparse.issparse(points) and isinstance(like.rows, Sparse)
    if None not in (values.width, like.width) and values.width != like.width and not open_ended:
        if values.rows.shape[0]:
            raise InputError(
                f"These rows have {values.width:,} {'bits' if metric.form is Form.SETS else 'features'}, and the "
                f"input's have {like.width:,}. Give points like the input's, one to a row, and not indices."
            )
        return like
    if isinstance(like.rows, Sparse) and not isinstance(values.rows, Sparse):
        return sparse_values(sparse.csr_matrix(values.rows), True, like)
    return values


def _numbers(points: Any, options: Options, like: Values | None) -> Values:
    if sparse.issparse(points):
        return sparse_values(sparse.csr_matrix(points), METRICS[options.metric].sparse is not None, like)
    vectors = vectors_in(points)
    values = dense_values(points if vectors is None else _as_column(vectors))
    return replace(values, width=values.rows.shape[1])


def _as_column(vectors: list[Any]) -> Array:
    column = np.empty(len(vectors), object)
    for row, vector in enumerate(vectors):  # an assignment of all would make vectors of one length a second axis
        column[row] = vector
    return column


def _places(points: Any, options: Options, like: Values | None) -> Values:
    """With the latitude first. Points whose names do not say are in the order of the run's."""
    names, places = list(getattr(points, "columns", [getattr(points, "name", None)])), places_in(points)
    values = _numbers(points if places is None else places, options, like)
    turned = places is not None or longitude_first(names)
    if len(names) == 1 and is_geometry(names[0]) and values.rows.shape[1] == 3:  # the third is a height
        values = replace(values, rows=values.rows[:, :2], width=2)
    if turned is None and like is None and any(isinstance(name, str) for name in names):
        values.cautions.append(unknown_order(names))
    if turned is None and like is not None:
        turned = like.turned
    if not turned:
        return values
    return replace(values, rows=values.rows[:, ::-1], text={1 - column for column in values.text}, turned=True)


def _mixed(points: Any, options: Options, like: Values | None) -> Values:
    if sparse.issparse(points) and not options.categories:
        return replace(_numbers(points, options, like), is_code=np.zeros(points.shape[1], bool))
    if like is None and not options.categories and kind_of(points) == VECTOR:
        raise InputError("The feature holds vectors, and metric='gower' takes columns. Use 'euclidean' or 'cosine'.")
    dense = points.toarray() if sparse.issparse(points) else points
    values = mixed_values(dense, like.is_code if like else None, options.categories)
    return replace(values, width=values.rows.shape[1])


def _sets(points: Any, options: Options, like: Values | None) -> Values:
    vectors = vectors_in(points, as_sets=True)
    return sets_of(points if vectors is None else vectors, options.lists, like)


_READERS = {Form.NUMBERS: _numbers, Form.PLACES: _places, Form.MIXED: _mixed, Form.SETS: _sets}


@dataclass(frozen=True)
class Points:
    """Rows of features. A pandas frame gives its columns by name, if it has all of the run's."""

    options: Options
    columns: list[Any] | None
    like: Values
    label_columns: Sequence[Any] = ()

    def __call__(self, data: Any, labels: Any = None) -> ArrayTable:
        if labels is None and self.label_columns and set(self.label_columns) <= set(getattr(data, "columns", [])):
            labels = data[list(self.label_columns)]
        if self.columns is not None and hasattr(data, "columns") and hasattr(data, "iloc"):
            missing = [name for name in self.columns if name not in data.columns]
            if missing:
                raise InputError(f"These rows lack the features {listing(missing)}. They have {listing(data.columns)}.")
            data = data if list(data.columns) == self.columns else data[self.columns]
        return ArrayTable(data, values_of(data, self.options, self.like), labels)


@dataclass(frozen=True)
class Positions:
    """Rows of a matrix of distances: indices, or the nodes of a graph."""

    labels: list[Hashable]  # of every row
    nodes: dict[Hashable, int] | None = None

    def __call__(self, data: Any, labels: Any = None) -> ArrayTable:
        count = len(self.labels)
        if self.nodes is not None:
            if not np.iterable(data):
                raise InputError(f"Nodes are given as a list, such as [{data!r}].")
            data = list(data)
            if missing := [node for node in data if not isinstance(node, Hashable) or node not in self.nodes]:
                raise InputError(f"The graph does not have {listing(missing)}.")
            data = np.array([self.nodes[node] for node in data], np.intp)
        rows = np.asarray(data, None if hasattr(data, "shape") or _are_numbers(data) else object)
        if rows.size and (rows.ndim != 1 or rows.dtype.kind not in "iu" or not 0 <= rows.min() <= rows.max() < count):
            raise InputError(f"With metric='precomputed', rows are given as indices from 0 to {count - 1}.")
        return ArrayTable(
            rows, Values(rows.reshape(-1, 1)), [self.labels[row] for row in rows.flat] if labels is None else labels
        )


def _are_numbers(data: Any) -> bool:
    return np.iterable(data) and all(map(np.isscalar, data))
