"""From what a user gave to Options. Every fault is reported at once."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

from fmmd_spark.distance import METRICS
from fmmd_spark.errors import InputError, raise_all
from fmmd_spark.pipeline.allowed import A_SIZE
from fmmd_spark.pipeline.objectives import objective_of, unused_options
from fmmd_spark.pipeline.options import Options
from fmmd_spark.problem import has_upper_bounds

Kind = TypeVar("Kind", bound=Options)


def checked(kind: type[Kind], given: Mapping[str, Any]) -> Kind:
    options, faults = with_faults(kind, given, {})
    raise_all(faults)
    return options


def with_faults(kind: type[Kind], given: Mapping[str, Any], known: Mapping[str, str]) -> tuple[Kind, list[str]]:
    """The options, in which a faulty one has its default; and what is wrong. known: faults so far, by option."""
    values, alone = {}, dict(known)
    for name, option in kind.table().items():
        try:
            values[name] = option.checked(name, given.get(name, option.default))
        except InputError as error:
            values[name], alone[name] = option.checked(name, option.default), str(error)
    options = kind(**values)
    options = kind(**values | objective_of(options).defaults())
    # A fault that speaks of a faulty option would speak of its default, and mislead.
    together = [fault for fault in _faults_together(options) if not alone.keys() & re.findall(r"\w+", fault)]
    return options, [*alone.values(), *together]


def _faults_together(options: Options) -> Iterator[str]:
    objective = objective_of(options)
    if options.k is None and objective.exactly_k and not has_upper_bounds(options.quotas):
        yield f"k is required, unless there is min_distance or an upper bound for every label. k must be {A_SIZE}."
    yield from unused_options(objective)
    yield from objective.faults()
    yield from METRICS[options.metric].faults(options.scale, options.on_invalid == "fill", options.given())
    yield from options.faults()
