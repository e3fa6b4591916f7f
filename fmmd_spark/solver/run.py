"""What a method is given, and where it leaves what it has proven."""

from dataclasses import dataclass

from fmmd_spark.solver.coreset import Coreset
from fmmd_spark.solver.options import Options
from fmmd_spark.solver.passes import Reader
from fmmd_spark.solver.problem import Problem
from fmmd_spark.solver.rows import Rows
from fmmd_spark.solver.stages import Stages
from fmmd_spark.solver.survey import Survey


@dataclass
class Run:
    problem: Problem
    coreset: Coreset
    survey: Survey
    reader: Reader
    options: Options
    stages: Stages
    upper_bound: float  # in the solver's unit; whoever proves a lower one puts it here

    def diversity(self, rows: Rows) -> float:
        return self.problem.metric.diversity(rows.points)

    def tighten(self, bound: float) -> None:
        self.upper_bound = min(self.upper_bound, bound)
