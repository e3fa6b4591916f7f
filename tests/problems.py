"""The oracles' cases as the package's own problems, for tests below `solve`."""

import numpy as np
from scipy import sparse

from fmmd_spark.core.rows import Rows
from fmmd_spark.distance.euclidean import Euclidean
from fmmd_spark.problem import Limits, Problem


def problem_of(case):
    """Each row of a `Ruled` case is a label of its own."""
    members = sparse.csr_matrix([[int(key in own) for key in case.bounds] for own in case.counted])
    return Problem(case.k, Limits(members, *np.array(list(case.bounds.values())).T), Euclidean())


def rows_of(case):
    numbers = np.arange(len(case.points))
    return Rows(points=case.points, labels=numbers, keys=numbers, radii=0.0 * numbers, clearance=case.room)
