import numpy as np
import pytest
from scipy.spatial.distance import pdist

from fmmd_spark import Quotas
from fmmd_spark.core.rows import Rows
from fmmd_spark.distance.euclidean import Euclidean
from fmmd_spark.problem import Problem, resolve
from fmmd_spark.solver.search import compiler
from fmmd_spark.solver.search.climb import Budget
from fmmd_spark.solver.search.conflicts import Conflicts


@pytest.mark.parametrize("quotas", [Quotas.each(1, 2), Quotas.margins(slack=0.1)], ids=repr)
def test_the_same_valid_picks_with_and_without_numba(quotas, monkeypatch):
    rng, names = np.random.default_rng(0), [(a, b) for a in range(3) for b in range(3)]
    points, labels, scores = rng.random((400, 2)), rng.integers(9, size=400), np.sort(rng.integers(50, size=400))[::-1]
    limits = resolve(quotas, 14, names, [], np.bincount(labels), np.zeros(9, int))
    rows = Rows(points=points, labels=labels, keys=np.arange(400), radii=np.zeros(400), clearance=np.full(400, np.inf))
    conflicts = Conflicts.among(Problem(14, limits, Euclidean()), rows, 0.2)
    compiler.prepare(10**4)
    start = conflicts.find(14, Budget(swaps=1_000))
    compiled = conflicts.best_scoring(start, scores.astype(float), 5_000, nodes=0)[0]
    monkeypatch.setattr(compiler, "is_compiling", lambda: False)
    assert (
        conflicts.best_scoring(start, scores.astype(float), 5_000, nodes=0)[0].keys.tolist() == compiled.keys.tolist()
    )
    assert len(compiled) == 14 and limits.met_by(compiled.labels) and pdist(compiled.points).min() >= 0.2
    assert scores[compiled.keys].mean() > 1.3 * scores[start.keys].mean()
