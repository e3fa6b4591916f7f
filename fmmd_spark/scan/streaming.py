"""A read whose coreset is too large for a task. Each block keeps its share of it, and sends that to the driver."""

import math
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.distance.grid import MOST_FEATURES
from fmmd_spark.scan import sizing
from fmmd_spark.scan.counting import RowCounts
from fmmd_spark.scan.sizing import OVERHEAD, Allowance, Needs, share_out

_LEAST_BLOCK_SLACK, _MOST_BLOCK_SLACK = 1.05, 3  # times its share that a block keeps, as it sees only its own rows
_ROUNDED_UP = 1.3  # the most that whole rows may add to the labels' shares, in a block that goes to the driver


class Streaming:
    """labels, sizes: the whole table's, from a count before the read."""

    def __init__(self, needs: Needs, partitions: int, labels: list[Hashable], sizes: Array) -> None:
        self.needs = needs
        self.partitions = partitions
        self.labels = labels
        self.sizes = sizes
        self._by_width: dict[int, Allowance] = {}

    def rows(self, width: int) -> int:
        """Count the rows that the driver is to get."""
        return max(int(self._for_table(width).balls.sum()), self.needs.sampled_rows)

    def is_for_driver(self, counts: RowCounts, width: int) -> bool:
        """Tell whether a block is large enough. With many labels, their shares must first add up to whole rows."""
        rows = self._ball_rates(counts, width)[1] * counts.valid
        return np.ceil(rows).sum() <= _ROUNDED_UP * rows.sum()

    def allowance(self, counts: RowCounts, width: int, extras: int) -> Allowance:
        """Keep the same share of each label as every other block does."""
        of_table = self._for_table(width + extras)
        least, most = (
            np.ceil(rates * counts.valid).astype(np.int64) for rates in self._ball_rates(counts, width + extras)
        )
        return Allowance(
            balls=least if width <= MOST_FEATURES else most,  # a grid may give anything between the two
            most_balls=most,
            sample_rates=self._for_block(of_table.sample_rates, counts),
            granted=of_table.granted * counts.valid.sum() / self.sizes.sum(),
            whole_up_to=int(most.sum()),
        )

    def _ball_rates(self, counts: RowCounts, width: int) -> tuple[Array, Array]:
        """Give the least and the most share of each label's rows that a block keeps as balls."""
        balls = self._for_table(width).balls
        slack = np.clip(self._driver_room(width) / balls.sum(), _LEAST_BLOCK_SLACK, _MOST_BLOCK_SLACK)
        rates = self._for_block(balls / self.sizes, counts)
        return np.minimum(1, rates * _LEAST_BLOCK_SLACK), np.minimum(1, rates * slack)

    def _for_table(self, width: int) -> Allowance:
        """Say what the driver is to get in all."""
        if width >= 16:  # sparse rows have a new width in every block, so near ones share an answer
            width = 8 * math.ceil(width / 8)
        if width not in self._by_width:
            allowance = share_out(self.needs, self.labels, self.sizes, width, self._driver_room(width))
            if self.needs.whole_if_it_fits and self.sizes.sum() <= sizing.DRIVER_VALUES // (width + OVERHEAD):
                allowance = replace(allowance, balls=self.sizes)
            self._by_width[width] = allowance
        return self._by_width[width]

    def _driver_room(self, width: int) -> int:
        """The last summary of each partition may have a row of every label beyond its share."""
        room = self.needs.rows_in(sizing.DRIVER_VALUES, width)
        return max(room // 4, room - self.partitions * len(self.labels))

    def _for_block(self, rates: Array, counts: RowCounts) -> Array:
        """Look up the table's rates for a block's names. One that was not counted, as a kept row's, keeps all."""
        positions = {label: position for position, label in enumerate(self.labels)}
        return np.append(rates, 1)[[positions.get(name, len(positions)) for name in counts.names]]
