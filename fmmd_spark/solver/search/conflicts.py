"""The one question behind every search and proof: are there k candidates without a conflict, within the quotas?"""

import math
import time
from functools import cached_property

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.engine import Mapper, in_turn
from fmmd_spark.core.rows import Rows
from fmmd_spark.distance import Graph, neighbour_graph
from fmmd_spark.problem import Answer, Limits, Problem
from fmmd_spark.solver.search import swaps
from fmmd_spark.solver.search.anneal import by_annealing
from fmmd_spark.solver.search.branch import by_branching
from fmmd_spark.solver.search.climb import IMPOSSIBLE, UNKNOWN, Budget, Verdict, climb
from fmmd_spark.solver.search.compiler import fastest
from fmmd_spark.solver.search.integer import best_by_program, by_program

_SLICE = 2**20  # steps, after which Python can be interrupted
_WINDOW, _LEAST_WINDOW = 2, 128  # candidates that a step looks at: twice as many as it changes the costs of

MOST_DECIDED = 6_000  # candidates; the exact methods hold a matrix of all pairs
_PICKS_PER_SWAP = 4  # to take up so many picks for a question costs as much as a swap
_HARDER = 5  # times the last answer's seconds, which the next question is given at once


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


class Conflicts:
    """Two candidates conflict if they are closer than `distance`. One that is that close to a row to avoid is out.

    rows: the candidates, sorted by label. graph: their conflicts.
    """

    def __init__(self, rows: Rows, graph: Graph, limits: Limits, seed: int = 0) -> None:
        self.rows = rows
        self.distance = graph.radius
        self._graph = graph
        self._limits = limits
        self._tabu = Tabu(graph, rows.labels, limits, seed)
        self._seed = seed
        self._too_hard = math.inf, math.inf  # the easiest distance and k that sparsest-first has failed at

    @staticmethod
    def among(problem: Problem, rows: Rows, distance: float, seed: int = 0, in_tasks: Mapper = in_turn) -> "Conflicts":
        rows = rows[np.argsort(rows.labels, kind="stable")]
        return Conflicts(rows, neighbour_graph(problem.metric, rows.points, distance, in_tasks), problem.limits, seed)

    @staticmethod
    def for_swaps(problem: Problem, rows: Rows, distance: float, seed: int, in_tasks: Mapper) -> "Conflicts":
        """The rows are shuffled: a swap looks at a window of the candidates, which must be a fair sample of them."""
        shuffled = rows[np.random.default_rng(seed).permutation(len(rows))]
        return Conflicts.among(problem, shuffled, distance, seed, in_tasks)

    def find(
        self, k: int, budget: Budget, share: float = 1.0, start: Rows | None = None, distance: float | None = None
    ) -> Rows | Verdict:
        """Such picks, or why there are none. It tries sparsest-first, swaps, branching and HiGHS: the cheapest first.

        share: of the budget's swaps, that this question may use.
        start: picks to swap from, which may be too few or in conflict. By default, where the last question ended.
        distance: a smaller one than the conflicts' own. The graph knows it only roughly, so nothing is proven.
        """
        distance = self.distance if distance is None else distance
        allowed = self.rows.clearance >= distance
        level = self._graph.level(distance)
        if np.count_nonzero(allowed) < k:
            return IMPOSSIBLE
        picks = self._tabu.picks if start is None else self.rows.positions(start.keys)
        if (distance, k) < self._too_hard:
            if len(sparsest := self._tabu.sparsest_first(k, level, allowed)) == k:
                picks = sparsest
            else:
                self._too_hard = distance, k
        found, used = self._tabu.swap(k, level, allowed, picks, int(share * budget.swaps))
        budget.swaps = max(0, budget.swaps - used - k // _PICKS_PER_SWAP)
        if found:
            return self.rows[self._tabu.picks]
        return self._decide(k, budget, np.flatnonzero(allowed)) if distance == self.distance else UNKNOWN

    def most_picks(self, picks: Rows, at_most: int, budget: Budget) -> Rows:
        """Find as many picks as the budget allows, and at least as many as these valid ones."""

        def ask(target: float, share: float) -> Rows | Verdict:
            nonlocal picks
            found = self.find(math.ceil(target), budget, share, picks)
            picks = picks if isinstance(found, Verdict) else found
            return found

        return climb(ask, len, Answer(picks, at_most)).picks

    def best_scoring(self, start: Rows, scores: Array, steps: int, nodes: int | None) -> tuple[Rows, bool]:
        """Find as many picks as the valid `start` has, with the highest total score; and say if that is proven.

        scores: by key. They must fall within each label. nodes: for HiGHS after the annealing; None for no limit.
        """
        rows = self.rows
        candidate_scores = scores[self.rows.keys]
        picks = by_annealing(
            self._graph, rows.labels, self._limits, candidate_scores, self.rows.positions(start.keys), steps, self._seed
        )
        if nodes == 0:
            return rows[picks], False
        found, proven = best_by_program(self._limits, len(start), self._matrix, rows.labels, candidate_scores, nodes)
        return rows[
            found if found is not None and candidate_scores[found].sum() > candidate_scores[picks].sum() else picks
        ], proven

    def cliques(self, order: Array) -> Array:
        """For each candidate, a group whose members all conflict. In this order, each joins the first that it can."""
        graph = self._graph
        clique = np.full(len(self.rows), -1)
        sizes = np.zeros(len(self.rows) + 1, np.intp)
        count = 0
        for candidate in order.tolist():
            near = clique[graph.targets[graph.starts[candidate] : graph.starts[candidate + 1]]]
            met, members = np.unique(near, return_counts=True)
            joined = met[members == sizes[met]]
            clique[candidate], count = (joined[0], count) if len(joined) else (count, count + 1)
            sizes[clique[candidate]] += 1
        return clique

    @property
    def has_searched(self) -> bool:
        return bool(len(self._tabu.picks))

    def diversity(self, picks: Rows) -> float:
        """Read the picks' diversity off the graph. That is quick, a little too low, and at most `distance`."""
        level = self._tabu.least_level(self.rows.positions(picks.keys))
        return min(self._graph.distance(level), picks.clearance.min())

    def most_used(self) -> Rows:
        """The candidates that were ever picked, those picked most of late first."""
        return self.rows[self._tabu.most_used()]

    @cached_property
    def _matrix(self) -> Array:
        return self._graph.below(np.inf, bool).toarray()

    def _decide(self, k: int, budget: Budget, allowed: Array) -> Rows | Verdict:
        if len(allowed) > MOST_DECIDED or (budget.branches <= 0 and time.monotonic() >= budget.deadline):
            return UNKNOWN
        question = self._limits, k, self._matrix[allowed][:, allowed], self.rows.labels[allowed]
        answer = by_branching(*question, budget)
        # Either method can be far the quicker. Whenever one runs out of time, the other gets twice as long.
        while answer is UNKNOWN and (start := time.monotonic()) < budget.deadline:
            until = min(budget.deadline, start + budget.turn)
            alone = budget.turn == math.inf
            if alone or budget.highs_leads:
                answer = by_program(*question, until)
            else:
                answer = by_branching(*question, Budget(branches=math.inf), until)
            if alone:
                break
            if answer is UNKNOWN:
                budget.turn = 2 * budget.turn
                budget.highs_leads = not budget.highs_leads
            else:
                budget.turn = max(budget.turn, _HARDER * (time.monotonic() - start))
        return answer if isinstance(answer, Verdict) else self.rows[allowed[answer]]
