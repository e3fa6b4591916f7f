"""Distances given as a matrix."""

from typing import Any

import numpy as np
from scipy.sparse import issparse
from scipy.spatial.distance import is_valid_y, squareform

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.errors import InputError
from fmmd_spark.distance import Precomputed, Space

_CLOSEST = 200  # pairs, whose triangles are tested
_OTHER_ORDER = (
    "These distances were read in the order of SciPy's pdist, and so break the triangle inequality. In RDKit's order, "
    "the lower triangle row by row, they keep it. If that is their order, pass a square matrix: "
    "m = np.zeros((n, n)); m[np.tril_indices(n, -1)] = distances; m += m.T. If not, pass squareform(distances)."
)


class Lookup(Space):
    """An (n, n) matrix of distances. An infinite one, as between two components of a graph, is allowed."""

    flat = False

    def __init__(self, distances: Any) -> None:
        matrix = _checked(distances)
        self.cautions = [_OTHER_ORDER] * (np.ndim(distances) == 1 and _is_by_rows(matrix))
        finite = np.isfinite(matrix)
        # The solver needs numbers. Any above every real distance ranks the same and keeps a metric one.
        self._infinity = 2 * float(np.max(matrix, where=finite, initial=0.0)) or 1.0
        matrix[~finite] = self._infinity
        self.count = len(matrix)
        super().__init__(Precomputed(matrix))

    def threshold(self, distance: float) -> float:
        return min(distance, self._infinity)

    def distances(self, a: Array, b: Array) -> Array:
        return self.in_user_unit(super().distances(a, b))

    def in_user_unit(self, distances: Array) -> Array:
        return np.where(distances < self._infinity, distances, np.inf)

    def ceiling(self, bound: float, k: int) -> float:
        return bound if bound < self._infinity else np.inf


def _checked(distances: Any) -> Array:
    if issparse(distances):
        raise InputError(
            "metric='precomputed' needs every distance, and a sparse matrix leaves some out. Make it dense."
        )
    try:
        matrix = np.ma.filled(np.ma.asarray(distances, np.float64), np.nan)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"metric='precomputed' takes a dense square matrix of numbers: {error}.") from None
    if matrix.ndim == 1 and len(matrix) and is_valid_y(matrix):
        matrix = squareform(matrix, checks=False)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            "metric='precomputed' takes a square matrix of distances, or the n (n - 1) / 2 of SciPy's pdist, "
            f"not the shape {matrix.shape}."
        )
    # Matrices computed in floating point are off in the last digits: of their entries, or as in 1 - cosine, of 1.
    largest = float(np.max(matrix, where=np.isfinite(matrix), initial=0.0))
    given = np.asarray(distances).dtype
    precision = max(float(np.finfo(given).eps) if given.kind == "f" else 0, float(np.finfo(np.float32).eps))
    rounding = min(16 * precision * max(largest, 1), largest / 100)
    with np.errstate(invalid="ignore"):
        faults = {
            "negative or NaN": ~(matrix >= -rounding),
            "different from its mirror image": np.abs(matrix - matrix.T) > rounding,
            "on the diagonal and not 0 (are these similarities?)": np.diag(matrix.diagonal() > rounding),
        }
    for fault, mask in faults.items():
        if mask.any():
            row, column = divmod(int(mask.argmax()), len(matrix))
            raise InputError(
                f"The distance at [{row}, {column}] is {matrix[row, column]}, which is {fault}. Distances must be "
                "non-negative, symmetric and 0 on the diagonal."
            )
    matrix = np.minimum(matrix, matrix.T)
    np.fill_diagonal(matrix, 0)
    return np.maximum(matrix, 0, out=matrix)


def _is_by_rows(matrix: Array) -> bool:
    """Whether the same numbers are far nearer to a metric as a lower triangle. Rounded, they may not quite be one."""
    condensed = squareform(matrix, checks=False)
    if not np.isfinite(condensed).all() or (excess := _excess(matrix)) <= 1e-6 * condensed.max():
        return False
    other = np.zeros_like(matrix)
    other[np.tri(len(matrix), k=-1, dtype=bool)] = condensed
    return _excess(other + other.T) < excess / 20


def _excess(matrix: Array) -> float:
    """The most by which a side of a triangle exceeds the other two. That shows best where one of them is short."""
    nearest = (matrix + np.diag(np.full(len(matrix), np.inf))).argmin(axis=1)
    rows = np.argsort(matrix[np.arange(len(matrix)), nearest], kind="stable")[:_CLOSEST]
    return float((np.abs(matrix[rows] - matrix[nearest[rows]]).max(axis=1) - matrix[rows, nearest[rows]]).max())
