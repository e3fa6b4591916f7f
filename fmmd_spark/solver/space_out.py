"""Once the closest pair can move no further apart, moving the other picks away from their neighbours."""

import numpy as np

from fmmd_spark.core.arrays import Array, groups, ranks
from fmmd_spark.core.rows import Rows
from fmmd_spark.distance import PAD, Metric
from fmmd_spark.problem import Problem

_SLACK = 1.05  # where the mean distance to the nearest pick is below this many diversities, all picks are tight
_MANY, _SLACK_OF_MANY = 5_000, 1.25  # a move is measured against every pick, so among many it must promise more
_SWEEPS, _WORK = 10, 1e11  # the most sweeps, and about the most multiplications in all of them
_OFFERS = 6  # of each kind for a pick
_BATCH = 32  # picks whose offers are measured in one multiplication


def space_out(problem: Problem, picks: Rows, pool: Rows) -> Rows:
    """Replace picks by rows of their label while the mean distance to the nearest pick rises. The least cannot fall."""
    metric, k = problem.metric, len(picks)
    slack = _SLACK if k <= _MANY else _SLACK_OF_MANY
    if k < 3 or _Layout(metric, picks, k, 0).measure() <= slack * problem.diversity(picks):
        return picks
    rows = picks.extended(pool.where(np.isin(pool.labels, picks.labels)))
    layout = _Layout(metric, rows, k, problem.diversity(picks) * PAD)
    work = _WORK
    before = 0.0
    for _ in range(_SWEEPS):
        mean = layout.measure()
        if mean <= max(_SLACK * layout.floor, 1.0002 * before):
            break
        offers, before = layout.offers(), mean
        work -= metric.work(len(rows) + k, picks.points) / 2
        for start in range(0, len(offers), _BATCH):
            layout.move(offers[start : start + _BATCH])
            work -= sum(len(some) for _, some in offers[start : start + _BATCH]) * k * (rows.points.shape[1] + 400)
            if work < 0:
                return rows[layout.picks]
    return rows[layout.picks]


class _Layout:
    """Picks among rows, with each pick's nearest other, the distance to it, and the distance to the next."""

    def __init__(self, metric: Metric, rows: Rows, k: int, floor: float) -> None:
        self.metric = metric
        self.rows = rows
        self.picks = np.arange(k)
        self.floor = floor

    def measure(self) -> float:
        points = self.rows.points.take(self.picks, axis=0)
        clearance = self.rows.clearance[self.picks]
        index, distance = self.metric.few_nearest(points, points, 3)
        self.other = index[:, 1]
        (self.nearest, self.next) = np.minimum(distance[:, 1:].T, clearance)
        return float(self.nearest.mean())

    def offers(self) -> list[tuple[int, Array]]:
        """For each pick that has any, a few rows with more clearance; the most crowded picks first."""
        rows = self.rows
        labels = self.rows.labels[self.picks]
        index, distance = self.metric.few_nearest(rows.points, rows.points.take(self.picks, axis=0), 2)
        distance = np.minimum(distance, rows.clearance[:, None])
        distance[self.picks] = 0
        # A row may replace the pick that is nearest to it, and then only the next one counts.
        near = np.flatnonzero(labels[index[:, 0]] == rows.labels)
        near = near[np.lexsort((-distance[near, 1], index[near, 0]))]
        near = near[ranks(index[near, 0]) < _OFFERS]
        # Or a label's rows that are farthest from all picks may replace its most crowded picks.
        clearest = np.lexsort((-distance[:, 0], rows.labels))
        crowded = np.lexsort((self.nearest, labels))
        places = ranks(labels[crowded])[:, None] // 2 + np.arange(_OFFERS)
        far = clearest[
            np.minimum(np.searchsorted(rows.labels[clearest], labels[crowded])[:, None] + places, len(rows) - 1)
        ]
        slots = np.append(index[near, 0], np.repeat(crowded, _OFFERS))
        offered = np.append(near, far)
        clearance = np.append(distance[near, 1], distance[far, 0])
        good = (clearance > np.maximum(self.nearest[slots], self.floor)) & (rows.labels[offered] == labels[slots])
        slots, offered = slots[good], offered[good]
        return sorted(
            ((int(slots[members[0]]), offered[members]) for members in groups(slots)), key=lambda x: self.nearest[x[0]]
        )

    def move(self, offers: list[tuple[int, Array]]) -> None:
        """Move each pick in turn to the row that adds most to the sum of the distances to the nearest pick."""
        offered = np.concatenate([some for _, some in offers])
        points = self.rows.points.take(offered, axis=0)
        to_picks = self.metric.cross(points, self.rows.points.take(self.picks, axis=0))
        between = self.metric.cross(points, points)
        start = 0
        for slot, some in offers:
            block = to_picks[start : start + len(some)]
            start = start + len(some)
            block[:, slot] = np.inf
            clearance = np.minimum(block.min(axis=1), self.rows.clearance[some])
            without = np.where(self.other == slot, self.next, self.nearest)
            without[slot] = 0
            sums = np.where(clearance > self.floor, clearance + np.minimum(block, without).sum(axis=1), 0)
            best = int(sums.argmax())
            if sums[best] > self.nearest.sum() + 1e-4 * clearance[best]:
                row = block[best].copy()
                closer = block[best] < without
                self.next = np.where(closer, without, np.minimum(self.next, row))
                self.other = np.where(closer, slot, self.other)
                self.nearest = np.minimum(without, row)
                self.other[slot] = row.argmin()
                self.nearest[slot] = clearance[best]
                self.next[slot] = np.partition(row, 1)[1]
                self.picks[slot] = some[best]
                to_picks[:, slot] = between[:, start - len(some) + best]
