"""The fast kernels against the plain ones, on data that is made to break them."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from fmmd_spark import solve
from fmmd_spark.distance.euclidean import Euclidean
from fmmd_spark.distance.metrics import ROUGH
from tests.oracles import HARD

hard = pytest.mark.parametrize("points", HARD.values(), ids=HARD)


@hard
def test_blas_distances_match_plain_ones(points):
    plain = cdist(points, points[::20])
    np.testing.assert_allclose(Euclidean().cross(points, points[::20]), plain, rtol=ROUGH)
    rows = np.arange(len(points))
    np.testing.assert_allclose(
        Euclidean().nearest_among(points)(rows, rows[::20], np.inf)[1], plain.min(axis=1), rtol=ROUGH
    )
    matrix, unit = Euclidean().matrix(points[::4])
    np.testing.assert_allclose(matrix * unit, cdist(points[::4], points[::4]), rtol=ROUGH)
    assert (matrix == matrix.T).all()


@pytest.mark.parametrize(
    ("offset", "unit", "outlier"), [(0, 1, 1), (1e9, 1, 1), (0, 1e-30, 1), (0, 1, 1e4), (0, 1, 1e30)]
)
def test_generous_distances_are_never_too_small_and_hardly_too_large(offset, unit, outlier):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(200, 300))
    points[:20] = points[20:40] + np.logspace(-12, 0, 20)[:, None] * rng.normal(size=(20, 300))
    points[41] *= outlier
    points = offset + unit * points
    plain, generous = cdist(points, points), Euclidean().rough().cross(points, points)
    assert (generous >= plain * (1 - ROUGH)).all() and (generous <= 1.06 * plain).all()


@pytest.mark.parametrize("name", ["offset", "twins", "one-hot"])
def test_hard_data_never_repeats_a_row(name):
    points = HARD[name]
    result = solve(points, np.arange(len(points)) % 2, k=36, effort="fast")
    picks = points[result.indices]
    assert len(set(result.indices)) == 36
    assert result.upper_bound >= result.diversity == cdist(picks, picks)[np.triu_indices(36, 1)].min() > 0


@hard
def test_the_nearest_that_is_reported_is_the_nearest_to_the_last_bit(points):
    points = points[:1500] if points.shape[1] > 2 else points[:400]
    plain = cdist(points, points)
    np.fill_diagonal(plain, np.inf)
    assert (Euclidean().nearest_others(points)[1] == plain.min(axis=1)).all()
    assert (Euclidean().exactly_nearest(points[1::2], points[::2])[1] == plain[1::2, ::2].min(axis=1)).all()


@hard
def test_the_few_nearest_of_many_centres_are_the_nearest(points):
    points = points[:1500]
    index, found = Euclidean().few_nearest(points[1::2], points[::2], 3)
    plain = cdist(points[1::2], points[::2])
    assert found == pytest.approx(np.sort(plain, axis=1)[:, :3], rel=ROUGH, abs=0)
    assert found == pytest.approx(np.take_along_axis(plain, index, axis=1), rel=ROUGH, abs=0)


def test_near_ties_that_the_lattice_cannot_tell_apart():
    rng = np.random.default_rng(0)
    directions = rng.normal(size=(300, 40))
    centres = directions / np.linalg.norm(directions, axis=1, keepdims=True) * (1 + 1e-10 * rng.random((300, 1)))
    index, distance = Euclidean().exactly_nearest(np.zeros((50, 40)), centres)
    assert (index == np.linalg.norm(centres, axis=1).argmin()).all()
    assert (distance == cdist(np.zeros((1, 40)), centres).min()).all()
