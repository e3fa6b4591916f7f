from dataclasses import replace

import numpy as np
import pytest

from fmmd_spark import solve
from fmmd_spark.core.effort import EFFORTS
from fmmd_spark.solver.search import conflicts, improve


def test_refinement_improves_on_a_small_pool(monkeypatch):
    points, found = np.random.default_rng(0).uniform(size=(20_000, 4)), []
    for rounds in (0, 5):
        monkeypatch.setitem(EFFORTS, "balanced", replace(EFFORTS["balanced"], pool=200, per_pick=6, rounds=rounds))
        found.append(solve(points, k=10).diversity)
    assert found[1] > found[0]


@pytest.mark.parametrize("k", [200, 4_800])
def test_evenly_spaced_points_are_picked_evenly(k):
    if k > 200:
        pytest.importorskip("numba")
    assert solve(np.arange(5 * k - 4), k=k).diversity == 5


def test_ties_follow_the_seed():
    picks = [solve(np.eye(20), k=4, seed=seed % 40).indices.tolist() for seed in range(41)]
    assert picks[0] == picks[40]
    assert np.bincount(np.ravel(picks), minlength=20).min() > 0
    assert np.mean(picks) == pytest.approx(9.5, abs=1.5)


def test_ties_follow_the_seed_in_a_table_that_is_shrunk():
    points = np.repeat(np.eye(4), 40_000, axis=0)
    places = np.ravel([solve(points, k=4, seed=seed, effort="fast").indices % 40_000 for seed in range(6)])
    assert 12_000 < places.mean() < 28_000


def test_near_duplicates_are_shrunk_to_keep_the_graph_small(monkeypatch):
    rng, sizes, build = np.random.default_rng(0), [], conflicts.neighbour_graph
    points = np.repeat(rng.uniform(size=(60, 2)), 50, axis=0) + 1e-9 * rng.normal(size=(3000, 2))
    left_whole = solve(points, k=12).diversity
    monkeypatch.setattr(improve, "MAX_EDGES", 50_000)
    monkeypatch.setattr(conflicts, "neighbour_graph", lambda *given: sizes.append(build(*given)) or sizes[-1])
    assert solve(points, k=12).diversity == pytest.approx(left_whole, rel=0.02)
    assert max(len(graph.targets) for graph in sizes) < 70_000
