"""What the driver makes of the summaries: the table's labels, its scaling, and balls that cover it."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from fmmd_spark.arrays import Array, places, random_numbers
from fmmd_spark.distance import PAD, WHOLE_ROW, Fault, Space
from fmmd_spark.errors import AllText, InputError, InvalidRows, NothingFits, raise_all
from fmmd_spark.passes.numbers import ROW_NUMBERS, number_at
from fmmd_spark.passes.outliers import Outliers
from fmmd_spark.passes.reader import Reader
from fmmd_spark.passes.summary import LeftOut, RawRows, RowCounts, Summary
from fmmd_spark.passes.table import Kept, Scanned, label_in
from fmmd_spark.problem import Rows, Shares, check_label_count, label_order

NO_ROWS = "The input has no usable rows. Check the input and its filter."
_MEND = "Mend them, or set on_invalid to 'drop' to leave such rows out."
_OR_FILL = " With 'fill', a missing feature counts as its column's mean."


@dataclass(frozen=True)
class Tally:
    """What a pass has counted. Its arrays have an entry for each label, and count valid rows."""

    width: int
    labels: list[Hashable]
    sizes: Array
    pickable: Array  # those that are not excluded, the kept ones among them
    kept_sizes: Array
    weights: Array | None  # what they weigh, if they have weights
    rows: int  # valid or not
    dropped: list[str]

    @property
    def dropped_rows(self) -> int:
        return self.rows - int(self.sizes.sum())

    @property
    def excluded_rows(self) -> int:
        return int((self.sizes - self.pickable).sum())

    @property
    def label_weights(self) -> Array:
        """A row with no weight counts once."""
        return self.sizes if self.weights is None else self.weights

    @property
    def shares(self) -> Shares | None:
        """What the labels' shares go by, where that is not the rows that can be picked."""
        return Shares.of(self.label_weights, self.sizes) if self.weights is not None or self.excluded_rows else None


@dataclass(frozen=True)
class Reading(Tally):
    """One evaluation of the table. The labels of its rows are positions in `labels`, and their keys in `raw`."""

    space: Space
    kept: Rows
    balls: Rows  # all other rows that can be picked, in an order that the seed has drawn
    excluded: Rows  # those in the sample, and some thousands of the others
    raw: RawRows
    whole: bool  # whether every valid row is at hand
    uncovered: float  # a row that no ball covers is at most this far from one to avoid
    radius: float  # of some ball around all rows
    checksum: int
    avoid: Array | None  # the values of the rows to avoid that are valid under the table's scaling
    left_out: LeftOut
    chances: Array  # by key, each row's random number
    mean_score: float  # of the valid rows
    outliers: Outliers | None = None  # which are then not among the balls

    @property
    def outlier_rows(self) -> int:
        return 0 if self.outliers is None else self.outliers.count

    @property
    def outliers_estimated(self) -> bool:
        return self.outliers is not None and self.outliers.estimated

    @property
    def scores(self) -> Array:
        """By key."""
        return np.zeros(len(self.raw)) if self.raw.scores is None else self.raw.scores

    def in_sample(self, rows: Rows) -> Array:
        """Whether each of these balls is in the uniform sample of its label."""
        return self.chances[rows.keys] < self.left_out.sample_rates[rows.labels]

    def at_hand(self) -> Rows:
        """The balls, and then the rows that cannot be picked."""
        others = [self.excluded] if self.outliers is None else [self.excluded, self.outliers.rows]
        return Rows.join([self.balls, *others]) if any(map(len, others)) else self.balls

    def random_like(self, picks: Rows) -> Rows:
        """As many balls of each label. The balls are in a random order, and the first are a sample of the table."""
        labels = self.balls.labels
        return self.balls[places(labels) < np.bincount(picks.labels, minlength=len(self.labels))[labels]]

    def clearance(self, points: Array) -> Array:
        """Each point's distance to the nearest row to avoid."""
        return _clearance(self.space, points, self.avoid)


def read_whole(table: Scanned, reader: Reader) -> Array | None:
    """The values of every valid row, or None if there are none. `reader` must keep every row, and nothing is scaled."""
    summaries = table.run(reader.scan, reader.merge)
    if not summaries:
        return None
    summary = _of_usual_width(summaries, reader.space)
    _dropped(table, summary.counts, reader)
    return None if summary.raw is None else summary.raw.values


