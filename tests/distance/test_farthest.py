import numpy as np
import pytest
from scipy.spatial.distance import cdist

from fmmd_spark.distance.euclidean import Euclidean
from fmmd_spark.distance.farthest import farthest_first, traversals
from fmmd_spark.distance.metrics import ROUGH, Manhattan
from tests.oracles import HARD

hard = pytest.mark.parametrize("points", HARD.values(), ids=HARD)
metrics = pytest.mark.parametrize(("metric", "name"), [(Euclidean(), "euclidean"), (Manhattan(), "cityblock")])


@hard
@metrics
@pytest.mark.parametrize("step", [1, 5], ids=["lazily", "on a matrix"])
def test_traversal_takes_a_farthest_point_at_every_step(points, metric, name, step):
    points = points[::step]
    walk = farthest_first(metric, points, 150)
    assert len(set(walk.order)) == 150
    to_taken = np.minimum.accumulate(cdist(points[walk.order], points, name))
    np.testing.assert_allclose(walk.gaps[1:], to_taken.max(axis=1)[:-1], rtol=2 * ROUGH)
    np.testing.assert_allclose(walk.gaps[1:], to_taken[np.arange(149), walk.order[1:]], rtol=ROUGH)


@metrics
def test_groups_in_lockstep_go_as_each_would_alone(metric, name):
    points = HARD["plain"]
    members = [np.arange(start, 3000, 40) for start in range(40)]
    for group, together in traversals(metric, points, members, [6] * 40):
        alone = farthest_first(metric, points[group], 6)
        assert together.order.tolist() == alone.order.tolist()
        np.testing.assert_allclose([together.cover, together.gaps], [alone.cover, alone.gaps], rtol=ROUGH)
