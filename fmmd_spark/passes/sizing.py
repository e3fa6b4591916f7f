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
from fmmd_spark.passes.counting import RowCounts
from fmmd_spark.passes.table import Kept
from fmmd_spark.problem import Quotas, asked, check_label_count, is_derived, overlapping

# Memory, in values of 8 bytes.
DRIVER_VALUES = 60_000_000  # 480 MB
TASK_VALUES = 2**23  # what one task's summary may hold, so that its worker stays under 1 GB
_OVERHEAD = 5  # what a row costs beside its features

# The coreset.
MAX_K = 1_000_000
WHOLE_POOLS = 3  # a table of up to so many pools is searched whole
_OPEN_K = 100_000  # what a read is sized for where k is open; more picks take more reads
_CHEAP = 1e9  # multiplications that are not worth saving
_LARGE_K = 300  # from here on the pool matters more than the time of the read
_RARE = 200  # up to this many labels of up to this many rows are kept whole, for the proofs

# A summary shrinks only once it is this many times too large. A grid chooses less well, and so keeps more.
_SLACK, _GRID_SLACK, _MEMORY_SLACK = 1.25, 3, 1.5
# Blocks also choose less well than one traversal, so a streaming read brings this much more, as memory allows.
_LEAST_BLOCK_SLACK, _MOST_BLOCK_SLACK = 1.05, 3
_ROUNDED_UP = 1.3  # the most that whole rows may add to the labels' shares, in a summary that goes to the driver

# The random sample.
_SAMPLE_ROWS, _LEAST_SAMPLE, _SAMPLE_VALUES = 3_000, 500, 200_000  # for the picture, and to measure the coverage
_SAMPLED = 30_000  # the most rows in all labels' own samples
_MOST_TO_COVER = DRIVER_VALUES // 2  # values
_BY_QUOTA = 1 / 4  # a label whose quota exceeds its share gets this much of what that quota would give it of a sample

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
    use_thin = f"To keep so many rows, use thin(df, features, labels, k={k}) or 'fmmd thin', which has no limit."
    if k > MAX_K:
        raise InputError(f"k={k:,} is above the limit of {MAX_K:,}. {use_thin}")
    if k > most_picks(width):
        raise InputError(f"With {width:,} features k may be at most {most_picks(width):,}, not {k:,}. {use_thin}")


@dataclass(frozen=True)
class SummarySize:
    per_label: Array  # rows that are kept as balls
    sample_rates: Array  # the share of each label's rows that is kept too, as a random sample
    top_scores: Array  # and so many of its highest scores
    left_whole: int  # a summary of up to this many rows stays as it is
    by_weight: int  # where rows have weights, so many are kept too, in a sample that follows those


