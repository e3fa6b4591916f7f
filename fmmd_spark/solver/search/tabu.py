"""The heuristics on a graph of conflicts: sparsest-first, and the tabu search. Their loops are in `swaps.py`."""

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.distance import Graph
from fmmd_spark.problem import Limits
from fmmd_spark.solver.search import swaps
from fmmd_spark.solver.search.compiler import fastest

_SLICE = 2**20  # steps between chances for an interrupt
_WINDOW, _LEAST_WINDOW = 2, 128  # candidates that a step looks at: twice as many as it changes the costs of


class Tabu:
    """Candidates conflict where the graph has an edge below a level. Their labels must be ascending."""

    def __init__(self, graph: Graph, labels: Array, limits: Limits, seed: int) -> None:
        self._quotas = swaps.quota_arrays(labels, limits)
        self._edges = (graph.starts, graph.targets, graph.levels)
        self._count = len(graph)
        self._top = graph.top
        self._rng = np.random.default_rng(seed)
        self._state = swaps.new_state(len(graph), 0, self._quotas, self._rng)
        window = max(_LEAST_WINDOW, _WINDOW * len(graph.targets) // max(len(graph), 1))
        self._window = len(graph) if 2 * window > len(graph) else window

    @property
    def picks(self) -> Array:
        """The picks that the latest swaps ended on, conflicts or not."""
        return self._state.picks.astype(np.intp)

    def sparsest_first(self, k: int, level: int, allowed: Array) -> Array:
        """Take up to k candidates with no conflict, within the upper bounds, those with the fewest conflicts first."""
        picks = np.empty(k, np.int32)
        return picks[: fastest(swaps.sparsest_first)(*self._edges, self._quotas, level, ~allowed, picks)]

    def swap(self, k: int, level: int, allowed: Array, start: Array, steps: int) -> tuple[bool, int]:
        """Whether `picks` became k without a conflict and within the quotas, and how many steps were made."""
        picks = start[allowed[start]][:k]
        if len(picks) < k:
            spare = np.setdiff1d(np.flatnonzero(allowed), picks, assume_unique=True)
            picks = np.append(picks, self._rng.permutation(spare)[: k - len(picks)])
        if k != len(self._state.picks):
            self._state = swaps.new_state(self._count, k, self._quotas, self._rng)
        state = self._state
        state.picks[:] = picks
        state.bias[:] = state.penalty + swaps.BARRED * ~allowed
        fastest(swaps.begin)(*self._edges, self._quotas, state, level)
        first = made = int(state.counters[swaps.STEP])
        while True:
            pause = min(first + steps, made + _SLICE)
            found = fastest(swaps.swap)(*self._edges, self._quotas, state, level, self._window, pause)
            made = int(state.counters[swaps.STEP])
            if found or made == first + steps:
                return bool(found), made - first

    def least_level(self, picks: Array) -> int:
        """Give the least level of the edges among these picks."""
        picked = np.full(self._count, -1, np.int32)
        picked[picks] = 0
        return int(fastest(swaps.least_level)(*self._edges, picks, picked, self._top))

    def most_used(self) -> Array:
        penalty = self._state.penalty
        return np.argsort(-penalty, kind="stable")[: np.count_nonzero(penalty)]
