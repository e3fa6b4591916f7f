"""Fair max-min diversification: k rows that are far apart, with every label within its quota."""

from fmmd_spark.api.functions import select, select_each, solve, solve_graph, thin
from fmmd_spark.core.errors import FmmdError, FmmdWarning
from fmmd_spark.problem import Quotas
from fmmd_spark.spark.session import get_spark

__all__ = ["FmmdError", "FmmdWarning", "Quotas", "get_spark", "select", "select_each", "solve", "solve_graph", "thin"]
