"""How much memory each summary of a read has.

Usually a summary keeps a whole coreset of the rows that it has seen, and merging makes one of those. Where a coreset is
too large for a task, the read *streams*: see `streaming.py`.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace

from fmmd_spark.core.arrays import Array
from fmmd_spark.distance.grid import MOST_FEATURES
from fmmd_spark.problem import check_label_count
from fmmd_spark.scan import sizing
from fmmd_spark.scan.counting import RowCounts
from fmmd_spark.scan.sizing import OPEN_K, OVERHEAD, Allowance, Needs, check_k, share_out
from fmmd_spark.scan.streaming import Streaming
from fmmd_spark.scan.table import Kept

TASK_VALUES = 2**23  # what one task's summary may hold, so that its worker stays under 1 GB
WHOLE_POOLS = 3  # a table of up to so many pools is searched whole
_CHEAP = 1e9  # multiplications that are not worth saving
_SLACK = 1.25  # a summary shrinks only once it is this many times too large
_GRID_SLACK = 3  # a grid chooses less well than a traversal, and so keeps more
_MEMORY_SLACK = 1.5  # times its room, past which a summary always shrinks


@dataclass(frozen=True)
class ReadPlan:
    """Widths are in values: `width` for a row's features, and `extras` for the input's other columns."""

    needs: Needs
    partitions: int  # whose summaries reach the driver side by side; 0 if the read runs on the driver
    streaming: Streaming | None = None  # where the labels have been counted, and the needs allow it

    @staticmethod
    def of(needs: Needs, partitions: int, counted: tuple[list[Hashable], Array] | None) -> "ReadPlan":
        """counted: the table's labels and their rows, if those are known."""
        if counted is None or not (partitions and needs.may_stream):
            return ReadPlan(needs, partitions)
        return ReadPlan(needs, partitions, Streaming(needs, partitions, *counted))

    @property
    def counted(self) -> tuple[list[Hashable], Array] | None:
        return None if self.streaming is None else (self.streaming.labels, self.streaming.sizes)

    def allowance(self, counts: RowCounts, width: int, extras: int) -> Allowance:
        """Say what a summary of these rows keeps."""
        check_label_count(sum(not isinstance(name, Kept) for name in counts.names))
        check_k(self.needs.k or 1, width)
        if streaming := self.streams(width):
            return streaming.allowance(counts, width, extras)
        return self._whole_coreset(counts, width, extras)

    def streams(self, width: int) -> Streaming | None:
        """Give the streaming, if the coreset is too large for a task."""
        if self.streaming is None or self.streaming.rows(width) <= self.needs.rows_in(TASK_VALUES, width):
            return None
        return self.streaming

    def _whole_coreset(self, counts: RowCounts, width: int, extras: int) -> Allowance:
        """Go by the labels' rows in this summary, as those in the table may not be known."""
        needs, effort = self.needs, self.needs.effort
        room = needs.rows_in(TASK_VALUES if self.partitions else sizing.DRIVER_VALUES // 2, width + extras)
        work_per_row = max(effort.row_work, _CHEAP / counts.valid.sum())
        allowance = share_out(needs, counts.names, counts.valid, width, room, in_time=work_per_row / width)

        small_table = max(effort.small_table // (width + OVERHEAD), WHOLE_POOLS * effort.pool_size(needs.k or OPEN_K))
        hardly_larger = allowance.balls.sum() * (_GRID_SLACK if width <= MOST_FEATURES else _SLACK)
        worth_keeping = max(small_table // max(1, self.partitions), hardly_larger)
        if needs.whole_if_it_fits:
            worth_keeping = math.inf
        whole_up_to = max(min(worth_keeping, _MEMORY_SLACK * room), min(needs.sampled_rows, room), needs.whole_up_to)
        return replace(allowance, whole_up_to=int(whole_up_to))
