import numpy as np
import pytest
from scipy.spatial.distance import pdist

from fmmd_spark.distance import Euclidean
from fmmd_spark.distance.metrics import Manhattan
from fmmd_spark.distance.sketch import Sketch


def wide_points(rng, count, rank=10, noise=0.02):
    return rng.normal(size=(count, rank)) @ rng.normal(size=(rank, 100)) + noise * rng.normal(size=(count, 100))


@pytest.mark.parametrize("seed", range(8))
def test_no_pair_is_further_apart_in_its_sketches(seed):
    rng = np.random.default_rng(seed)
    unit = 10.0 ** rng.integers(-30, 30)
    points = (wide_points(rng, 600, rng.choice([2, 10]), rng.choice([0, 0.02])) + rng.choice([0, 1e6])) * unit
    sketch = Sketch.fit(Euclidean(), points, 0.1 * unit, 1e4)
    twins = points[:100] + unit * rng.normal(size=(100, 100)) * 10.0 ** rng.integers(-8, 0, (100, 1))
    every = np.vstack([points[:300], twins, points[:50] * 1e3, points[:50] * 1.0001e3])
    assert (pdist(sketch(every).astype(float)) < sketch.radius(pdist(every))).all()
    assert np.median(pdist(sketch(points).astype(float)) / sketch.radius(pdist(points))) > 0.98


def test_there_is_no_sketch_where_it_would_spare_nothing():
    rng = np.random.default_rng(0)
    assert Sketch.fit(Euclidean(), wide_points(rng, 600), 1.0, 1e4).directions.shape == (100, 16)
    assert Sketch.fit(Euclidean(), rng.normal(size=(600, 100)), 10.0, 1e4) is None
    assert Sketch.fit(Euclidean(), np.ones((600, 100)), 1.0, 1e4) is None
    assert Sketch.fit(Manhattan(), wide_points(rng, 600), 1.0, 1e4) is None
