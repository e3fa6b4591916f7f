"""For coverage: other picks to descend from, by a Lagrangian relaxation (Beasley, 1993).

Each row offers a price for being covered. A candidate earns what the prices exceed its costs by, and those that
earn most are chosen. A row that none of them covers then raises its price, and one that several cover lowers it.
The candidates that end up chosen most often differ from a local optimum in many places at once.
"""

import numpy as np

from fmmd_spark.core.arrays import Array, places
from fmmd_spark.solver.search.medoids import Links

_STEPS, _WORK = 300, 2e7  # the most, and the most links that all of them look at
_PATIENCE = 20  # steps without a higher bound, after which they are halved
_MEMORY = 0.97  # of the choices so far, at each step. Near the best prices many tie, so the last choice alone is poor


def by_prices(links: Links, picks: Array, least: Array, most: Array, rng: np.random.Generator) -> Array:
    """Choose as many candidates of each label as `picks` has, by prices for the rows.

    least: what each row costs with those. most: its highest price, below which all its links are known.
    """
    matrix, labels = links.costs, links.labels
    owners = np.repeat(np.arange(len(labels)), np.diff(matrix.indptr))
    counts = np.bincount(labels[picks], minlength=labels.max() + 1)
    prices = rng.uniform(least, most)
    cost = least.sum()
    often = np.zeros(len(labels))
    best_bound, stride, waited = -np.inf, 1.0, 0
    for _ in range(min(_STEPS, 1 + int(_WORK / (matrix.nnz + 1)))):
        paying = np.flatnonzero(matrix.data < prices[matrix.indices])
        rows = matrix.indices[paying]
        paid = owners[paying]
        earnings = np.bincount(paid, prices[rows] - matrix.data[paying], len(labels))
        is_chosen = highest(earnings, labels, counts)
        often = _MEMORY * often + is_chosen

        bound = prices.sum() - earnings[is_chosen].sum()
        waited += 1
        if bound > best_bound:
            best_bound, waited = bound, 0
        elif waited == _PATIENCE:
            stride, waited = stride / 2, 0

        unmet = 1.0 - np.bincount(rows[is_chosen[paid]], minlength=len(prices))
        unmet[(prices >= most) & (unmet > 0)] = 0
        if bound >= cost or not unmet.any():
            break
        prices = np.clip(prices + stride * (cost - bound) / np.square(unmet).sum() * unmet, 0, most)
    return np.flatnonzero(highest(often, labels, counts))


def highest(values: Array, labels: Array, counts: Array) -> Array:
    """A mask of so many of each label."""
    order = np.argsort(-values, kind="stable")
    is_among = np.zeros(len(values), bool)
    is_among[order] = places(labels[order]) < counts[labels[order]]
    return is_among
