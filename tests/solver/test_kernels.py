"""The fast kernels against the plain ones, on data that is made to break them."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from fmmd_spark import solve
from fmmd_spark.solver import coreset, farthest
from fmmd_spark.solver.farthest import farthest_first
from fmmd_spark.solver.metrics import Euclidean, Manhattan
from fmmd_spark.solver.rows import Rows

rng = np.random.default_rng(0)
HARD = {
    "plain": rng.normal(size=(3000, 12)),
    "flat": rng.normal(size=(6000, 2)),
    "offset": rng.normal(size=(3000, 12)) + 1e9,
    "twins": np.repeat(rng.normal(size=(30, 12)), 100, axis=0) + 1e-12 * rng.normal(size=(3000, 12)),
    "one-hot": np.eye(40)[rng.integers(40, size=3000)],
    "two scales": np.vstack([rng.normal(size=(1500, 12)), rng.normal(size=(1500, 12)) + 1e9]),
    "wide twins": np.repeat(rng.normal(size=(300, 140)), 6, axis=0) + 1e-12 * rng.normal(size=(1800, 140)),
}
hard = pytest.mark.parametrize("points", HARD.values(), ids=HARD)
metrics = pytest.mark.parametrize(("metric", "name"), [(Euclidean(), "euclidean"), (Manhattan(), "cityblock")])


@hard
def test_blas_distances_match_plain_ones(points):
    plain = cdist(points, points[::20])
    np.testing.assert_allclose(Euclidean().cross(points, points[::20]), plain, rtol=1e-7)
    rows = np.arange(len(points))
    np.testing.assert_allclose(Euclidean().nearest_among(points)(rows, rows[::20])[1], plain.min(axis=1), rtol=1e-7)
    matrix, unit = Euclidean().matrix(points[::4])
    np.testing.assert_allclose(matrix * unit, cdist(points[::4], points[::4]), rtol=1e-6)
    assert (matrix == matrix.T).all()


@hard
@metrics
@pytest.mark.parametrize("step", [1, 5], ids=["lazily", "on a matrix"])
def test_traversal_takes_a_farthest_point_at_every_step(points, metric, name, step):
    points = points[::step]
    walk = farthest_first(metric, points, 150)
    assert len(set(walk.order)) == 150
    to_taken = np.minimum.accumulate(cdist(points[walk.order], points, name))
    np.testing.assert_allclose(walk.gaps[1:], to_taken.max(axis=1)[:-1], rtol=1e-6)
    np.testing.assert_allclose(walk.gaps[1:], to_taken[np.arange(149), walk.order[1:]], rtol=1e-6)


@hard
@metrics
@pytest.mark.parametrize("lazily", [False, True], ids=["on a matrix", "lazily"])
def test_cover_radii_cover_through_blocks_and_merges(points, metric, name, lazily, monkeypatch):
    if lazily:
        monkeypatch.setattr(farthest, "_MOST_ON_MATRIX", 0)
    monkeypatch.setattr(coreset, "_BLOCK_VALUES", 4000)
    labels = np.arange(len(points)) % 3
    rows = Rows(points, labels, np.arange(len(points)), np.zeros(len(points)))
    work = coreset.Summarise(metric, np.full(3, 25))
    parts = np.array_split(np.argsort(points[:, 0]), 4)
    pieces = [piece for part in parts for piece in work.scan(rows[block] for block in np.array_split(part, 9))]
    for label in range(3):
        summary = work.merge(piece for shard, piece in pieces if shard == label)
        assert len(set(summary.keys)) == 25
        assert (summary.points == points[summary.keys]).all()
        to_summary = cdist(summary.points, points[labels == label], name)
        assert (to_summary <= summary.radii[:, None]).any(axis=0).all()
        assert (np.minimum.accumulate(to_summary).max(axis=1) <= summary.reach).all()


@pytest.mark.parametrize("name", ["offset", "twins", "one-hot"])
def test_hard_data_never_repeats_a_row(name):
    points = HARD[name]
    result = solve(points, np.arange(len(points)) % 2, k=36, effort="fast")
    picks = points[result.indices]
    assert len(set(result.indices)) == 36
    assert result.upper_bound >= result.diversity == cdist(picks, picks)[np.triu_indices(36, 1)].min() > 0
