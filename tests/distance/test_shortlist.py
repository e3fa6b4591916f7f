import numpy as np
import pytest

from fmmd_spark.distance import Euclidean, Sparse
from fmmd_spark.distance.shortlist import shortlist_for
from fmmd_spark.distance.sparse import Jaccard
from tests.oracles import distances


def listed(metric, points, count, radius):
    mask = np.zeros((count, len(points) - count), bool)
    for few, others in shortlist_for(metric, points[:count], radius)(points[count:]):
        mask[np.ix_(few, others)] = True
    return mask


@pytest.mark.parametrize("seed", range(3))
def test_every_close_pair_of_wide_points_is_listed_and_few_others(seed):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(2600, 12)) @ rng.normal(size=(12, 90)) + 0.1 * rng.normal(size=(2600, 90))
    points[rng.choice(2000, 100, replace=False) + 600] = points[:100] + rng.normal(size=(100, 90)) / 9.5
    close, mask = distances(points)[:600, 600:] < 1, listed(Euclidean(), points, 600, 1.0)
    assert 30 < close.sum() < 70 and mask[close].all() and mask.mean() < 0.02


@pytest.mark.parametrize("radius", [1e-9, 0.25, 0.5, 0.8])
def test_every_close_pair_of_sets_is_listed_and_few_others(radius):
    rng = np.random.default_rng(0)
    sets = [set(rng.integers(20_000, size=rng.integers(1, 30)).tolist()) for _ in range(800)]
    sets[200:250] = [{member for member in own if rng.random() > radius} or own for own in sets[:50]]
    rows = Sparse.of(np.cumsum([0, *map(len, sets)]), np.concatenate([list(own) for own in sets]))
    close, mask = distances(sets, "jaccard")[:200, 200:] < radius, listed(Jaccard(), rows, 200, radius)
    assert close.sum() > 15 and mask[close].all() and mask.mean() < 0.2
    assert shortlist_for(Jaccard(), rows, 1.5) is None
