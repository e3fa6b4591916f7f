"""Lower the upper bound, one target at a time.

Cells that are all narrower than a target t hold at most one pick each of a selection with diversity t,
and two such cells have `far` >= t. So if no k cells meet the quotas with `far` >= t for every pair, the
optimum is below t. When k such cells exist, either their rows are a better selection, or the cells that
flatter them are split.
"""

import contextlib
import time
from dataclasses import replace

import numpy as np

from fmmd_spark.solver.breach.assign import assign
from fmmd_spark.solver.certify.atoms import Collect, Expand
from fmmd_spark.solver.certify.cells import Cells
from fmmd_spark.solver.ilp import Undecided, conflict_free
from fmmd_spark.solver.rows import Array, Rows
from fmmd_spark.solver.run import Run
from fmmd_spark.solver.search import Swaps, improve
from fmmd_spark.solver.stages import log

WHOLE_TABLE_VALUES = 2**22  # a table up to this size is brought to the driver whole
_MAX_ATOM_VALUES = 2**24
_ATOMS_PER_PASS = 100_000
_MAX_CELLS = 4_000
_MAX_CANDIDATES = 100_000
_POOL = 4_000
_STEPS = 15_000


def certify(run: Run, picks: Rows, seconds: float) -> Rows:
    """Tighten `run.upper_bound` for about `seconds`, and return the best selection met."""
    prover = _Prover(run, picks, time.monotonic() + seconds)
    with contextlib.suppress(Undecided):
        prover.close_gap()
    return prover.picks


