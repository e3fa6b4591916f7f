"""For coverage: the rows around each pick, the candidates among them, and what each candidate would cost them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fmmd_spark.arrays import Array, groups, places
from fmmd_spark.distance import Space
from fmmd_spark.problem import Rows
from fmmd_spark.search.medoids import Links

_NEAR = 4  # a row is measured against the candidates of so many picks, its nearest
_CANDIDATES = 8, 48  # for each pick: one per feature, within these. Among wide rows, more cost little and find more
_REFERENCE = 200  # random rows of a region, that tell which of its rows are central


@dataclass(frozen=True)
class Weighted(Rows):
    """Rows to cover. Their clearance is in the user's unit."""

    weights: Array  # how many of the table's rows each stands for
    eligible: Array  # whether it may be picked


def beyond(space: Space, distances: Array) -> float:
    """A finite distance for a row that no pick is near. In a graph, to reach a row at all comes first."""
    largest = float(np.max(distances, where=distances < np.inf, initial=0)) or 1.0
    return largest * (2 if space.metric.triangle else 2 * len(distances))


class Regions:
    """The rows that have the same nearest pick are its *region*, which bears the pick's position in `picks`."""

    def __init__(self, space: Space, rows: Weighted, picks: Array) -> None:
        self.space, self.rows, self.picks = space, rows, picks
        nearest, distances = space.metric.few_nearest(rows.points, rows.points[picks], _NEAR)
        distances = space.in_user_unit(distances)
        self._alone = np.minimum(rows.clearance, beyond(space, distances))  # a row's distance if no pick is near
        self._distances = np.minimum(distances, self._alone[:, None])  # (n, _NEAR) to its nearest picks
        self._nearest = nearest[:, : len(picks)]
        self._nearest[picks, 0] = np.arange(len(picks))  # a pick is in its own region, even beside an equal one
        self._region = self._nearest[:, 0]
        self.cost = float((self._distances[:, 0] * rows.weights).sum())

    def candidates(self, rng: np.random.Generator) -> Array:
        """By region: its pick, and in turn its most central rows and random ones, of the pick's label and of others."""
        rows, region = self.rows, self._region
        most = int(np.clip(rows.points.shape[1], *_CANDIDATES))
        shuffled = rng.permutation(len(rows))
        central_first = np.argsort(self._spread(shuffled, most), kind="stable")

        # Each region has four queues, and a row's turn is its best place in any.
        has_another_label = rows.labels != rows.labels[self.picks][region]
        queue, turn = 2 * region + has_another_label, np.full(len(rows), len(rows))
        for order in (central_first, shuffled):
            waiting = order[rows.eligible[order]]
            turn[waiting] = np.minimum(turn[waiting], places(queue[waiting]))
        turn[self.picks] = -1

        in_turn = np.lexsort((turn, region))
        in_turn = in_turn[rows.eligible[in_turn]]
        return in_turn[places(region[in_turn]) < most]

    def _spread(self, shuffled: Array, few: int) -> Array:
        """Each row's total distance to some random rows of its region; 0 where that has so few that all are tried."""
        points, spread = self.rows.points, np.zeros(len(self.rows))
        for group in groups(self._region[shuffled]):
            if len(group) > few:
                members = shuffled[group]
                reference = members[:_REFERENCE]
                distances = self.space.metric.cross(points.take(members, axis=0), points.take(reference, axis=0))
                spread[members] = (distances * self.rows.weights[reference]).sum(axis=1)
        return spread

    def links(self, candidates: Array) -> Links:
        """From each candidate to the rows around its region's pick that would have a use for it."""
        rows, space, regions = self.rows, self.space, self._region[candidates]
        counts, linked, distances = [], [], []
        for own, around in zip(groups(regions), self._rows_around(), strict=True):
            block = space.metric.cross(rows.points.take(candidates[own], axis=0), rows.points.take(around, axis=0))
            block = space.in_user_unit(block)
            is_of_use = block < self._distances[around, 1]  # a row has no use for a third choice
            is_of_use[0] = block[0] < self._alone[around]  # the pick itself
            counts.append(is_of_use.sum(axis=1))
            linked.append(around[np.flatnonzero(is_of_use) % len(around)])
            distances.append(block[is_of_use])

        starts, columns = np.append(0, np.cumsum(np.concatenate(counts))), np.concatenate(linked)
        costs = np.concatenate(distances) * rows.weights[columns]
        matrix = sparse.csr_matrix((costs, columns, starts), (len(candidates), len(rows)))
        return Links(matrix, self._alone * rows.weights, rows.labels[candidates], regions)

    def _rows_around(self) -> list[Array]:
        """For each pick, the rows that have it among their nearest."""
        count, near = self._nearest.shape
        entries = np.ones(count * near, bool), (self._nearest.ravel(), np.repeat(np.arange(count), near))
        by_pick = sparse.csr_matrix(entries, (len(self.picks), count))
        return np.split(by_pick.indices, by_pick.indptr[1:-1])
