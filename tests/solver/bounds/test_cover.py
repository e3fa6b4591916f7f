import numpy as np
import pytest

from fmmd_spark.core.rows import Rows
from fmmd_spark.distance.euclidean import Euclidean
from fmmd_spark.distance.metrics import Manhattan
from fmmd_spark.solver.bounds.free import covering_radius


@pytest.mark.parametrize("metric", [Euclidean(), Manhattan()])
@pytest.mark.parametrize("radius", [0, 2])
def test_centres_at_the_ends_of_a_line_move_to_nearly_the_best_cover(metric, radius):
    x = np.linspace(0, 100, 5001)
    balls = Rows(
        points=x[:, None],
        labels=np.zeros(len(x), int),
        keys=np.arange(len(x)),
        radii=0 * x + radius,
        clearance=0 * x + np.inf,
    )
    assert 25 <= covering_radius(metric, balls, balls.points[[0, -1]], balls[::50]) - radius < 27.5
