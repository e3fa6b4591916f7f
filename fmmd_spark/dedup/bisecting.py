"""For `thin` with k: the largest distance at which the rule leaves enough rows, on one list of pairs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.engine import Dataset, LocalDataset, flat_map
from fmmd_spark.core.records import Record
from fmmd_spark.core.stages import log
from fmmd_spark.dedup.graph import NodeDecisions
from fmmd_spark.dedup.parts import Owners, Part
from fmmd_spark.dedup.rounds import Decided, Decider
from fmmd_spark.problem import Limits

_BITS_IGNORED = 43  # of a length's 52, so that the distances tried are 0.1% to 0.2% apart
_NEAR_ENOUGH = 0.002  # a share of the distance, or of k


@dataclass(frozen=True)
class Goal:
    k: int
    limits: Limits
    sizes: Array

    def fits(self, kept: Array) -> bool:
        return bool((kept >= self.limits.lower).all() and np.minimum(kept, self.limits.upper).sum() >= self.k)

    def room(self, kept: Array) -> float:
        """How many times over these rows meet k, or the lower bound that they meet least."""
        return float(min(kept.sum() / self.k, self._of_bounds(kept).min()))

    def holding_down(self, kept: Array) -> int | None:
        """The label that is furthest below its lower bound, where the rows in all are clearly enough."""
        label = int(self._of_bounds(kept).argmin())
        is_short = kept[label] < self.limits.lower[label] and kept.sum() > (1 + 5 * _NEAR_ENOUGH) * self.k
        return label if is_short else None

    def _of_bounds(self, kept: Array) -> Array:
        return np.where(self.limits.lower > 0, kept / np.maximum(self.limits.lower, 1), np.inf)


@dataclass(frozen=True)
class Best(Record):
    distance: float  # 0 if none fits
    kept: Array  # by label: at that distance, or else at the least one
    pairs: int = 0  # within it
    holding_down: int | None = None  # the label whose lower bound a larger distance would break


def best_distance(parts: Dataset, owners: Owners, goal: Goal, radius: float) -> tuple[Best, Decided]:
    """Pairs that fit one task are bisected there, which spares a round of tasks for each distance."""
    if not owners.is_one:
        found = _Bisecting(parts, owners, goal).best(radius)
        parts.free()
        return found
    items = parts.map(flat_map(_in_one_task, owners, goal, radius)).materialise()
    # Representatives to avoid may have dropped all rows.
    (best,) = items.of_type(Best).collect() or [Best(0.0, 0 * goal.sizes)]
    return best, Decided(items, best.kept)


def _in_one_task(owners: Owners, goal: Goal, radius: float, part: Part) -> list[Best | NodeDecisions]:
    best, decided = _Bisecting(LocalDataset([part]), owners, goal).best(radius)
    return [best, *decided.settled.of_type(NodeDecisions).collect()]


class _Bisecting:
    def __init__(self, parts: Dataset, owners: Owners, goal: Goal) -> None:
        self._parts, self._goal = parts, goal
        self._decider = Decider(owners, len(goal.sizes), 0.0, score_by_label=np.zeros(len(goal.sizes)))
        self._no_help: list[list[int]] = []  # the sets of labels that it did not help to favour

    def best(self, radius: float) -> tuple[Best, Decided]:
        """The count is not quite monotone, so the answer is the largest distance that was tried and did fit."""
        goal = self._goal
        bracket = _Bracket(
            np.append(self._parts.map(flat_map(_lengths)).reduce(_thin_out), radius), goal.room(goal.sizes)
        )
        best = Best(0.0, 0 * goal.sizes)
        decided = Decided(LocalDataset([]), 0 * goal.sizes)
        holding_down = None
        while (distance := bracket.next()) is not None:
            tried = self._try_distance(distance)
            fits = goal.fits(tried.kept)
            log.info(
                "decide: %s rows stay at one distance: %s", f"{tried.kept.sum():,}", "enough" if fits else "too few"
            )
            bracket.narrow(fits, goal.room(tried.kept))
            if fits or not best.distance:
                decided.free()
                best = Best(distance if fits else 0.0, tried.kept, tried.pairs)
                decided = tried
            else:
                tried.free()
            if not fits:
                holding_down = goal.holding_down(tried.kept)
            elif tried.kept.sum() - goal.k < _NEAR_ENOUGH * min(goal.k, goal.sizes.sum() - goal.k):
                break
        return replace(best, holding_down=holding_down), decided

    def _try_distance(self, distance: float) -> Decided:
        """Labels that fall short go first from then on, the smallest first, if that helps."""
        goal = self._goal
        decider = replace(self._decider, distance=distance)
        decided = decider.decide(self._parts)
        while decided.kept.sum() >= goal.k and decider.score_by_label is not None:
            short = np.flatnonzero((decided.kept < goal.limits.lower) & (decider.score_by_label == 0))
            if not len(short) or short.tolist() in self._no_help:
                break
            score_by_label = decider.score_by_label.copy()
            score_by_label[short] = 1 / goal.sizes[short]
            other = replace(decider, score_by_label=score_by_label).decide(self._parts)
            shortage = [np.maximum(goal.limits.lower - result.kept, 0).sum() for result in (decided, other)]
            if shortage[1] >= shortage[0]:
                self._no_help.append(short.tolist())
                other.free()
                break
            decided.free()
            decided = other
            self._decider = (decider := replace(decider, score_by_label=score_by_label))
        return decided


class _Bracket:
    """The distances left to try, between one that fits and one that does not. It goes by the Illinois method."""

    def __init__(self, steps: Array, room_at_0: float) -> None:
        self._steps, self._step = steps, len(steps) - 1
        self._low, self._high = -1, len(steps)
        self._spare, self._short = room_at_0 - 1, 0.0  # at those two, as shares of the rows that are needed
        self._last_fitted: bool | None = None

    def next(self) -> float | None:
        steps, low, high = self._steps, self._low, self._high
        if high - low <= 1 or (low >= 0 and steps[high] < (1 + _NEAR_ENOUGH) * steps[low]):
            return None
        if high < len(steps) and self._spare > 0 and self._short > 0:
            start = steps[low] if low >= 0 else 0.0
            distance = start + (steps[high] - start) * self._spare / (self._spare + self._short)
            self._step = int(np.clip(np.searchsorted(steps, distance) - 1, low + 1, high - 1))
        elif high < len(steps):  # the counts give no hint, as where upper bounds decide
            self._step = (low + high) // 2
        return float(steps[self._step])

    def narrow(self, fits: bool, room: float) -> None:
        damping = 2 if fits == self._last_fitted else 1
        if fits:
            self._low = self._step
            self._spare = room - 1
            self._short = self._short / damping
        else:
            self._high = self._step
            self._spare = self._spare / damping
            self._short = 1 - room
        self._last_fitted = fits


def _lengths(part: Part) -> list[Array]:
    lengths = part.graph.edges.lengths
    return list(_thin_out(iter([lengths[lengths > 0]])))


def _thin_out(parts: Iterator[Array]) -> Iterator[Array]:
    """The least of all lengths that agree in their leading bits."""
    lengths = np.sort(np.concatenate([np.empty(0), *parts]))
    yield lengths[np.diff(lengths.view(np.int64) >> _BITS_IGNORED, prepend=-1) != 0]