def _dropped(table: Scanned, counts: RowCounts, reader: Reader) -> list[str]:
    """What was wrong with the invalid rows. Unless they are to be dropped, that is an error."""
    total = int(counts.rows.sum())
    dropped = [
        f"{_subject(table, fault)} is {fault.reason} in {count:,} of {total:,} rows, for example {example}."
        for fault, (count, example) in sorted(counts.faults.items(), key=lambda item: (-item[1][0], item[0].column))
    ][:4]
    _refuse_text(table, counts, reader.drop)
    if not reader.drop:
        gaps = [count for fault, (count, _) in counts.faults.items() if fault == Fault(max(fault.column, 0))]
        advice = _MEND + _OR_FILL if gaps and reader.space.fills is None else _MEND
        if not counts.valid.any() and not 0 < max(gaps, default=0) < total:
            advice = "No row is valid, so check the features and the metric."
        raise_all([f"{fault} {advice}" for fault in dropped], InvalidRows)
    return dropped


def _subject(table: Scanned, fault: Fault) -> str:
    name = number_at(fault.column)
    return f"Feature {table.feature_name(fault.column)}" if name is None else f"The {ROW_NUMBERS[name].noun}"


def tally(table: Scanned, counts: list[tuple[int, RowCounts]], reader: Reader) -> Tally:
    """For a pass that keeps its rows elsewhere, with the refusals of the read. counts: each with its width."""
    summary = _of_usual_width([Summary(width, own, None, reader.space) for width, own in counts], reader.space)
    return _tally(table, summary, _dropped(table, summary.counts, reader))[0]


def read_table(table: Scanned, reader: Reader) -> Reading:
    summary = reader.finished(_of_usual_width(table.run(reader.scan, reader.merge), reader.space))
    counts, space, raw, total = summary.counts, summary.space, summary.raw, int(summary.counts.rows.sum())
    if raw is not None and space.shift is not None:
        raw = _still_valid(raw, space, counts)
    dropped = _dropped(table, counts, reader)
    if not counts.valid.any():
        raise NothingFits(f"{NO_ROWS} That is after dropping invalid rows: {dropped[0]}", total, total)
    counted, numbers, is_kept = _tally(table, summary, dropped)
    if raw is None:  # every row is nearer than the floor to one to avoid
        none = np.empty(0, np.intp)
        raw = RawRows(cast(Array, reader.wanted.avoid)[:0], none, none, none, None)
    chances = random_numbers(raw.keys, reader.seed)
    order = np.argsort(chances, kind="stable")
    points = space.points(raw.values.take(order, axis=0))
    avoid = _to_avoid(reader, space, summary.width)
    rows = Rows(
        points, numbers[raw.labels[order]], order, raw.radii[order].astype(np.float64), _clearance(space, points, avoid)
    )
    of_kept = is_kept[raw.labels[order]]
    kept, others = rows[of_kept], rows.where(~of_kept).avoiding(space.metric, rows[of_kept])
    is_excluded = np.zeros(len(others), bool) if raw.excluded is None else raw.excluded[others.keys]
    radius = np.inf if summary.enclosing is None else summary.enclosing[1]
    if len(raw) and not summary.shrunk and space.metric.triangle:
        radius = PAD * float(space.metric.exact(space.metric.centre(points), points).max())
    return Reading(
        **vars(counted),
        space=space,
        kept=kept,
        balls=others.where(~is_excluded),
        excluded=others[is_excluded],
        raw=replace(raw, labels=numbers[raw.labels]),
        whole=not summary.shrunk,
        uncovered=summary.uncovered,
        radius=radius,
        checksum=counts.checksum,
        avoid=avoid,
        left_out=LeftOut.join([(summary.left_out, numbers)], len(counted.labels)),
        chances=chances,
        mean_score=counts.total_score / int(counted.sizes.sum()),
    )


def _of_usual_width(summaries: list[Summary], space: Space) -> Summary:
    """Rows of any other width than the commonest are invalid."""
    if not summaries:
        raise NothingFits(NO_ROWS)
    rows: dict[int, int] = {}
    for summary in summaries:
        rows[summary.width] = rows.get(summary.width, 0) + int(summary.counts.rows.sum())
    width = max(rows, key=lambda width: (width > 0, rows[width], width))
    fault, parts = Fault(WHOLE_ROW, f"null or not of the usual length {width or 1}"), []
    for summary in sorted(summaries, key=lambda summary: summary.width != width):
        if summary.width != width or not width:
            old = summary.counts
            faults = {fault: (int(old.rows.sum()), old.example)}
            counts = replace(
                old,
                valid=0 * old.valid,
                faults=faults,
                checksum=0,
                total_score=0.0,
                weights=Counter(),
                excluded=Counter(),
            )
            summary = Summary(width, counts, None, space)
        parts.append(summary)
    return Summary.join(parts, space)