class _Prover:
    cells: Cells

    def __init__(self, run: Run, picks: Rows, deadline: float) -> None:
        self.run, self.problem, self.deadline = run, run.problem, deadline
        self.picks, self.diversity = picks, run.diversity(picks)
        self.rng = np.random.default_rng(run.options.seed)
        self.latest: Array | None = None  # the atoms of the last relaxed selection, to start the next search

    def close_gap(self) -> None:
        run, atoms = self.run, Rows.join([self.run.coreset])
        self._check_time()
        rows = run.reader.tally.sizes.sum()
        fits = rows * (atoms.points.shape[1] + 3) <= WHOLE_TABLE_VALUES or not self.problem.metric.triangle
        if fits and len(atoms) < rows:
            self._check_time(run.reader.seconds)
            (atoms,) = run.reader.run(Collect())
        atoms = atoms[self.problem.upper[atoms.labels] > 0]
        self.cells = Cells(self.problem.metric, atoms, np.zeros(len(atoms), np.intp))
        while self.diversity < run.upper_bound:
            target = self._target()
            if self._refute(target):
                # The optimum is itself a distance between two cells' rows.
                run.tighten(float(self.cells.far[self.cells.far < target].max()))
                log.info("certify: within %.1f%% of optimal", 100 * (1 - self.diversity / run.upper_bound))
            if self.diversity < run.upper_bound < 1.3 * self.diversity:
                self._polish()

    def _target(self) -> float:
        """Proofs get harder quickly as the gap closes, and one that times out is lost, so the steps shrink."""
        gap = self.run.upper_bound - self.diversity
        just_above = float(np.nextafter(self.diversity, np.inf))
        if gap < 0.02 * self.diversity or self.diversity == 0:
            return just_above
        return max(just_above, self.diversity + gap * (0.6 if gap > 0.6 * self.diversity else 0.75))

    def _refute(self, target: float) -> bool:
        """True if the optimum is below the target; False once a selection has reached it."""
        while self.diversity < target:
            self._check_time()
            wide = np.flatnonzero(self.cells.far.diagonal() >= target).tolist()
            if wide:
                self._sharpen([[cell] for cell in wide])
                continue
            found = self._relaxed(target)
            if found is None:
                return True
            self.latest, rows = found, self.cells.atoms[found]
            self._offer(rows)
            close = np.triu(self.problem.metric.exact(rows.points, rows.points) < target, 1)
            if close.any():
                self._sharpen(self.cells.owner[found][np.argwhere(close)].tolist())
        return False

    def _relaxed(self, target: float) -> Array | None:
        """Atoms of k cells that might hold a selection with this diversity, or None if there are none."""
        cells = self.cells
        delegates, start = self._candidates()
        if start is None:
            return None
        # Local search finds most of them, far sooner than the integer program does.
        some = np.union1d(start, self.rng.permutation(len(delegates))[: max(_POOL, 4 * self.problem.k)])
        sites = cells.owner[delegates[some]]
        apart = np.where(cells.far < target, 0.99 * (cells.far / target), 1).astype(np.float32)
        labels = cells.atoms.labels[delegates[some]]
        swaps = Swaps(self.problem, apart[sites][:, sites], labels, np.searchsorted(some, start), self._seed())
        if swaps.separate(1.0, min(_STEPS, 20 * len(some))):
            return delegates[some[swaps.picks]]
        if len(delegates) > _MAX_CANDIDATES:
            raise Undecided("There are too many labels.")
        picks = conflict_free(
            self.problem,
            cells.far < target,
            cells.owner[delegates],
            cells.atoms.labels[delegates],
            self.deadline,
        )
        return None if picks is None else delegates[picks]

    def _candidates(self) -> tuple[Array, Array | None]:
        """One atom per cell and label, sorted by label, and a valid selection of them in distinct cells."""
        cells, labels = self.cells, self.cells.atoms.labels
        delegates = np.concatenate([cell.delegates for cell in cells.cells])
        codes = labels[delegates] * len(cells) + cells.owner[delegates]
        order = np.argsort(codes)
        delegates = delegates[order]
        if self.latest is None:
            return delegates, assign(self.problem, cells.owner[delegates], labels[delegates])
        return delegates, np.searchsorted(codes[order], labels[self.latest] * len(cells) + cells.owner[self.latest])

    def _sharpen(self, culprits: list[list[int]]) -> None:
        """Split the widest cell of each group, or if only finer atoms can help, go back to the table."""
        cells = self.cells
        widest = {max(group, key=lambda cell: cells.far[cell, cell]) for group in culprits}
        if not cells.metric.triangle:
            widest = {cell for group in culprits for cell in group}
        splittable = sorted(filter(cells.can_split, widest))
        if not splittable:
            self._expand(sorted(widest))
        elif len(cells) + len(splittable) > _MAX_CELLS:
            raise Undecided("The proof needs too many cells.")
        else:
            cells.split(splittable)

    def _expand(self, stuck: list[int]) -> None:
        """Refine the atoms of the stuck cells and, as a pass is dear, of those likely to be stuck next."""
        cells, atoms = self.cells, self.cells.atoms
        width = atoms.points.shape[1] + 3
        budget = min(_ATOMS_PER_PASS, _MAX_ATOM_VALUES // width // 4, _MAX_ATOM_VALUES // width - len(atoms))
        blur = atoms.radii / np.array([cell.radius or 1.0 for cell in cells.cells])[cells.owner]
        needed = np.isin(cells.owner, stuck) & (atoms.radii > 0)
        coarse = np.argsort(-(blur + needed), kind="stable")[: min(np.count_nonzero(blur > 0.2), budget // 16)]
        if budget < 16 or not needed[coarse].any():
            raise Undecided("The proof needs more atoms than the driver should hold.")
        self._check_time(2 * self.run.reader.seconds)
        log.info("certify: a pass to refine %d atoms", len(coarse))
        finer = Rows.join(self.run.reader.run(Expand(cells.metric, atoms[coarse], min(256, budget // len(coarse)))))
        parents = coarse[finer.labels]
        # A coarse atom stays, as a row that stands for itself alone.
        radii = atoms.radii.copy()
        radii[coarse] = 0
        atoms = Rows.join([replace(atoms, radii=radii), replace(finer, labels=atoms.labels[parents])])
        self.cells = Cells(cells.metric, atoms, np.concatenate([cells.owner, cells.owner[parents]]))

    def _polish(self) -> None:
        """The cells are finest where good selections lie, so their delegates make a good pool."""
        self._check_time()
        delegates = self.rng.permutation(self._candidates()[0])[:_POOL]
        pool = self.picks.extended(self.cells.atoms[delegates])
        steps = min(_STEPS, 20 * len(pool))
        self._offer(improve(self.problem, pool, steps, steps, self._seed()))

    def _offer(self, rows: Rows) -> None:
        diversity = self.run.diversity(rows)
        if diversity > self.diversity:
            self.picks, self.diversity = rows, diversity

    def _seed(self) -> int:
        return int(self.rng.integers(2**31))

    def _check_time(self, needed: float = 0.0) -> None:
        if time.monotonic() + needed >= self.deadline:
            raise Undecided("The time ran out.")
