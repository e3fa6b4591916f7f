"""What the objectives of `select` have in common."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from fmmd_spark.core.errors import InputError
from fmmd_spark.pipeline.allowed import A_SIZE
from fmmd_spark.pipeline.figures import NEAREST, RANK
from fmmd_spark.pipeline.options import Options
from fmmd_spark.pipeline.plan import selection_limits
from fmmd_spark.pipeline.task import Objective, Outcome, Task
from fmmd_spark.problem import default_quotas, has_upper_bounds
from fmmd_spark.scan.sizing import check_k
from fmmd_spark.solver.methods import SEARCHING

TAKEN_BY_ALL = frozenset(
    {
        "objective",
        "k",
        "quotas",
        "method",
        "eps",
        "repetitions",
        "outliers",
        "keep",
        "exclude",
        "by",
        "report",
        "explain",
        "assigned_output",
    }
)
RANKED_COLUMNS = {RANK: "int", NEAREST: "double"}


def selecting(
    name: str, run: Callable[[Task], Outcome], asked_by: Sequence[str] = (), takes: Sequence[str] = (), **others: Any
) -> Objective:
    """Declare an objective of `select`. others: fields of `Objective` that are to differ from the usual."""
    usual: dict[str, Any] = {
        "limits": selection_limits,
        "defaults": usual_defaults,
        "errors": partial(usual_errors, f"objective={name!r}", ["auto"]),
        "columns": _ranked_columns,
    }
    return Objective("select", name, frozenset(asked_by), TAKEN_BY_ALL.union(asked_by, takes), run, **usual | others)


def usual_defaults(options: Options) -> dict[str, Any]:
    return {"quotas": options.quotas or default_quotas(takes_margins=options.method in SEARCHING)}


def usual_errors(asked_as: str, methods: Sequence[str], options: Options) -> Iterator[str]:
    """asked_as: the objective, as a message names it. methods: those that it takes."""
    if options.k is None and options.min_distance is None and not has_upper_bounds(options.quotas):
        yield f"k is required, unless there is min_distance or an upper bound for every label. k must be {A_SIZE}."
    if isinstance(options.k, int):
        try:
            check_k(options.k, width=1)
        except InputError as error:
            yield str(error)
    if options.method not in methods:
        yield f"method={options.method!r} cannot take {asked_as}. Use {' or '.join(map(repr, methods))}."


def _ranked_columns(options: Options) -> dict[str, str]:
    return RANKED_COLUMNS
