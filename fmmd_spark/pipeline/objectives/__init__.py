"""What a run can be asked for. Each objective is one class, and `base.py` says what that owns."""

from collections.abc import Iterator

from fmmd_spark.pipeline.objectives.base import Objective
from fmmd_spark.pipeline.objectives.coverage import BestCoverage
from fmmd_spark.pipeline.objectives.diversity import MostDiverse
from fmmd_spark.pipeline.objectives.packing import MostThatFit
from fmmd_spark.pipeline.objectives.score import BestThatFit, BestWithSpread
from fmmd_spark.pipeline.options import Options

OBJECTIVES: list[type[Objective]] = [MostDiverse, BestWithSpread, MostThatFit, BestThatFit, BestCoverage]
# Every result has all of these figures, with None for those of other objectives.
FIGURES = list(dict.fromkeys(name for kind in OBJECTIVES for name in kind.figures))


def objective_of(options: Options) -> Objective:
    """Of those with the name that was asked for, the last whose own options are all given."""
    for kind in reversed(OBJECTIVES):
        if kind.name == options.objective and all(getattr(options, name) is not None for name in kind.needs):
            return kind(options)
    raise KeyError(options.objective)


def unused_options(objective: Objective) -> Iterator[str]:
    """A fault for each option that is given, and that only other objectives take."""
    for name in objective.options.given():
        owners = [kind for kind in OBJECTIVES if name in kind.needs + kind.takes]
        if owners and type(objective) not in owners:
            yield owners[0].not_for(objective, name)
