"""How near the rows are to their picks, from the read's sample or from a pass; and what each pick stands for."""

import itertools
import math
from collections import Counter
from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.engine import summed
from fmmd_spark.core.errors import InputError
from fmmd_spark.core.rows import Rows
from fmmd_spark.dedup.blocks import rebatch
from fmmd_spark.pipeline.assigner import UNASSIGNED, Assigner
from fmmd_spark.pipeline.histogram import Histogram
from fmmd_spark.scan import CHANGED, Batch, Reading, Table
from fmmd_spark.scan.sizing import sample_size
from fmmd_spark.scan.table import label_in

_AFFORDABLE = 1e9  # multiplications, for a figure that was not asked for
_PER_ROW = 20_000  # multiplications for each row of a pass, which then takes about two reads' time
_AT_ONCE = 2**23  # values
_DEVIATIONS = 3  # standard errors in an estimate's margin
_UNSEEN = 5.9  # rows that a sample should have held of some kind, and as rarely holds none of: exp(-5.9) is 0.3%


@dataclass(frozen=True)
class Coverage:
    """The mean distance from a row to its nearest pick, or to a nearer row to avoid."""

    mean: float
    rows: int  # that it was measured on
    margin: float = 0.0  # of an estimate, as a share of it; infinite where the sample can give none


def coverage_of(table: Table, reading: Reading, picks: Rows) -> Coverage:
    """An estimate, unless rows that the sample has missed could make up most of it. picks: without the kept rows."""
    estimate = from_sample(reading, picks)
    every = Rows.concat([reading.kept, picks])
    avoid = reading.avoid
    work = reading.space.metric.work(1, every.points) + (0 if avoid is None else len(avoid) * avoid.shape[1])
    if estimate.margin > 1 and work <= _PER_ROW:
        with suppress(InputError):  # the input has changed, and the picks stand all the same
            sums = weigh(table, reading, Assigner(reading.space, reading.raw.values.take(every.keys, axis=0)))
            return Coverage(sum(sums.distances.values()) / sums.rows, sums.rows)
    return estimate


def from_sample(reading: Reading, picks: Rows, with_margin: bool = True) -> Coverage:
    """Exact where every row is at hand, and they are few enough. picks: without the kept rows.

    Rows of the sample are picked far more often than others, so the picks are left out of it and counted apart.
    """
    space = reading.space
    rows = reading.at_hand()
    total = int(reading.sizes.sum())
    unpicked = total - len(picks) - len(reading.kept)
    rates = reading.left_out.sample_rates[rows.labels]
    sample = np.flatnonzero(reading.in_sample(rows) & ~np.isin(rows.keys, picks.keys))
    most = max(sample_size(rows.points.shape[1]), _AFFORDABLE / max(1, space.metric.work(1, picks.points)))
    sample = sample[np.argsort(reading.raw.hash_ranks[rows.keys[sample]] / rates[sample], kind="stable")[: int(most)]]
    if not len(sample):
        return Coverage(np.nan if unpicked else 0.0, total)
    rows = rows[sample].avoiding(space.metric, picks)
    weights = 1 / rates[sample] / (1 / rates[sample]).sum()
    distances = space.in_user_unit(rows.clearance)
    mean = float((weights * distances).sum())
    if len(sample) == unpicked:
        return Coverage(mean * unpicked / total, total)
    margin = np.inf
    if with_margin and mean < np.inf and len(reading.excluded) == reading.excluded_rows:
        # The sample's spread says nothing of a few far rows that it has missed.
        spread = _DEVIATIONS * np.sqrt(np.square(weights * (distances - mean)).sum())
        missed = _UNSEEN * weights.max() * _farthest(reading, picks)
        error = float(np.hypot(spread, missed) * np.sqrt(1 - len(sample) / unpicked))
        if mean or not error:
            margin = error / mean if mean else 0.0
    return Coverage(mean * unpicked / total, len(sample), margin)


def _farthest(reading: Reading, picks: Rows) -> float:
    """No row is further than this from a pick. Of very many picks it takes only the first."""
    space, rows = reading.space, reading.at_hand()
    share = _AFFORDABLE / max(1, space.metric.work(len(rows), picks.points))
    rows = rows.avoiding(space.metric, picks[: math.ceil(share * len(picks))])
    return float(space.in_user_unit(np.append(rows.clearance + rows.radii, reading.uncovered)).max())


@dataclass(frozen=True)
class Weighed:
    rows: int  # that are valid
    weights: Array  # by pick
    distances: Counter[Hashable]  # by label, the sum of the rows' distances times their weights
    histogram: Histogram  # of the rows' distances
    furthest: float  # of any valid row, even one that weighs nothing

    def __add__(self, other: "Weighed") -> "Weighed":
        return Weighed(
            self.rows + other.rows,
            self.weights + other.weights,
            self.distances + other.distances,
            self.histogram + other.histogram,
            max(self.furthest, other.furthest),
        )


def weigh(table: Table, reading: Reading, assigner: Assigner) -> Weighed:
    """Weigh the picks by the rows that they stand for. Unless every row is at hand, that takes a pass."""
    weigher = _Weigher(assigner, reading.avoid)
    raw = reading.raw
    if reading.whole:
        return weigher.of(Batch(raw, assigner.width, reading.labels, lambda *_: ""))
    total = next(summed(table.run(weigher.scan, summed, extras=False)), None)
    if total is None or total.rows != reading.sizes.sum():
        raise InputError(CHANGED)
    return total


@dataclass(frozen=True)
class _Weigher:
    assigner: Assigner
    avoid: Array | None

    def scan(self, batches: Iterator[Batch]) -> Iterator[Weighed]:
        """Many rows go at once, as making the picks ready takes as long as comparing them with a thousand."""
        for first in batches:
            usual = (batch for batch in itertools.chain([first], batches) if batch.width == self.assigner.width)
            checked = (batch.check(self.assigner.space) for batch in usual)
            blocks = rebatch((rows.where(is_valid) for rows, is_valid, _ in checked), _AT_ONCE)
            yield from summed(self.of(Batch(rows, self.assigner.width, first.names, first.example)) for rows in blocks)

    def of(self, batch: Batch) -> Weighed:
        pick, distance = self.assigner(batch)
        if self.avoid is not None:
            distance = np.minimum(distance, Assigner(self.assigner.space, self.avoid)(batch)[1])
        weights = batch.rows.columns.get("row_weight", np.ones(len(pick)))
        counted = np.flatnonzero((pick != UNASSIGNED) & (weights > 0))
        weights = weights[counted]
        distances = Counter[Hashable]()
        by_label = np.bincount(batch.rows.labels[counted], weights * distance[counted])
        for label in np.flatnonzero(by_label):
            distances[label_in(batch.names[label])] += by_label[label]
        by_pick = np.bincount(pick[counted], weights, len(self.assigner.picks))
        of_valid = distance[~np.isnan(distance)]
        histogram = Histogram.of(distance[counted], weights)
        return Weighed(len(of_valid), by_pick, distances, histogram, float(of_valid.max(initial=0)))
