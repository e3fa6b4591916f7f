"""How far quotas on combinations of labels take one column from its shares: by their repairs, or by a pick for each."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.problem.column import Shares, asked
from fmmd_spark.problem.labels import by_value, parts_of
from fmmd_spark.problem.limits import Limits
from fmmd_spark.problem.quotas import DEFAULT_SLACK, Quotas

_TOLERATED = 0.02  # of k, outside the margins


@dataclass(frozen=True)
class Skew:
    column: int
    value: Hashable
    picks: int
    share: float  # of the table


def worst_skew(
    rule: Quotas, limits: Limits, k: int, labels: Sequence[Hashable], shares: Shares | None, sizes: Array
) -> Skew | None:
    """The value that these plain limits can leave furthest from its share, if any is far."""
    widths = {len(parts_of(label)) for label in labels}
    if len(widths) != 1 or max(widths) <= 1:
        return None
    shares = shares or Shares.of(sizes, sizes)
    worst = None
    tolerated = _TOLERATED * k
    for column in range(max(widths)):
        values, members = by_value([parts_of(label)[column] for label in labels])
        of_values = shares.of_values(members)
        fair = asked(
            Quotas.margins(slack=max(rule._slack, DEFAULT_SLACK)), k, values, of_values.rows, 1, True, of_values
        )
        lower = members.T @ limits.lower
        upper = members.T @ limits.upper
        if limits.repairs:
            picks = _furthest(
                fair, np.maximum(lower, k - upper.sum() + upper), np.minimum(upper, k - lower.sum() + lower)
            )
        else:  # only as far as the lower bounds force it
            picks = np.maximum(lower, fair.lower)
        off = np.maximum(fair.lower - picks, picks - fair.upper)
        if off[value := int(off.argmax())] > tolerated:
            worst = Skew(column, values[value], int(picks[value]), float(of_values.parts[value]))
            tolerated = off[value]
    return worst


def _furthest(fair: Limits, fewest: Array, most: Array) -> Array:
    return np.where(fair.lower - fewest > most - fair.upper, fewest, most)
