"""Coverage within one cell, on all of its pairs: greedy facility location, and then swaps.

Rows have `points`, `labels`, `weights` and `clearance`. Those whose `scores` are negative cannot be picked. Distances
are in the solver's unit.
"""

import numpy as np
from scipy import sparse

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.rows import Rows
from fmmd_spark.distance import Metric
from fmmd_spark.problem import Limits
from fmmd_spark.solver.search.medoids import Links, Medoids

_NEAR = 4  # picks that a row is linked to
_SWEEPS = 3
_AT_ONCE = 64  # rows of the matrix, which then stay in the cache


def _distances(metric: Metric, rows: Rows) -> tuple[Array, Array]:
    """Give all distances, and what each row's counts as while no pick is nearer."""
    distances = metric.rough().cross(rows.points, rows.points)
    return distances, np.minimum(rows.clearance, 2 * distances.max() or 1.0)


def greedy_gains(metric: Metric, rows: Rows, most: int) -> Array:
    """Pick up to so many rows in turn, each time the one that lowers the cost most, and give what each gained.

    The gains fall, so the best j rows of the cell are its j highest. A first pick that rows depend on gains infinitely.
    The other rows get what they would gain next, or -1 if they cannot be picked.
    """
    distances, costs = _distances(metric, rows)
    gains = _saved(distances, rows.weights, np.arange(len(rows)), np.zeros(len(rows)), costs)
    gains[rows.scores < 0] = -np.inf
    order = np.empty(min(most, int(np.count_nonzero(rows.scores >= 0))), np.intp)
    gained = np.empty(len(order))
    for turn in range(len(order)):
        pick = order[turn] = gains.argmax()
        gained[turn], gains[pick] = gains[pick], -np.inf
        nearer = np.flatnonzero(distances[pick] < costs)
        gains -= _saved(distances, rows.weights, nearer, distances[pick], costs)
        costs[nearer] = distances[pick, nearer]
    if (np.isinf(rows.clearance) & (rows.weights > 0)).any():
        gained[:1] = np.inf
    by_row = np.where(gains > -np.inf, gains.clip(0, gained.min(initial=np.inf).clip(0)), -1)
    by_row[order] = np.minimum.accumulate(gained).clip(0)  # as rounding may have it otherwise
    return by_row


def _saved(distances: Array, weights: Array, rows: Array, least: Array, most: Array) -> Array:
    """Give what each candidate would save these rows, counting only the part between two costs for each."""
    saved = np.zeros(len(distances))
    for start in range(0, len(rows), _AT_ONCE):
        some = rows[start : start + _AT_ONCE]
        part = np.maximum(distances[some], least[some, None])
        np.minimum(part, most[some, None], out=part)
        np.subtract(most[some, None], part, out=part)
        saved += np.einsum("i,ij->j", weights[some], part)
    return saved


def swap_picks(metric: Metric, rows: Rows, picks: Array) -> Array:
    """Swap picks for other rows of their labels, while that lowers the cost."""
    distances, alone = _distances(metric, rows)
    to_picks = np.minimum(np.sort(distances[:, picks], axis=1)[:, :_NEAR], alone[:, None])
    second = to_picks[:, 1] if len(picks) > 1 else alone
    is_linked = distances < second  # a row has no use for a third choice
    is_linked[picks] = distances[picks] <= (to_picks[:, -1] if len(picks) > 1 else alone)
    is_linked[rows.scores < 0] = False
    candidate, row = np.divmod(np.flatnonzero(is_linked), len(rows))
    starts = np.searchsorted(candidate, np.arange(len(rows) + 1))
    costs = sparse.csr_matrix((distances[candidate, row] * rows.weights[row], row, starts), distances.shape)

    labels = np.unique(rows.labels, return_inverse=True)[1]
    counts = np.bincount(labels[picks], minlength=labels.max() + 1)
    links = Links(costs, alone * rows.weights, labels, regions=distances[picks].argmin(axis=0))
    medoids = Medoids(links, Limits.by_label(counts, counts), picks)
    medoids.descend(_SWEEPS)
    return medoids.picks
