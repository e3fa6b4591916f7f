import numpy as np
from scipy.spatial.distance import cdist

from fmmd_spark import solve


def test_of_very_many_picks_the_first_still_cover_better_than_most_others():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(20_000, 2)) * rng.exponential(size=(20_000, 1))
    picks = solve(points, k=1100, objective="coverage", effort="fast").indices
    assert len(set(picks)) == 1100

    def coverage(some):
        return cdist(points, points[some]).min(axis=1).mean()

    assert coverage(picks[:10]) < min(coverage(rng.choice(picks, 10)) for _ in range(50))
