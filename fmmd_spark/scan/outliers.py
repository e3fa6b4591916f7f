"""The bulk of each label, and the rows that lie outside it.

A row is measured against some random rows of its label, in two ways. The distance to its second nearest tells a stray
row best. The distance that takes in twice the outliers' share of them also tells a clump, whose rows would vouch for
each other. Its *remoteness* is the larger of the two, once the first is shifted to the level of the second.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from fmmd_spark.core.arrays import Array, groups
from fmmd_spark.core.rows import Rows
from fmmd_spark.distance import PAD, Metric, tiles

_REFERENCE = 600  # random rows of a label that its others are measured against
_IN_SAMPLE = 30  # outliers that a label's sample should hold, which tells their share within a fifth
_LEVEL = 0.9  # the quantile at which the two distances are made equal


def sample_for(share: float) -> int:
    """The random rows of each label that the read should keep."""
    return math.ceil(max(_IN_SAMPLE / share, _REFERENCE)) if share else 0


def to_neighbours(metric: Metric, points: Array, reference: Array, place: int) -> tuple[Array, Array]:
    """Measure each point's distances to the reference rows at place 2 and at this one. Its nearest has place 0."""
    to_reference, parts = metric.to(reference), []
    for tile in tiles(len(points), len(reference)):
        nearest = np.partition(to_reference(points[tile]), place, axis=1)[:, : place + 1]
        parts.append(np.sort(nearest, axis=1)[:, [min(2, place), place]])
    near, far = np.concatenate(parts).T
    return near, far


@dataclass(frozen=True)
class _Extent:
    """How far one label's bulk extends."""

    reference: Array
    place: int
    shift: float
    most: float  # remoteness


@dataclass(frozen=True)
class Bulk:
    metric: Metric
    extents: dict[Hashable, _Extent]

    def excludes(self, rows: Rows, labels: Sequence[Hashable]) -> Array:
        outside = np.zeros(len(rows), bool)
        for group in groups(rows.labels):
            if (extent := self.extents.get(labels[rows.labels[group[0]]])) is not None:
                near, far = to_neighbours(self.metric, rows.points[group], extent.reference, extent.place)
                outside[group] = np.maximum(near + extent.shift, far) > extent.most
        return outside


@dataclass(frozen=True)
class Outliers:
    rows: Rows  # those that reached the driver, by label, the least remote first
    count: int  # in the table
    estimated: bool  # whether that is an estimate, as some label did not reach the driver whole
    bulk: Bulk


@dataclass(frozen=True)
class OutlierSample:
    """Each label's uniform sample among the balls. It is larger than the later stages need."""

    mask: Array
    is_whole: Array  # for each label, whether its sample is all of its rows
    spare: Array  # a mask of the rows that may go
    enough: Array  # the balls of each label that must stay


def split(
    metric: Metric, balls: Rows, sample: OutlierSample, labels: Sequence[Hashable], sizes: Array, share: float
) -> tuple[Rows, Outliers]:
    """Balls that cover the bulk of each label, and the others. Rows that tie with the bulk's last one stay in it."""
    bulk = Bulk(metric, {})
    radii = balls.radii.copy()
    stays = np.ones(len(balls), bool)
    outside, total = [np.empty(0, np.intp)], 0.0
    for group in groups(balls.labels):
        label = balls.labels[group[0]]
        sampled = np.flatnonzero(sample.mask[group])
        aside = min(math.floor(share * sizes[label] + 0.5), math.ceil(share * len(sampled)), len(sampled) - 1)
        if aside < 1:
            continue
        remote, bulk.extents[labels[label]] = _measure(metric, balls.points[group], sampled, share, aside)
        most = bulk.extents[labels[label]].most
        order = np.argsort(remote, kind="stable")
        total += np.count_nonzero(remote[sampled] > most) * (
            1 if sample.is_whole[label] else sizes[label] / len(sampled)
        )
        inner, outer = np.split(group[order], [np.count_nonzero(remote <= most)])
        outside.append(outer)
        # The most remote of the spare rows take the outliers' places, so that the search keeps its usual size.
        spare = inner[sample.spare[inner]]
        stays[outer] = stays[spare[: max(0, min(len(spare) - len(outer), len(inner) - sample.enough[label]))]] = False
        # Each ball that goes, and may hold rows of the bulk, is taken over by one that stays. So the bounds hold.
        reach = np.where(radii[group] > 0, (most + radii[group]) * PAD, most)
        if len(gone := group[~stays[group] & (remote <= reach)]):
            heirs = group[stays[group]]
            heir, apart = metric.nearest(balls.points[gone], balls.points[heirs])
            np.maximum.at(radii, heirs[heir], apart * PAD + radii[gone])
    outliers = Outliers(balls[np.concatenate(outside)], round(total), not sample.is_whole.all(), bulk)
    return balls.assign(radii=radii).where(stays), outliers


def _measure(metric: Metric, points: Array, sample: Array, share: float, aside: int) -> tuple[Array, _Extent]:
    """Give each point's remoteness, and the extent that leaves out so many of the sample, which is shuffled."""
    reference = points[sample[:_REFERENCE]]
    place = min(math.ceil(2 * share * len(reference)) + 1, (len(reference) + 1) // 2)
    near, far = to_neighbours(metric, points, reference, place)
    shift = float(np.quantile(far[sample], _LEVEL, method="lower") - np.quantile(near[sample], _LEVEL, method="lower"))
    remote = np.maximum(near + shift, far)
    return remote, _Extent(reference, place, shift, float(np.sort(remote[sample])[-aside - 1]))
