"""Proofs on tables too large to solve exactly, by asking the question of cells in place of rows.

Cells that are all narrower than a target t hold at most one pick each of a selection with diversity t, and two
such cells have `far` >= t. So if no k cells meet the quotas with `far` >= t for every pair, the optimum is below t.
When k such cells exist, either their rows are a better selection, or the cells that flatter them are split.
"""

import math
import time
from dataclasses import replace

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.rows import Rows
from fmmd_spark.core.stages import log
from fmmd_spark.distance import Graph, above
from fmmd_spark.problem import Answer, Limits, Problem
from fmmd_spark.scan import Reading
from fmmd_spark.solver.bounds.cells import Cells
from fmmd_spark.solver.search.climb import FIRST_STRIDE, IMPOSSIBLE, UNKNOWN, Budget, Verdict, climb
from fmmd_spark.solver.search.compiler import is_compiling, prepare
from fmmd_spark.solver.search.conflicts import MOST_DECIDED, Conflicts
from fmmd_spark.solver.search.improve import improve
from fmmd_spark.solver.search.integer import undominated

MOST_CERTIFIED = 1_000  # picks; more would need too many cells
_MAX_CELLS = 4_000
_FIRST_TURN = 0.5  # seconds
_ZOOM_PICKS, _ZOOM_WIDTH = 30, 3  # with more of either, the cells are too many for a budget of seconds
_ZOOM_PAIRS, _LEAST_PAIRS = 2e8, 5e5  # of candidates: the zoom's whole budget, and the least that a round costs
_ZOOM_BRANCHES = 4_000_000  # steps for one of its questions
_QUICK_POOL = 2_500  # candidates of a round's first search
_SWAPS_EACH, _LAST_SWAPS_EACH = 10, 200  # for each candidate: in any search, and in one that nothing else can settle
_SLIDE_EVERY, _SLIDES = 10, 8  # rounds between slides, and the most moves of one
_NEIGHBOURS, _SLIDE_SWAPS = 25, 1_000  # of each pick, in one move


def can_zoom(problem: Problem, reading: Reading) -> bool:
    """Tell whether a closer look repays its time: where picks are few and lie in few dimensions, as on a map."""
    narrow = problem.metric.power is not None and reading.balls.points.shape[1] <= _ZOOM_WIDTH
    return narrow and problem.k <= _ZOOM_PICKS and reading.whole


def by_cells(problem: Problem, reading: Reading, answer: Answer, seed: int, seconds: float | None = None) -> Answer:
    """A tighter bound, and any better picks that it comes across.

    With `seconds`, for `certify`, it works down from the bound. Without, it zooms: it works up from the picks, within
    a budget of steps. The cells grow fine wherever a better selection might lie, which a fixed pool cannot.
    """
    if problem.k > MOST_CERTIFIED or problem.is_solved(answer):
        return answer
    prepare(_SWAPS_EACH * len(reading.balls))
    refining = _Refining(problem, reading.balls, answer.picks, seed, seconds)
    found = climb(refining.ask, problem.diversity, answer, math.inf if seconds else FIRST_STRIDE)
    return Answer(found.picks, min(answer.upper_bound, max(found.upper_bound, reading.uncovered)))


