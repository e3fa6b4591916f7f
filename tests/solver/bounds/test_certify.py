"""The upper bound is never below the optimum, and `certify` closes the gap."""

import numpy as np
import pytest
from scipy.optimize import OptimizeResult

from fmmd_spark import solve
from fmmd_spark.objectives import diversity
from fmmd_spark.solver.bounds import certify
from fmmd_spark.solver.search import integer
from tests.oracles import ALL_METRICS, Instance, Ruled


@pytest.mark.parametrize("metric", ALL_METRICS)
@pytest.mark.parametrize("seed", range(10))
def test_certify_reaches_the_optimum_from_a_poor_start(seed, metric):
    case = Instance(seed, metric, rows=15, keep=seed % 3 == 0)
    result = solve(case.points, case.labels, method="greedyflow", certify=60, **case.options)
    assert result.upper_bound == result.diversity == pytest.approx(case.check(result.indices, result))
    assert result.to_dict()["guarantee"] == "optimal"


@pytest.mark.parametrize("kind", Ruled.KINDS)
@pytest.mark.parametrize("avoid", [0, 5])
@pytest.mark.parametrize("branching", [False, True])
def test_certify_proves_the_optimum_of_hundreds_of_rows(kind, avoid, branching, monkeypatch):
    monkeypatch.setattr(certify, "is_compiling", lambda: branching)
    monkeypatch.setattr(diversity, "tighten", lambda problem, reading, answer: answer)
    case = Ruled(2, kind=kind, rows=200, avoid=avoid)
    result = solve(case.points, case.labels, certify=60, effort="fast", **case.options)
    case.check(result.indices, result)
    assert result.upper_bound == result.diversity


def test_the_default_zooms_to_the_optimum_of_a_few_sites():
    points = np.random.default_rng(0).uniform(size=(900, 2))
    result = solve(points, k=6)
    assert result.upper_bound == result.diversity == solve(points, k=6, method="exact", effort="fast").diversity


def test_a_large_k_keeps_its_free_bound():
    points = np.random.default_rng(0).normal(size=(2500, 2))
    free, certify = (solve(points, k=1200, method="breach", certify=seconds) for seconds in (None, 1))
    assert certify.diversity <= certify.upper_bound <= free.upper_bound
    assert "certify" not in free.summary()


def test_a_solver_that_times_out_proves_nothing(monkeypatch):
    points = np.random.default_rng(0).normal(size=(400, 6))
    monkeypatch.setattr(diversity, "tighten", lambda problem, reading, answer: answer)
    free = solve(points, k=12, effort="fast")
    calls = []

    def timed_out(*_, **__):
        calls.append(1)
        return OptimizeResult(status=1, message="Time limit reached.", x=None)

    monkeypatch.setattr(integer, "by_highs", timed_out)
    monkeypatch.setattr(certify, "is_compiling", lambda: False)
    result = solve(points, k=12, effort="fast", certify=60)
    assert calls
    assert free.upper_bound >= result.upper_bound > 1.05 * result.diversity
