import numpy as np

from fmmd_spark.core.rows import Rows
from fmmd_spark.distance.euclidean import Euclidean
from fmmd_spark.solver.bounds.cells import Cells
from tests.oracles import distances


def test_far_bounds_every_pair_of_rows_as_cells_split():
    points = np.random.default_rng(0).normal(size=(600, 3)).round(1) + 1e9
    cells = Cells(
        Euclidean(),
        Rows(
            points=points,
            labels=np.zeros(600, int),
            keys=np.arange(600),
            radii=np.zeros(600),
            clearance=np.full(600, np.inf),
        ),
    )
    for _ in range(7):
        cells.split([number for number in range(len(cells)) if cells.can_split(number)])
        assert (distances(points) <= cells.far[np.ix_(cells.owner, cells.owner)]).all()
    assert len(cells) > 64
