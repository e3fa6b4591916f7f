"""The one way to HiGHS, the solver of integer programs that comes with SciPy."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, milp

from fmmd_spark.core.arrays import Array

_INFEASIBLE = 2  # scipy.optimize.milp's status


def by_highs(
    costs: Array, constraints: list[LinearConstraint], bounds: Bounds, is_whole: Array | bool = True, **options: float
) -> OptimizeResult:
    """Minimise the costs. Presolve is off: it can halve a proof's time, but in several releases gives false answers."""
    return milp(
        costs, constraints=constraints, integrality=is_whole, bounds=bounds, options=options | {"presolve": False}
    )


def for_highs(matrix: Any) -> sparse.csc_matrix:
    """SciPy 1.11 takes only 32-bit indices."""
    matrix = sparse.csc_matrix(matrix, dtype=np.float64)
    matrix.indices = matrix.indices.astype(np.int32)
    matrix.indptr = matrix.indptr.astype(np.int32)
    return matrix


def is_infeasible(result: OptimizeResult) -> bool:
    """SciPy gives a malformed model the same status, so the message must agree."""
    return result.status == _INFEASIBLE and "infeasible" in result.message
