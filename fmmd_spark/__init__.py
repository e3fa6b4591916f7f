"""Fair max-min diversification: k rows that are far apart, with every label within its quota."""

from fmmd_spark.errors import FmmdError, FmmdWarning
from fmmd_spark.solver.arrays import solve
from fmmd_spark.solver.graph import solve_graph
from fmmd_spark.solver.quotas import Quotas
from fmmd_spark.spark.api import select
from fmmd_spark.spark.session import get_spark

__all__ = ["FmmdError", "FmmdWarning", "Quotas", "get_spark", "select", "solve", "solve_graph"]
