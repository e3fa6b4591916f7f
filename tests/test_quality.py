"""The quality of a default search, on generated tables whose best selection is known or planted."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from fmmd_spark import solve


def hidden_grid(side):
    """A square grid among 50,000 random rows of the same square. Its rows are 1 apart, and meet the default quotas."""
    rng = np.random.default_rng(side)
    points = np.vstack([np.indices((side, side)).reshape(2, -1).T, (side - 1) * rng.random((50_000, 2))])
    order = rng.permutation(len(points))
    return points[order], order % 3


# Farthest-first reaches about 0.84 and 0.78 of the grid's diversity, and `effort="fast"` 0.95 and 0.85.
@pytest.mark.parametrize(("side", "least"), [(6, 0.97), (30, 0.91)])
def test_the_diversity_is_near_that_of_a_hidden_grid(side, least):
    points, labels = hidden_grid(side)
    result = solve(points, labels, side**2)
    picks = points[result.indices]
    assert KDTree(picks).query(picks, 2)[0][:, 1].min() >= least and result.upper_bound >= 1


def test_about_as_many_rows_fit_as_a_hidden_grid_has():
    points, _ = hidden_grid(12)
    assert len(solve(points, min_distance=1).indices) >= 0.85 * 12**2


def test_the_coverage_is_near_that_of_the_clusters_own_centres():
    rng = np.random.default_rng(0)
    centres = 6 * rng.normal(size=(40, 5))
    sizes = rng.integers(200, 2_000, len(centres))
    points = np.vstack([centres, np.repeat(centres, sizes, axis=0) + rng.normal(size=(sizes.sum(), 5))])
    rng.shuffle(points)
    picks = points[solve(points, k=len(centres), objective="coverage").indices]
    assert KDTree(picks).query(points)[0].mean() <= 1.05 * KDTree(centres).query(points)[0].mean()