class _Refining:
    """A proof that splits cells. Its candidates are their representatives, named by position among the balls."""

    def __init__(self, problem: Problem, balls: Rows, picks: Rows, seed: int, seconds: float | None) -> None:
        self._problem, self._balls = problem, balls
        self._cells = Cells(problem.metric, balls)
        self._rng = np.random.default_rng(seed)
        self._tree = problem.metric.tree(balls.points) if problem.k <= _ZOOM_PICKS else None
        self._best_diversity = problem.diversity(picks)
        self._latest = np.empty(0, np.intp)  # the last answer, to start the next search from
        self._dominated = np.zeros(len(balls), bool)  # when last looked at; a quick search leaves those out

        # `certify` has a clock, and the zoom a budget of pairs.
        self._rounds, self._pairs_left = 0, _ZOOM_PAIRS
        self._clock = None
        if seconds:
            turn = _FIRST_TURN if is_compiling() else math.inf  # in plain Python, branching is no match for HiGHS
            self._clock = Budget(deadline=time.monotonic() + seconds, turn=turn)

    def ask(self, target: float, share: float) -> Rows | Verdict:
        """Split cells until the rows of some are a better selection, or none can hold one as good as the target."""
        while self._has_another_round():
            culprits = self._too_wide(target)
            if not len(culprits):
                found = self._far_cells(target)
                if found is IMPOSSIBLE and self._clock:
                    log.info("certify: within %.1f%% of optimal", 100 * (1 - self._best_diversity / target))
                if isinstance(found, Verdict):
                    return found
                self._latest = found
                if (better := self._better_picks(self._balls[found])) is not None:
                    return better
                culprits = self._flattered(found, target)
            if len(self._cells) + len(culprits) > _MAX_CELLS or not self._cells.split_widest(culprits):
                break
        return UNKNOWN

    def _has_another_round(self) -> bool:
        self._rounds += 1
        if self._clock:
            return time.monotonic() < self._clock.deadline
        self._pairs_left -= max(_LEAST_PAIRS, len(self._cells.representatives()) ** 2)
        return self._pairs_left >= 0

    def _too_wide(self, target: float) -> Array:
        """(n, 1) the cells that might hold two picks."""
        cells = self._cells
        may_hold_a_pick = np.bincount(cells.owner, cells.clearance >= target, len(cells)) > 0
        return np.flatnonzero(may_hold_a_pick & (cells.far.diagonal() >= target))[:, None]

    def _flattered(self, found: Array, target: float) -> Array:
        """(n, 2) the pairs of cells that might hold rows the target apart, though their representatives are not."""
        points = self._balls.points[found]
        too_close = np.triu(self._problem.metric.exact(points, points) < target, 1)
        return self._cells.owner[found][np.argwhere(too_close)]

    def _better_picks(self, rows: Rows) -> Rows | None:
        """Give these rows, or others near them, if they are the best selection so far."""
        if self._problem.diversity(rows) > self._best_diversity or self._rounds % _SLIDE_EVERY == 0:
            rows = self._slid(rows)
        diversity = self._problem.diversity(rows)
        if diversity < above(self._best_diversity):
            return None
        self._best_diversity = diversity
        return rows

    def _far_cells(self, target: float) -> Array | Verdict:
        """The representatives of k cells within the quotas, any two of which might hold rows the target apart."""
        cells = self._cells
        candidates = cells.representatives()
        candidates = candidates[cells.clearance[candidates] >= target]

        # Most rounds end with this quick search, far sooner than an exact method would.
        likely = self._rng.permutation(candidates[~self._dominated[candidates]])[:_QUICK_POOL]
        found = self._find(np.union1d(likely, self._like(self._latest, candidates)), target, Budget())
        if not isinstance(found, Verdict):
            return found

        close = (cells.far < target) | np.eye(len(cells), dtype=bool)
        useful = candidates[undominated(close, cells.owner[candidates], self._balls.labels[candidates])]
        self._dominated[:] = False
        self._dominated[self._like(np.setdiff1d(candidates, useful), np.arange(len(self._balls)))] = True

        if self._clock:
            if self._is_impossible_without_quotas(useful, close, target, self._clock):
                return IMPOSSIBLE
            return self._find(useful, target, self._clock)
        found = self._find(useful, target, Budget(branches=_ZOOM_BRANCHES))
        if found is UNKNOWN:  # no proof is in reach, but a better selection may be
            prepare(_LAST_SWAPS_EACH * len(useful))
            found = self._find(useful, target, Budget(), swaps_each=_LAST_SWAPS_EACH)
        return found

    def _is_impossible_without_quotas(self, useful: Array, close: Array, target: float, clock: Budget) -> bool:
        """Test a target without the quotas. Where most cells have most labels, that spares trying every labelling."""
        owner = self._cells.owner
        if len(np.unique(owner[useful])) == len(useful):
            return False
        unlabelled = useful[undominated(close, owner[useful], np.zeros_like(useful))]
        one_of_each_cell = unlabelled[np.unique(owner[unlabelled], return_index=True)[1]]
        briefly = replace(clock, deadline=min(clock.deadline, time.monotonic() + clock.turn / 2))
        return self._find(one_of_each_cell, target, briefly, Limits.none(self._problem.m)) is IMPOSSIBLE

    def _find(
        self,
        candidates: Array,
        target: float,
        budget: Budget,
        limits: Limits | None = None,
        swaps_each: int = _SWAPS_EACH,
    ) -> Array | Verdict:
        """The one question, where two candidates conflict if they share a cell or their cells are not far enough."""
        if len(candidates) > MOST_DECIDED:
            return UNKNOWN
        candidates = candidates[np.argsort(self._balls.labels[candidates], kind="stable")]
        rows = self._balls[candidates].assign(keys=candidates, clearance=self._cells.clearance[candidates])
        owner = self._cells.owner[candidates]
        far = self._cells.far[owner][:, owner]
        first, second = np.nonzero(np.tril((far < target) | (owner[:, None] == owner), -1))
        graph = Graph.of_pairs(len(rows), [(first, second, far[first, second])], target)

        conflicts = Conflicts(rows, graph, limits or self._problem.limits, self._new_seed())
        start = rows[np.isin(candidates, self._like(self._latest, candidates))]
        budget.swaps = swaps_each * len(rows)
        found = conflicts.find(self._problem.k, budget, start=start)
        return found if isinstance(found, Verdict) else found.keys

    def _like(self, some: Array, among: Array) -> Array:
        """Find the balls in `among` that have the cell and the label of one of `some`."""

        def cell_and_label(balls: Array) -> Array:
            return self._balls.labels[balls] * len(self._cells) + self._cells.owner[balls]

        return among[np.isin(cell_and_label(among), cell_and_label(some))]

    def _slid(self, rows: Rows) -> Rows:
        """Move rows among their neighbours, which reaches the best of their kind long before splitting does."""
        if self._tree is None:
            return rows
        problem, cells = self._problem, self._cells
        for _ in range(_SLIDES):
            _, near = self._tree.query(rows.points, _NEIGHBOURS, p=problem.metric.power)
            own_cells = [cells.cells[number] for number in cells.owner[near[:, 0]]]
            cell_mates = [self._rng.choice(cell.members, _NEIGHBOURS // 2) for cell in own_cells]
            pool = self._balls[np.append(near, cell_mates)]
            moved, _ = improve(problem, Answer(rows, math.inf), pool, _SLIDE_SWAPS, self._new_seed())
            if moved is rows:
                break
            rows = moved
        return rows

    def _new_seed(self) -> int:
        return int(self._rng.integers(2**31))
