"""Farthest-first traversal (Gonzalez, 1985): of one set of points, lazily, or of many groups in lockstep."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fmmd_spark.core.arrays import Array, groups, largest
from fmmd_spark.core.engine import Mapper, in_turn
from fmmd_spark.distance.metrics import PAD, Metric

ONE_BY_ONE = 2_000  # points taken in the exact order; later ones come in rounds
NOBODY = -1
_CONTENDERS = 192
_MOST_VALUES = 2**16
_MOST_ON_MATRIX = 1_500
_ROUND = 0.12  # the share by which a round adds to the points taken, about
_BATCH = 256

# Told each point as it is taken; answers with the points that may no longer be, or None.
Closing = Callable[[int], Array | None]

_SMALL = 16_000  # values in a group
_WIDTH = 32
_TOGETHER = 2**17  # values that go in lockstep: about a core's cache
_MANY = 24
_IN_TASKS = 60_000  # points taken, from which a Spark job is quicker than a loop


@dataclass(frozen=True)
class Traversal:
    order: Array  # (size,) the points taken, never one twice
    gaps: Array  # (size,) falling; each one is at least this far from those before it
    cover: Array  # (size,) every point is at most this far from those up to this one
    owner: Array  # (n,) a position in `order`: a near centre, not always the nearest; or NOBODY
    distance: Array  # (n,) the distance to that centre

    def radii(self, inherited: Array) -> Array:
        """How far from each centre a row can be, given how far rows can be from the points; last, from NOBODY."""
        radii = np.zeros(len(self.order) + 1)
        np.maximum.at(radii, self.owner, self.distance * PAD + inherited)
        return radii


def farthest_first(
    metric: Metric,
    points: Array,
    size: int,
    clearance: Array | None = None,
    closing: Closing | None = None,
    least_gap: float = 0.0,
) -> Traversal:
    """Take up to `size` points, each the farthest from those before.

    clearance: (n,) distances to rows that count as taken already. A point that stays nearest to those has NOBODY.
    closing: restricts what may be taken. Only `order` and `gaps` then mean anything.
    least_gap: ends the traversal early, though never before its first point.

    A point's distance to the centres only falls, so an old value is an upper bound. Each round brings up
    to date only the points that could be among the farthest few, and takes from those for as long as they
    beat all the rest. That is the plain algorithm, up to ties. After ONE_BY_ONE points, a round takes the
    contenders in their order without ranking them again, so each is nearly the farthest.
    """
    size = min(size, len(points))
    clearance = None if clearance is None or np.isinf(clearance).all() else clearance
    if len(points) <= min(10 * size, _MOST_ON_MATRIX) and clearance is None and closing is None and not least_gap:
        return _on_matrix(metric.cross(points, points), size)
    state = _Distances(metric, points, closing, clearance, size)
    count = _CONTENDERS
    while len(state.order) < size:
        before = len(state.order)
        contenders, rest = state.farthest(count)
        contenders = contenders[state.distance[contenders] >= least_gap]
        rest = max(rest, least_gap)
        if not len(contenders):
            break
        if before < ONE_BY_ONE:
            _one_by_one(state, contenders, rest, min(size, ONE_BY_ONE) - before)
            # In few dimensions the farthest points huddle in a few holes, and more of them must contend.
            if before > 8 and len(state.order) < 1.5 * before:
                most = _MOST_VALUES // (points.shape[1] + 4) if isinstance(points, np.ndarray) else 0
                count = max(count, min(4 * count, most, len(points) // 8))
        else:
            _in_a_round(state, contenders, size - before)
            wanted = max(_ROUND * len(state.order), 1) / (len(state.order) - before)
            count = int(np.clip(len(contenders) * np.clip(wanted, 0.5, 2), _CONTENDERS, len(points)))
    if size < len(points):
        state.farthest(1)
    distance = np.maximum(state.distance, 0)
    cover = np.append(state.cover[1:], distance.max())
    return Traversal(np.array(state.order), np.array(state.gaps), cover, state.owner, distance)


def _in_turn(distance: Array, distances_from: Callable[[int], Array]) -> Iterator[int]:
    """The plain algorithm: the farthest point, again and again. Each is taken when the next is asked for."""
    while True:
        yield (best := int(distance.argmax()))
        np.minimum(distance, distances_from(best), out=distance)
        distance[best] = -np.inf


def _one_by_one(state: "_Distances", contenders: Array, rest: float, most: int) -> None:
    """Take contenders for as long as they are farther than all the rest."""
    metric = state.metric
    near = state.points[contenders]
    distance = state.distance[contenders]
    between = metric.cross(near, near) if len(contenders) <= _CONTENDERS else None
    turns = _in_turn(distance, lambda i: metric.exact(near[i : i + 1], near)[0] if between is None else between[i])
    for best in itertools.islice(turns, most):
        if distance[best] < rest:
            break
        if state.take(int(contenders[best]), distance[best], distance[best]):
            distance[state.distance[contenders] < 0] = -np.inf


def _in_a_round(state: "_Distances", contenders: Array, most: int) -> None:
    """Take contenders that are as far from each other as the last of them is from the centres."""
    contenders = contenders[np.argsort(-state.distance[contenders], kind="stable")]
    metric = state.metric
    near = state.points[contenders]
    cover, gap = state.distance[contenders[[0, -1]]].tolist()
    tree = metric.tree(near)
    goal = len(state.order) + most
    left = np.ones(len(contenders), bool)
    start = 0
    while len(batch := start + np.flatnonzero(left[start : start + 64 * _BATCH])[:_BATCH]) or start < len(left):
        start = int(batch[-1]) + 1 if len(batch) else start + 64 * _BATCH
        if not len(batch):
            continue
        apart = metric.cross(near[batch], near[batch]) >= gap
        free = np.ones(len(batch), bool)
        taken = []
        for place, point in enumerate(contenders[batch].tolist()):
            if free[place] and state.distance[point] >= 0:
                state.take(point, gap, cover)
                if len(state.order) == goal:
                    return
                free &= apart[place]
                taken.append(place)
        if not (taken and gap):
            continue
        if tree is not None:
            found = tree.query_ball_point(near[batch[taken]], np.nextafter(gap, 0), metric.power)
            left[list(itertools.chain.from_iterable(found))] = False
        elif len(later := start + np.flatnonzero(left[start:])):
            left[later] = metric.nearest(near[later], near[batch[taken]])[1] >= gap


def _on_matrix(between: Array, size: int) -> Traversal:
    """Traverse from an outermost point, with every distance at hand. That wins where many points are taken."""
    distance = np.full(len(between), np.finfo(float).max)
    distance[np.einsum("ij,ij->i", between, between).argmax()] = np.inf
    taken = [(best, distance[best]) for best in itertools.islice(_in_turn(distance, between.__getitem__), size + 1)]
    order, gaps = (np.array(column) for column in zip(*taken, strict=True))
    owner = between[order[:size]].argmin(axis=0)
    owner[order[:size]] = np.arange(size)
    return Traversal(order[:size], gaps[:size], np.maximum(gaps[1:], 0), owner, np.maximum(distance, 0))


class _Distances:
    """Each point's distance to the first `seen` centres. It is -inf for a point that cannot be taken."""

    def __init__(
        self, metric: Metric, points: Array, closing: Closing | None, clearance: Array | None, size: int
    ) -> None:
        self.metric = metric
        self.points = points
        self._closing = closing
        self._nearest = metric.nearest_among(points)
        self.order: list[int] = []
        self.gaps: list[float] = []
        self.cover: list[float] = []  # before each point was taken
        self.owner = np.full(len(points), NOBODY)
        self.seen = np.zeros(len(points), np.intp)
        self.distance = np.full(len(points), np.inf) if clearance is None else clearance.astype(np.float64)
        first = int(self.distance.argmax())
        if self.distance.min() == np.inf:
            from_middle = metric.exact(metric.centre(points[:: len(points) // 1000 + 1]), points)[0]
            # An outermost point is the better pick. But in a crowd, the innermost covers so many that most
            # distances are never computed.
            crowd = len(points) > max(20 * size, 2_000) and size > 4 and closing is None
            first = int(from_middle.argmin() if crowd else from_middle.argmax())
        self.take(first, self.distance[first], self.distance[first])
        to_first = metric.exact(points[first : first + 1], points)[0]
        self.owner[to_first < self.distance] = 0
        np.minimum(self.distance, to_first, out=self.distance)
        self.seen[:] = 1

    def take(self, point: int, gap: float, cover: float) -> bool:
        """Whether taking it closed other points."""
        self.distance[point] = -np.inf
        self.owner[point] = len(self.order)
        self.order.append(point)
        self.gaps.append(gap)
        self.cover.append(cover)
        closed = None if self._closing is None else self._closing(point)
        if closed is not None:
            self.distance[closed] = -np.inf
        return closed is not None

    def farthest(self, count: int) -> tuple[Array, float]:
        """The `count` farthest points, up to date, and a distance that no other point exceeds."""
        if np.count_nonzero(self.distance >= 0) <= count:
            free = np.flatnonzero(self.distance >= 0)
            self._update(free)
            return free, 0.0
        likely = largest(self.distance, 4 * count)
        self._update(likely)
        likely = likely[largest(self.distance[likely], count)]
        in_reach = self.distance > self.distance[likely].min()
        in_reach[likely] = True
        rivals = np.flatnonzero(in_reach)
        self._update(rivals)
        best = rivals[largest(self.distance[rivals], count)]
        return best, float(self.distance[best].min())

    def _update(self, rows: Array) -> None:
        rows = rows[(self.seen[rows] < len(self.order)) & (self.distance[rows] > 0)]
        order = np.array(self.order)
        # Points that are about as far behind share one matrix product.
        for group in groups(np.frexp(len(order) - self.seen[rows])[1]):
            stale = rows[group]
            start = self.seen[stale].min()
            index, distance = self._nearest(stale, order[start:], self.distance[stale].max())
            closer = np.flatnonzero(distance < self.distance[stale])
            moved = stale[closer]
            self.distance[moved] = distance[closer]
            self.owner[moved] = start + index[closer]
        self.seen[rows] = len(order)


# Farthest-first traversals of many groups of points.
# This holds a second farthest-first loop, for speed: with thousands of labels, Python's overhead for each would be
# most of the read. So small groups go in lockstep. A test holds it to the loop above.


def traversals(
    metric: Metric,
    points: Array,
    members: Sequence[Array],
    sizes: Sequence[int],
    clearance: Array | None = None,
    in_tasks: Mapper = in_turn,
) -> Iterator[tuple[Array, Traversal]]:
    """Yield each group's members and their traversal, in any order. `clearance` is as for `farthest_first`."""
    counts = np.array([len(group) for group in members])
    width = points.shape[1]
    clearance = None if clearance is None or np.isinf(clearance).all() else clearance
    small = (counts * (width + 3) <= _SMALL) & (metric.power is not None and width <= _WIDTH and clearance is None)
    small &= small.sum() >= _MANY
    large = np.flatnonzero(~small).tolist()
    given = (
        (points.take(members[i], axis=0), sizes[i], None if clearance is None else clearance[members[i]]) for i in large
    )
    traverse = partial(_traversal, metric)
    taken = np.minimum(sizes, counts)[large].sum()
    found = in_tasks(traverse, given) if taken >= _IN_TASKS else map(traverse, given)
    yield from zip((members[i] for i in large), found, strict=True)
    numbers = np.flatnonzero(small)
    # Groups of about one size pad each other least.
    for alike in groups(np.frexp(counts[numbers] ** 4)[1]):
        step = _TOGETHER // (counts[numbers[alike]].max() * (width + 3))
        for start in range(0, len(alike), step):
            some = numbers[alike[start : start + step]]
            yield from _in_lockstep(metric.power == 2, points, [members[i] for i in some], [sizes[i] for i in some])


def _traversal(metric: Metric, given: tuple[Array, int, Array | None]) -> Traversal:
    return farthest_first(metric, *given)


def _in_lockstep(
    squared: bool, points: Array, members: list[Array], sizes: list[int]
) -> Iterator[tuple[Array, Traversal]]:
    counts = np.array([len(group) for group in members])
    each = np.arange(len(members))
    taking = np.minimum(sizes, counts)
    padding = np.arange(counts.max()) >= counts[:, None]
    rows = np.repeat([group[0] for group in members], counts.max()).reshape(padding.shape)
    rows[~padding] = np.concatenate(members)
    columns = np.ascontiguousarray(points.take(rows, axis=0).transpose(2, 0, 1))  # (d, groups, rows)
    differences = np.empty_like(columns)

    def lengths(centres: Array) -> Array:
        np.subtract(columns, centres[:, :, None], out=differences)
        return np.einsum("ijk,ijk->jk", differences, differences) if squared else np.abs(differences).sum(axis=0)

    order = np.empty((taking.max(), len(members)), np.intp)
    gaps = np.empty((taking.max(), len(members)))
    distance = np.where(padding, -1, np.inf)
    owner = np.zeros(padding.shape, np.int32)
    best = np.where(padding, -1, lengths(columns.mean(axis=2))).argmax(axis=1)
    for step in range(len(order)):
        order[step] = best
        gaps[step] = distance[each, best]
        new = lengths(columns[:, each, best])
        new[each, best] = -1
        new[taking <= step] = np.inf
        np.putmask(owner, new < distance, step)
        np.minimum(distance, new, out=distance)
        best = distance.argmax(axis=1)
    gaps, distance = (np.maximum(values, 0) ** (0.5 if squared else 1) for values in (gaps.T, distance))
    for i, (size, count) in enumerate(zip(taking.tolist(), counts.tolist(), strict=True)):
        cover = np.append(gaps[i, 1:size], distance[i].max())
        yield members[i], Traversal(order[:size, i], gaps[i, :size], cover, owner[i, :count], distance[i, :count])
