"""One guess of gamma_1: PREPROCESS, then DECOMPOSE and ASSIGN at a few thresholds (Algorithm 4, section 3.5)."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.effort import Tuning
from fmmd_spark.core.rows import Rows
from fmmd_spark.distance import Density, Graph, neighbour_graph
from fmmd_spark.problem import Problem
from fmmd_spark.solver.breach.assign import assign
from fmmd_spark.solver.breach.decompose import GUARD, alpha_of, decompose
from fmmd_spark.solver.breach.preprocess import prefixes, preprocess

SMALL = 1_000  # up to this many rows, all their distances are cheap
TINY = 1e-300  # a radius within which only equal points lie
_EDGES, _DEGREE = 4_000_000, 200  # the most of one guess's graph; a denser one is one cluster anyway


class Guess(NamedTuple):
    number: int  # in the grid. It seeds the guess, so the result is the same wherever that runs
    gamma_1: float
    to_beat: float


class Found(NamedTuple):
    diversity: float
    picks: Array  # positions among the rows


@dataclass(frozen=True)
class Guesser:
    """What every guess works on. `full` is the slow variant: `rows` are the whole table, and there is no budget."""

    problem: Problem
    rows: Rows
    full: bool
    tuning: Tuning

    @property
    def alpha(self) -> float:
        return alpha_of(self.problem.m, self.problem.k)

    @property
    def prunes_across_labels(self) -> bool:
        """Whether PREPROCESS also runs in its order across labels, which needs all distances."""
        return self.full or len(self.rows) <= SMALL

    @cached_property
    def gaps(self) -> Array:
        """Each row's distance to the earlier ones of its label. No prefix goes past k rows, as the proof requires."""
        return np.where(self.rows.ranks < self.problem.k, self.rows.gaps, 0)

    @cached_property
    def _matrix(self) -> tuple[Array, float]:
        return self.problem.metric.matrix(self.rows.points)

    def __getstate__(self) -> dict[str, Any]:
        # A task computes what is cached sooner than it would receive it.
        return {name: getattr(self, name) for name in self.__match_args__}

    def best(self, guess: Guess) -> Found | None:
        """The best selection of one guess, if that is better than the one to beat."""
        rng = np.random.default_rng([self.tuning.seed, guess.number])
        best = None
        for kept in self._prunings(guess.gamma_1, rng):
            if self.can_meet_quotas(kept):
                to_beat = best.diversity if best else guess.to_beat
                best = self._bisect(kept, guess.gamma_1, to_beat, rng) or best
        return best

    def can_meet_quotas(self, kept: Array) -> bool:
        problem = self.problem
        counts = np.bincount(self.rows.labels[kept], minlength=problem.m)
        return bool(np.all(counts >= problem.lower) and np.minimum(counts, problem.upper).sum() >= problem.k)

    def _prunings(self, gamma_1: float, rng: np.random.Generator) -> list[Array]:
        """What PREPROCESS keeps. Each label's prefix carries the guarantee; the order across labels does better."""
        prunings = []
        if not self.full:
            prunings.append(prefixes(self.gaps, gamma_1))
        if self.prunes_across_labels:
            distances, unit = self._matrix
            budget = len(self.rows) if self.full else self.problem.k
            first = int(rng.integers(len(self.rows)))
            prunings.append(preprocess(distances, self.rows.labels, gamma_1 / unit, budget, first))
        return prunings

    def _bisect(self, kept: Array, gamma_1: float, to_beat: float, rng: np.random.Generator) -> Found | None:
        """Seek the largest threshold gamma_2 * alpha that gives a selection, from gamma_1 down to the proof's.

        The proof's is tried unless a larger one has succeeded, and so has given more than the proof promises.
        """
        proofs = self.alpha * (gamma_1 if self.full else gamma_1 / 2)
        graph = self._graph(kept, gamma_1)
        if graph.radius < proofs and to_beat < proofs:
            graph = neighbour_graph(self.problem.metric, self.rows.points[kept], proofs)

        best = None
        thresholds = _rising(proofs, min(gamma_1, graph.radius), 1 + self.tuning.eps)
        while thresholds := [threshold for threshold in thresholds if threshold > to_beat]:
            middle = len(thresholds) // 2
            found = self._decompose_and_assign(kept, graph.below(thresholds[middle]), thresholds[middle], rng)
            if found is None:
                thresholds = thresholds[:middle]
                continue
            thresholds = thresholds[middle + 1 :]
            if found.diversity > to_beat:
                best, to_beat = found, found.diversity
        return best

    def _graph(self, kept: Array, radius: float) -> Graph:
        """The pairs within the radius, or within a smaller one if those are too many."""
        metric = self.problem.metric
        points = self.rows.points[kept]
        if len(kept) > SMALL:
            degree = min(_DEGREE, _EDGES // len(kept))
            radius = min(radius, Density(metric, points, degree).radius(degree))
            metric = metric.rough()
        return neighbour_graph(metric, points, radius or TINY)

    def _decompose_and_assign(
        self, kept: Array, edges: csr_matrix, threshold: float, rng: np.random.Generator
    ) -> Found | None:
        """The best of the repetitions."""
        best = None
        for _ in range(self.tuning.repetitions):
            clusters, was_random = decompose(edges, self.alpha, rng)
            clusters[self.rows.clearance[kept] < threshold] = GUARD
            picks = assign(self.problem, clusters, self.rows.labels[kept])
            if picks is not None:
                found = Found(self._diversity(kept[picks], threshold), kept[picks])
                if best is None or found.diversity > best.diversity:
                    best = found
            if not was_random:
                break
        return best

    def _diversity(self, picks: Array, threshold: float) -> float:
        # Among many picks, some two are hardly further apart than they must be, and to measure that is expensive.
        if len(picks) > SMALL and threshold > 0:
            return threshold
        return self.problem.diversity(self.rows[picks])


def _rising(least: float, most: float, step: float) -> list[float]:
    """The least, and then those of most, most / step, most / step^2 and so on that are above it."""
    steps = math.ceil(math.log(max(most / least, 1), step))
    return [least, *(most / step**number for number in reversed(range(steps)))]
