"""Where rows lie so densely that their pairs are too many to list, a few are kept first and drop the rest.

Such a row is a *representative*. It must be certain to stay, so no row near it may be avoided or have a higher score.
Where one has, that row is tried in its place.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fmmd_spark.core.arrays import Array, firsts
from fmmd_spark.core.engine import Dataset
from fmmd_spark.core.errors import InputError
from fmmd_spark.core.rows import Rows
from fmmd_spark.core.stages import log
from fmmd_spark.dedup.between import pairs_of
from fmmd_spark.dedup.blocks import Sample, group_sizes, in_groups, rebatch
from fmmd_spark.dedup.graph import NodeDecisions
from fmmd_spark.distance import Metric, Space, tiles

BUDGET, BUDGET_PER_ROW = 100_000_000, 100  # close pairs: the larger of the two
_CALM, _CALM_PER_ROW = 4_000_000, 20  # so many are listed without a look for clumps
_ROUNDS = 12
_PROBES, _PROBES_IN_TREE = 2_000, 10_000


@dataclass(frozen=True)
class Representatives:
    space: Space
    radius: float
    rows: Rows

    def node_decisions(self, block: Rows) -> tuple[Array, NodeDecisions]:
        """The positions of the rows that are dropped, and for which representative."""
        row, representative, distance = pairs_of(self.space, block, self.rows, self.radius)
        drops = (block.ids[row] >= 0) & (block.ids[row] != self.rows.ids[representative])
        drops = np.flatnonzero(drops & (block.scores[row] <= self.rows.scores[representative]))
        drops = drops[np.lexsort((representative[drops], distance[drops]))]
        drops = drops[firsts(row[drops])]
        degrees = np.zeros(len(drops), np.int32)
        return row[drops], NodeDecisions(
            ids=block.ids[row[drops]],
            keepers=self.rows.ids[representative[drops]],
            distances=distance[drops],
            degrees=degrees,
        )

    def others(self, block: Rows) -> Rows:
        """The rows that are not dropped."""
        if not (len(self.rows) and len(block)):
            return block
        return block[np.delete(np.arange(len(block)), self.node_decisions(block)[0])]

    def left(self, blocks: Iterator[Rows]) -> Iterator[Rows]:
        return map(self.others, rebatch(blocks)) if len(self.rows) else blocks

    def dropped(self, blocks: Iterator[Rows]) -> Iterator[NodeDecisions]:
        return (self.node_decisions(block)[1] for block in rebatch(blocks))


def find_representatives(
    space: Space, radius: float, blocks: Dataset, sample: Sample, has_rivals: bool
) -> tuple[Representatives, Sample]:
    """Enough representatives, and the sample without the rows that they drop. has_rivals: a score, or rows to avoid."""
    representatives = Representatives(space, radius, sample.rows[:0])
    climbing = sample.rows[:0]
    rows = sample.table_rows
    calm = max(_CALM, _CALM_PER_ROW * rows)
    if (group_sizes(sample.rows) - 1).sum() / sample.rate**2 / 2 <= calm:  # even if all pairs are close
        return representatives, sample
    for turn in range(_ROUNDS + 1):
        degrees = _degrees(space, radius, sample.rows)
        pairs = degrees.sum() / max(len(degrees), 1) / sample.rate * sample.table_rows / 2
        dense = np.flatnonzero((degrees >= 2) & (degrees / sample.rate >= 2 * _CALM_PER_ROW))
        if pairs <= calm or not len(dense) or turn == _ROUNDS:
            break
        log.info("clumps: about %s close pairs, so some rows are settled first", f"{pairs:,.0f}")
        tried = Rows.concat([climbing, sample.rows[dense[np.argsort(degrees[dense], kind="stable")]]])
        tried = _apart(space, radius, tried[np.argsort(-tried.scores, kind="stable")])
        beaten, rivals = _rivals(representatives, tried, blocks) if has_rivals else (np.empty(0, np.intp), tried[:0])
        certain = [tried[np.delete(np.arange(len(tried)), beaten)], rivals[rivals.ids < 0]]
        representatives = replace(representatives, rows=Rows.concat([representatives.rows, *certain]))
        climbing = representatives.others(rivals[rivals.ids >= 0])
        sample = replace(sample, rows=representatives.others(sample.rows))
    if pairs > (budget := max(BUDGET, BUDGET_PER_ROW * rows)):
        raise InputError(
            f"An estimated {pairs:,.0f} pairs of rows are nearer than the distance, and the budget for this table is "
            f"{budget:,.0f}. Thin at a smaller distance first, and then thin the kept rows at this one. For a few rows "
            "that are far apart, use select()."
        )
    return representatives, sample


def _degrees(space: Space, radius: float, rows: Rows) -> Array:
    """Count for each of the first rows how many of the others are close."""
    points = space.points(rows.values)
    degrees = np.zeros(min(len(rows), _PROBES_IN_TREE if space.metric.suits_tree(*points.shape) else _PROBES), np.int64)
    for members in in_groups(rows, least=2):
        if len(probes := members[members < len(degrees)]):
            degrees[probes] = _count_close(space.metric, radius, points[probes], points[members]) - 1
    return degrees


def _count_close(metric: Metric, radius: float, probes: Array, points: Array) -> Array:
    if (tree := metric.tree(points)) is not None:
        return tree.query_ball_point(probes, radius, metric.power, return_length=True)
    to_probes = metric.to(probes)
    return np.sum([(to_probes(points[tile]) < radius).sum(axis=0) for tile in tiles(len(points), len(probes))], axis=0)


def _apart(space: Space, radius: float, rows: Rows) -> Rows:
    """Take each row in turn, unless it is close to one before it."""
    points = space.points(rows.values)
    taken = []
    for left in in_groups(rows):
        while len(left):
            taken.append(left[0])
            left = left[space.metric.exact(points[left[:1]], points[left])[0] >= radius]
    return rows[np.sort(taken)]


def _rivals(representatives: Representatives, tried: Rows, blocks: Dataset) -> tuple[Array, Rows]:
    """The positions of those that have a close row with a higher score, and the best such row of each."""
    found = blocks.map(partial(_rivals_in, representatives, tried)).reduce(_best_rivals)
    return (np.empty(0, np.intp), tried[:0]) if found is None else found


def _rivals_in(representatives: Representatives, tried: Rows, blocks: Iterator[Rows]) -> Iterator[tuple[Array, Rows]]:
    space, least = representatives.space, tried.scores.min()
    for block in filter(len, representatives.left(rebatch(block[block.scores > least] for block in blocks))):
        row, tried_row, _ = pairs_of(space, block, tried, representatives.radius)
        beats = block.scores[row] > tried.scores[tried_row]
        best = _best(tried_row[beats], block.assign(values=block.ids)[row[beats]])
        yield tried_row[beats][best], block[row[beats][best]]


def _best_rivals(parts: Iterator[tuple[Array, Rows]]) -> Iterator[tuple[Array, Rows]]:
    for beaten, rivals in parts:
        for more_beaten, more in parts:
            beaten = np.append(beaten, more_beaten)
            rivals = Rows.concat([rivals, more])
            best = _best(beaten, rivals)
            beaten, rivals = beaten[best], rivals[best]
        yield beaten, rivals


def _best(beaten: Array, rivals: Rows) -> Array:
    order = np.lexsort((rivals.hashes, rivals.hash_ranks, -rivals.scores, beaten))
    return order[firsts(beaten[order])]
