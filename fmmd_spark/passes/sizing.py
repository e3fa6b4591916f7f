"""How many rows are kept, in the read and on the driver, and the sizes past which a run is refused.

There is one rule, `rows_per_label`: a label keeps k rows for BREACH, or its part of the search's pool if that is more.
A summary keeps fewer only where time or memory would not allow it.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fmmd_spark.arrays import Array
from fmmd_spark.distance.grid import MOST_FEATURES
from fmmd_spark.effort import Effort
from fmmd_spark.errors import InputError
from fmmd_spark.passes.summary import RowCounts
from fmmd_spark.passes.table import Kept
from fmmd_spark.problem import Quotas, asked, check_label_count, is_derived, overlapping

MAX_K = 1_000_000
_OPEN_K = 100_000  # what a read is sized for where min_distance decides k; more picks take more reads
DRIVER_VALUES = 60_000_000  # 480 MB of float64
TASK_VALUES = 2**23  # what one task's summary may hold, so that its worker stays under 1 GB
WHOLE_POOLS = 3  # a table of up to so many pools is searched whole
_OVERHEAD = 5  # values that a row costs beside its features
_CHEAP = 1e9  # multiplications that are not worth saving
_LARGE_K = 300  # from here on the pool matters more than the time of the read
_RARE = 200  # up to this many labels of up to this many rows are kept whole, for the proofs
_SAMPLE_ROWS, _LEAST_SAMPLE, _SAMPLE_VALUES = 3_000, 500, 200_000  # for the picture, and to measure the coverage
_SAMPLED = 30_000  # the most rows in all labels' own samples
_MOST_TO_COVER = DRIVER_VALUES // 2  # values
_BY_QUOTA = 1 / 4  # a label whose quota exceeds its share gets this much of what that quota would give it of a sample
# A summary is thinned only once it is this many times too large. A grid chooses less well, and so keeps more.
_SLACK, _GRID_SLACK, _MEMORY_SLACK = 1.25, 3, 1.5
_BLOCK_SLACK = 1.05, 3  # blocks also choose less well than one traversal: they bring this much more, as memory allows

Counted = tuple[list[Hashable], Array]  # the table's labels, and the rows of each


def rows_per_label(k: int, pool: float, weights: Array) -> Array:
    return np.maximum(k, np.ceil(pool * weights / weights.sum())).astype(np.int64)


def label_weights(rule: Quotas, k: int, labels: Sequence[Hashable], sizes: Array) -> tuple[Array, Array]:
    """Each label's weight in the pool, by how many picks it may get; and the rows that it needs for its quota."""
    total = max(1, int(sizes.sum()))
    if overlapping(rule, labels):  # only an integer program could tell, so this goes by the labels' sizes
        picks = k * sizes / total
        return picks + k / len(sizes), np.ceil(2 * picks)
    own = np.array([not isinstance(label, Kept) for label in labels])
    limits = asked(rule, k, labels, sizes * own, total, strict=False)
    needed = limits.upper if is_derived(rule) else limits.lower
    return limits.lower + np.minimum(limits.upper, k) + 1e-9, np.maximum(1, needed)


