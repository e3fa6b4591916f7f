"""The methods that `method=` names. Each takes a Run and returns k rows."""

from collections.abc import Callable

from fmmd_spark.solver.methods import auto, breach, core, exact, fairflow, greedyflow
from fmmd_spark.solver.rows import Rows
from fmmd_spark.solver.run import Run

METHODS: dict[str, Callable[[Run], Rows]] = {
    "auto": auto.solve,
    "breach": breach.solve,
    "breach-full": breach.solve_full,
    "exact": exact.solve,
    "core": core.solve,
    "fairflow": fairflow.solve,
    "greedyflow": greedyflow.solve,
}
# The methods that hold the distances between all rows, and the most rows that they take.
ROW_LIMITS = {"breach-full": 5_000, "exact": 1_000}
