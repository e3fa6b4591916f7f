"""Finding exactly the pairs of points within a radius: by a k-d tree where there is one, and else among all pairs."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.spatial import cKDTree

from fmmd_spark.arrays import Array
from fmmd_spark.distance.graph import EdgePacking, Graph
from fmmd_spark.distance.metrics import ROUGH, Metric, Pairs, pair_distances
from fmmd_spark.tasks import Mapper, in_turn

_TREE_POINTS = 2_500  # below this, all pairs take less time than the tree's many near ones
_AT_ONCE = 2**14  # pairs from the tree that are measured together
_POINTS_PER_PART, _MOST_PARTS = 25_000, 16  # a part of a graph should repay a task


def neighbour_graph(metric: Metric, points: Array, radius: float, in_tasks: Mapper = in_turn) -> Graph:
    parts = min(_MOST_PARTS, len(points) // _POINTS_PER_PART)
    if parts <= 1:
        return Graph.of_pairs(len(points), close_pairs(metric, points, radius), radius)
    edges = in_tasks(partial(_edges, metric, points, radius, parts), range(parts))
    return EdgePacking(len(points), radius).graph(edges)


def _edges(metric: Metric, points: Array, radius: float, parts: int, part: int) -> Array:
    return EdgePacking(len(points), radius).packed(close_pairs(metric, points, radius, part, parts))


def close_pairs(metric: Metric, points: Array, radius: float, part: int = 0, parts: int = 1) -> Iterator[Pairs]:
    """Exactly the pairs closer than `radius`, each once, in blocks. Each is in one of the parts."""
    # The search rounds, so it looks a little further, and the pairs near the radius are judged again.
    tree, wider = metric.tree(points, _TREE_POINTS), radius * (1 + ROUGH)
    if tree is None:
        blocks = metric.close_pairs(points, wider, slice(part, None, parts))
    else:
        blocks = _in_tree(metric, tree, wider, part, parts)
    for first, second, distance in blocks:
        doubtful = np.flatnonzero(distance > radius * (1 - ROUGH))
        if len(doubtful):
            if metric.rounds and tree is None:
                distance[doubtful] = pair_distances(metric, points, first[doubtful], second[doubtful])
            close = distance < radius
            first, second, distance = first[close], second[close], distance[close]
        yield first, second, distance


def _in_tree(metric: Metric, tree: cKDTree, radius: float, part: int, parts: int) -> Iterator[Pairs]:
    """A part is a region, as the tree lists its points: the pairs within that, and those with the later regions."""
    points = tree.data
    if parts == 1:
        pairs = tree.query_pairs(radius, p=metric.power, output_type="ndarray")
        yield from _measured(metric, points, pairs[:, 0], pairs[:, 1])
        return

    start, end = len(points) * part // parts, len(points) * (part + 1) // parts
    own, later = tree.indices[start:end], tree.indices[end:]
    region = cKDTree(points[own], tree.leafsize, balanced_tree=False)
    pairs = region.query_pairs(radius, p=metric.power, output_type="ndarray")
    yield from _measured(metric, points, own[pairs[:, 0]], own[pairs[:, 1]])

    within_reach = (points[later] >= region.mins - radius) & (points[later] <= region.maxes + radius)
    near = later[within_reach.all(axis=1)]
    if len(near):
        beyond = cKDTree(points[near], tree.leafsize, balanced_tree=False)
        across = region.sparse_distance_matrix(beyond, radius, metric.power, output_type="ndarray")
        yield from _measured(metric, points, own[across["i"]], near[across["j"]])


def _measured(metric: Metric, points: Array, firsts: Array, seconds: Array) -> Iterator[Pairs]:
    for start in range(0, len(firsts), _AT_ONCE):
        first, second = firsts[start : start + _AT_ONCE], seconds[start : start + _AT_ONCE]
        yield first, second, metric.paired(points.take(first, axis=0), points.take(second, axis=0))