def sample_size(width: int) -> int:
    return max(_LEAST_SAMPLE, min(_SAMPLE_ROWS, _SAMPLE_VALUES // width))


def most_picks(width: int) -> int:
    return min(MAX_K, DRIVER_VALUES // (width + _OVERHEAD))


def check_k(k: int, width: int) -> None:
    if k > MAX_K:
        raise InputError(f"k={k:,} is above the limit of {MAX_K:,}. Lower k, or select from parts of the table.")
    if k > most_picks(width):
        raise InputError(
            f"With {width:,} features k may be at most {most_picks(width):,}, not {k:,}. Lower k, or reduce the "
            "features, for example by PCA."
        )


@dataclass(frozen=True)
class SummarySize:
    per_label: Array  # rows that are kept as balls
    sample_rates: Array  # the share of each label's rows that is kept too, as a random sample
    top_scores: Array  # and so many of its highest scores
    unthinned: int  # up to this many rows, nothing is thinned


@dataclass(frozen=True)
class Sizing:
    """The labels' sizes are known only for the rows read so far, so each summary is sized by its own."""

    k: int | None  # None where min_distance decides it, and then as much is kept as fits
    rule: Quotas
    effort: Effort
    pieces: int  # as Table.pieces
    counted: Counted | None = None
    whole_rows: int = 0  # a table of up to this many rows is needed whole
    scored: bool = False
    top_k: bool = False  # whether the k highest scores of every label are needed, whatever memory they take
    label_sample: int = 0  # random rows of each label, where the time allows
    to_cover: int = 0  # random rows of the table, where the memory allows

    def summary_size(self, counts: RowCounts, width: int, extras: int) -> SummarySize:
        """For the rows counted, each of which has `width` features and `extras` other values."""
        check_label_count(sum(not isinstance(name, Kept) for name in counts.names))
        check_k(self.k or 1, width)
        if self.counted and self.streams(width):
            return self._part_of_table(self.counted, counts, width, extras)
        memory = (TASK_VALUES if self.pieces else DRIVER_VALUES // 2) // self._row_values(width, extras)
        in_time = max(self.effort.row_work, _CHEAP / counts.valid.sum()) / width
        per_label = self._per_label(counts.names, counts.valid, memory, in_time)
        small_table = max(
            self.effort.small_table // (width + _OVERHEAD), WHOLE_POOLS * self.effort.pool_size(self.k or _OPEN_K)
        )
        slack = _GRID_SLACK if width <= MOST_FEATURES else _SLACK
        whole = min(max(small_table // max(1, self.pieces), slack * per_label.sum()), _MEMORY_SLACK * memory)
        rates = self.sample_rates(counts.names, counts.valid, width, memory)
        top = np.maximum(per_label, (self.k or 0) * self.top_k)
        return SummarySize(per_label, rates, top, max(self.whole_rows, int(whole), min(self.to_cover, memory)))

    def streams(self, width: int) -> bool:
        """Whether the coreset is too large for a task, so that each block sends its part straight to the driver."""
        if not (self.pieces and self.counted) or self.top_k:
            return False
        return max(self._of_table(self.counted, width).sum(), self.to_cover) * self._row_values(width) > TASK_VALUES

    def _row_values(self, width: int, extras: int = 0) -> int:
        """The memory that one ball takes. With a score it brings its best row, and one of the label's best."""
        return (width + _OVERHEAD + extras) * (3 if self.scored else 1)

    def _per_label(self, labels: Sequence[Hashable], sizes: Array, memory: int, in_time: float = math.inf) -> Array:
        """memory: the rows that fit, in all. in_time: the rows of one label that a traversal has time for."""
        k = self.k or min(_OPEN_K, memory // self.effort.per_pick + 1)
        weights, needed = label_weights(self.rule, k, labels, sizes)
        of_pool = rows_per_label(0, min(self.effort.pool_size(k), memory), weights)
        if k < _LARGE_K:
            of_pool = np.minimum(of_pool, in_time)
        wanted = np.maximum(k, of_pool)
        if len(sizes) <= _RARE:
            wanted = np.where(sizes <= _RARE, sizes, wanted)
        # Where memory is short, the labels with most rows give up BREACH's, but not the pool's or their quota's.
        wanted, least = np.minimum(wanted, sizes), np.minimum(np.maximum(needed, of_pool), sizes)
        most = wanted.max()
        while most > 1 and np.maximum(least, np.minimum(wanted, most)).sum() > memory:
            most = int(0.9 * most)
        return np.ceil(np.maximum(least, np.minimum(wanted, most))).astype(np.int64)

    def _of_table(self, counted: Counted, width: int) -> Array:
        width = width if width < 16 else 8 * math.ceil(width / 8)  # sparse rows have a new width in every block
        if width not in self._by_width:
            self._by_width[width] = self._per_label(*counted, DRIVER_VALUES // self._row_values(width))
        return self._by_width[width]

    @cached_property
    def _by_width(self) -> dict[int, Array]:
        return {}

    def _part_of_table(self, counted: Counted, counts: RowCounts, width: int, extras: int) -> SummarySize:
        """Of each label, the same fraction as every other block keeps."""
        labels, sizes = counted
        wanted, memory = self._of_table(counted, width + extras), DRIVER_VALUES // self._row_values(width, extras)
        fractions = np.minimum(1, wanted / sizes * np.clip(memory / wanted.sum(), *_BLOCK_SLACK))
        rates = self.sample_rates(labels, sizes, width, memory)
        needed = np.minimum(1, wanted / sizes * _BLOCK_SLACK[0])  # a grid that gives this much needs no traversal
        known = dict(zip(labels, zip(fractions, needed, rates, strict=True), strict=True))
        fractions, needed, rates = np.array([known.get(name, (1, 1, 1)) for name in counts.names]).T
        per_label = np.ceil(fractions * counts.valid).astype(np.int64)
        least = per_label if width > MOST_FEATURES else np.ceil(needed * counts.valid).astype(np.int64)
        return SummarySize(least, rates, per_label, int(per_label.sum()))

    def sample_rates(self, labels: Sequence[Hashable], sizes: Array, width: int, memory: int | None = None) -> Array:
        """Enough rows of each label, by three deviations, for a random selection; and more to measure that on."""
        k, memory = self.k or 1, memory or DRIVER_VALUES // self._row_values(width)
        weights = label_weights(self.rule, k, labels, sizes)[0]
        picks, to_cover = (
            rows_per_label(0, k, weights),
            min(self.to_cover, memory, _MOST_TO_COVER // (width + _OVERHEAD)),
        )
        of_label = np.maximum(picks + 3 * np.sqrt(picks), min(self.label_sample, min(memory, _SAMPLED) / len(sizes)))
        of_label = np.maximum(of_label, _BY_QUOTA * to_cover * weights / weights.sum())
        of_table = max(min(sample_size(width), memory // 2) + k, to_cover)
        return np.maximum(of_label / np.maximum(sizes, 1), of_table / sizes.sum())