@dataclass(frozen=True)
class Sizing:
    """What one run wants of the read.

    Usually each summary keeps a whole coreset of the rows that it has seen, and merging makes one of those. Where a
    coreset is too large for a task, the read *streams*: each block keeps its share, and sends that to the driver.
    A share is rounded up to whole rows. So where labels are many, blocks are first merged until that adds little.
    """

    k: int | None  # None where the objective leaves it open, and then as much is kept as fits
    rule: Quotas
    effort: Effort
    pieces: int  # as Table.pieces
    counted: Counted | None = None
    whole_rows: int = 0  # a table of up to this many rows is needed whole
    all_that_fit: bool = False  # whether any table that fits is wanted whole
    may_stream: bool = True  # or else the whole run is one task's work, with no driver to send to
    scored: bool = False
    top_k: bool = False  # whether the k highest scores of every label are needed, whatever memory they take
    label_sample: int = 0  # random rows of each label, where the time allows
    to_cover: int = 0  # random rows of the table, where the memory allows
    weighted: bool = False  # whether those are drawn by their weights

    def summary_size(self, counts: RowCounts, width: int, extras: int) -> SummarySize:
        """For the rows counted, each of which has `width` features and `extras` other values."""
        check_label_count(sum(not isinstance(name, Kept) for name in counts.names))
        check_k(self.k or 1, width)
        if self.counted and self.streams(width):
            return self._share_of_table(self.counted, counts, width, extras)
        return self._whole_coreset(counts, width, extras)

    def streams(self, width: int) -> bool:
        if not (self.pieces and self.may_stream) or self.counted is None or self.top_k:
            return False
        rows = max(self._coreset_of_table(self.counted, width).sum(), self.to_cover)
        return rows > self._rows_in(TASK_VALUES, width)

    def is_for_driver(self, counts: RowCounts, width: int, extras: int) -> bool:
        """Whether a summary of these rows is to be merged no further."""
        if self.counted is None or not self.streams(width):
            return False
        rows = self._shares(self.counted, counts, width + extras)[1] * counts.valid
        return np.ceil(rows).sum() <= _ROUNDED_UP * rows.sum()

    def _rows_in(self, values: int, width: int) -> int:
        """The balls that fit in so much memory. With a score each brings its best row, and one of the label's best."""
        copies = 3 if self.scored else 1
        return values // (copies * (width + _OVERHEAD))

    def _whole_coreset(self, counts: RowCounts, width: int, extras: int) -> SummarySize:
        """Sized by the labels' rows in this summary, as those in the table may not be known."""
        room = self._rows_in(TASK_VALUES if self.pieces else DRIVER_VALUES // 2, width + extras)
        work_per_row = max(self.effort.row_work, _CHEAP / counts.valid.sum())
        per_label = self._per_label(counts.names, counts.valid, room, in_time=work_per_row / width)

        # A small table is searched whole, and a summary that is only a little too large is not worth shrinking.
        small_table = max(
            self.effort.small_table // (width + _OVERHEAD), WHOLE_POOLS * self.effort.pool_size(self.k or _OPEN_K)
        )
        slack = _GRID_SLACK if width <= MOST_FEATURES else _SLACK
        worth_keeping = max(small_table // max(1, self.pieces), slack * per_label.sum())
        if self.all_that_fit:
            worth_keeping = math.inf
        left_whole = int(min(worth_keeping, _MEMORY_SLACK * room))

        return SummarySize(
            per_label,
            self.sample_rates(counts.names, counts.valid, width, room),
            top_scores=np.maximum(per_label, self.k or 0) if self.top_k else per_label,
            left_whole=max(left_whole, self.whole_rows, min(self.to_cover, room)),
            by_weight=self.rows_to_cover(width, room),
        )

    def _per_label(self, labels: Sequence[Hashable], sizes: Array, room: int, in_time: float = math.inf) -> Array:
        """room: the rows that fit, in all. in_time: the rows of one label that a traversal has time for."""
        k = self.k or min(_OPEN_K, room // self.effort.per_pick + 1)
        weights, for_quota = label_weights(self.rule, k, labels, sizes)
        for_pool = rows_per_label(0, min(self.effort.pool_size(k), room), weights)
        if k < _LARGE_K:
            for_pool = np.minimum(for_pool, in_time)
        wanted = np.maximum(k, for_pool)
        if len(sizes) <= _RARE:
            wanted = np.where(sizes <= _RARE, sizes, wanted)
        needed = np.maximum(for_quota, for_pool)
        return _within(room, np.minimum(wanted, sizes), np.minimum(needed, sizes))

    def _coreset_of_table(self, counted: Counted, width: int) -> Array:
        """Each label's rows in the coreset that the driver gets from a streaming read."""
        if width >= 16:  # sparse rows have a new width in every block, so near ones share an answer
            width = 8 * math.ceil(width / 8)
        if self.all_that_fit and counted[1].sum() <= DRIVER_VALUES // (width + _OVERHEAD):
            return counted[1]
        if width not in self._by_width:
            self._by_width[width] = self._per_label(*counted, self._driver_room(counted, width))
        return self._by_width[width]

    def _driver_room(self, counted: Counted, width: int) -> int:
        """The last summary of each piece may have a row of every label beyond its share."""
        room = self._rows_in(DRIVER_VALUES, width)
        return max(room // 4, room - self.pieces * len(counted[0]))

    @cached_property
    def _by_width(self) -> dict[int, Array]:
        return {}

    def _share_of_table(self, counted: Counted, counts: RowCounts, width: int, extras: int) -> SummarySize:
        """Of each label, the same share as every other block keeps."""
        least, most = (
            np.ceil(shares * counts.valid).astype(np.int64) for shares in self._shares(counted, counts, width + extras)
        )
        room = self._driver_room(counted, width + extras)
        rates = self.sample_rates(*counted, width, room)
        by_weight = math.ceil(self.rows_to_cover(width, room) * counts.valid.sum() / counted[1].sum())
        # A grid may give anything between the least and the most, which spares a traversal.
        per_label = least if width <= MOST_FEATURES else most
        return SummarySize(per_label, _of_block(rates, counted, counts), most, int(most.sum()), by_weight)

    def _shares(self, counted: Counted, counts: RowCounts, width: int) -> tuple[Array, Array]:
        """The least and the most of each label's rows that a streaming read keeps."""
        wanted = self._coreset_of_table(counted, width)
        slack = np.clip(self._driver_room(counted, width) / wanted.sum(), _LEAST_BLOCK_SLACK, _MOST_BLOCK_SLACK)
        shares = _of_block(wanted / counted[1], counted, counts)
        return np.minimum(1, shares * _LEAST_BLOCK_SLACK), np.minimum(1, shares * slack)

    def rows_to_cover(self, width: int, room: int = DRIVER_VALUES) -> int:
        rows = min(self.to_cover, room, _MOST_TO_COVER // (width + _OVERHEAD))
        if self.weighted:  # each label has two samples of its own beside these
            return min(rows, int(room / (1 + 2 * _BY_QUOTA)))
        return rows

    def sample_rates(self, labels: Sequence[Hashable], sizes: Array, width: int, room: int | None = None) -> Array:
        """The share of each label's rows that the random sample takes: the most that any of its uses needs."""
        k, room = self.k or 1, room or self._rows_in(DRIVER_VALUES, width)
        weights, _ = label_weights(self.rule, k, labels, sizes)
        to_cover = self.rows_to_cover(width, room)

        picks = rows_per_label(0, k, weights)
        spare = 3 * np.sqrt(picks)  # enough by three deviations, unless the labels are too many for that
        for_random_selection = picks + spare * min(1, room / 2 / spare.sum())
        for_outliers = min(self.label_sample, min(room, _SAMPLED) / len(sizes))
        for_large_quota = _BY_QUOTA * to_cover * weights / weights.sum()
        of_label = np.maximum(np.maximum(for_random_selection, for_outliers), for_large_quota)

        to_measure_on = min(sample_size(width), room // 2) + k
        of_table = to_measure_on if self.weighted else max(to_measure_on, to_cover)
        return np.maximum(of_label / np.maximum(sizes, 1), of_table / sizes.sum())


def _of_block(shares: Array, counted: Counted, counts: RowCounts) -> Array:
    """For the labels of a block. One that the count has not seen, as that of a kept row, keeps all its rows."""
    known = {label: number for number, label in enumerate(counted[0])}
    return np.append(shares, 1)[[known.get(name, len(known)) for name in counts.names]]


def _within(room: int, wanted: Array, needed: Array) -> Array:
    """Where memory is short, the labels that want most give up rows, but never those that they need."""
    most = wanted.max()
    while most > 1 and np.maximum(needed, np.minimum(wanted, most)).sum() > room:
        most = int(0.9 * most)
    return np.ceil(np.maximum(needed, np.minimum(wanted, most))).astype(np.int64)
