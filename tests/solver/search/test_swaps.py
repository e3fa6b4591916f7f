import numpy as np
import pytest

from fmmd_spark import FmmdWarning, Quotas, solve
from fmmd_spark.solver.search import compiler, conflicts


@pytest.mark.parametrize(("k", "quotas"), [(8, Quotas.equal()), (60, Quotas.equal()), (40, Quotas.margins())])
def test_compiled_and_plain_give_the_same_rows(k, quotas, monkeypatch):
    pytest.importorskip("numba")
    rng = np.random.default_rng(k)
    points, labels = rng.uniform(size=(2000, 3)), rng.integers(3, size=(2000, 2))
    found = []
    for wrap in (compiler._compiled, lambda function: function):
        monkeypatch.setattr(conflicts, "fastest", wrap)
        found.append(solve(points, labels, k, quotas=quotas, effort="fast"))
    assert found[0].indices.tolist() == found[1].indices.tolist()
    assert found[0].diversity > found[0].to_dict()["farthest_first_diversity"]


def test_a_large_run_without_numba_says_what_to_install(monkeypatch):
    monkeypatch.setattr(compiler, "_numba", lambda: None)
    with pytest.warns(FmmdWarning, match="pip install numba"):
        compiler.prepare(10**6)