def _refuse_text(table: Scanned, counts: RowCounts, drop: bool) -> None:
    """A column of words is no column of numbers with some mistakes."""
    total = int(counts.rows.sum())
    raise_all(
        [
            f"Feature {table.feature_name(fault.column)} is text, for example {example}, and this metric takes "
            "numbers, and dates with a four-digit year. Use metric='gower', which takes text too, or leave the "
            "feature out."
            for fault, (count, example) in counts.faults.items()
            if fault.column in table.text_features and count > (total - 1 if drop else total / 2)
        ],
        AllText if drop else InvalidRows,
    )


def _still_valid(raw: RawRows, space: Space, counts: RowCounts) -> RawRows:
    """Scaling can make a row invalid: one that becomes the zero vector has no angle."""
    for fault, mask in space.faults(raw.values).items():
        counts.add_fault(fault, int(mask.sum()), f"{raw.values[mask.argmax()].tolist()!r:.100} once scaled")
        counts.valid -= np.bincount(raw.labels[mask], minlength=len(counts.valid))
        counts.add_valid(raw, mask, sign=-1)
        raw = raw[np.flatnonzero(~mask)]
    return raw


def _tally(table: Scanned, summary: Summary, dropped: list[str]) -> tuple[Tally, Array, Array]:
    """With the labels in order; the new number of each that was counted; and which of those are of kept rows."""
    counts, total = summary.counts, int(summary.counts.rows.sum())
    own = [label_in(name) for name in counts.names]
    labels = sorted(dict.fromkeys(own), key=label_order)
    check_label_count(len(labels))
    known = {label: number for number, label in enumerate(labels)}
    numbers = np.array([known[label] for label in own], np.intp)
    sizes = np.bincount(numbers, counts.valid, len(labels)).astype(np.int64)
    places = np.array([name.place if isinstance(name, Kept) else -1 for name in counts.names], np.intp)
    kept = np.flatnonzero(places >= 0)
    table.check_kept(np.bincount(places[kept], counts.rows[kept], len(table.keep)))
    if not counts.valid[kept].all():
        raise InputError(f"A row in keep has invalid features. Mend it or take it out of keep. {dropped[0]}")

    def by_label(totals: Counter[int]) -> Array:
        return np.bincount(numbers[list(totals)], list(totals.values()), len(labels)).clip(0)

    weights, pickable = (
        by_label(counts.weights) if counts.weights else None,
        sizes - by_label(counts.excluded).astype(np.int64),
    )
    invalid = total - int(sizes.sum())
    if weights is not None and not weights.any():
        raise NothingFits(
            "Every row has a weight of 0, so there is nothing to cover. Check row_weight.", total, invalid
        )
    if sizes.any() and not pickable.any():
        raise NothingFits("Every usable row is in exclude, so none is left to pick.", total, invalid)
    kept_sizes = np.bincount(numbers[kept], counts.valid[kept], len(labels)).astype(np.int64)
    return Tally(summary.width, labels, sizes, pickable, kept_sizes, weights, total, dropped), numbers, places >= 0


def _clearance(space: Space, points: Array, avoid: Array | None) -> Array:
    return np.full(len(points), np.inf) if avoid is None or not len(points) else space.nearest(points, avoid)[1]


def _to_avoid(reader: Reader, space: Space, width: int) -> Array | None:
    if (avoid := reader.wanted.avoid) is None:
        return None
    if isinstance(avoid, np.ndarray) and avoid.shape[1] != width:
        raise InputError(f"In avoid: These rows have {avoid.shape[1]} features, and the input's have {width}.")
    if not reader.drop:
        for fault, mask in space.faults(avoid).items():
            raise InvalidRows(
                f"In avoid: Once scaled as the input is, {mask.sum():,} of {len(mask):,} rows are {fault.reason}, "
                f"for example {avoid[mask.argmax()].tolist()!r:.100}. {_MEND}"
            )
    valid = space.valid(avoid)
    return valid if len(valid) else None
