"""From what a user gave to Options. Every fault is reported at once."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

from fmmd_spark.distance import METRICS
from fmmd_spark.errors import InputError, raise_all
from fmmd_spark.passes.sizing import check_k
from fmmd_spark.pipeline.allowed import A_SIZE
from fmmd_spark.pipeline.objectives import objective_of, unused_options
from fmmd_spark.pipeline.options import Options
from fmmd_spark.pipeline.thin.options import ThinRules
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
    try:
        values["min_distance"] = _least_distance(kind(**values))
    except InputError as error:
        alone["max_similarity"] = str(error)
        alone.setdefault("min_distance", "")  # which it would have stood for
    options = kind(**values)
    options = kind(**values | (ThinRules(options) if kind.thins else objective_of(options)).defaults())
    # A fault that speaks of a faulty option would speak of its default, and mislead.
    together = [fault for fault in _faults_together(options) if not alone.keys() & re.findall(r"\w+", fault)]
    return options, [*filter(None, alone.values()), *together]


def _least_distance(options: Options) -> float | None:
    """`max_similarity` is another way to say `min_distance`, and all else knows only that."""
    if options.max_similarity is None:
        return options.min_distance
    similarity = METRICS[options.metric].similarity
    if options.min_distance is not None:
        raise InputError("max_similarity and min_distance both set the least distance. Give one of them.")
    if similarity is None:
        raise InputError(
            f"max_similarity is for the metrics 'cosine' and 'jaccard', and the metric is {options.metric!r}. "
            "Change it, or give min_distance."
        )
    if options.max_similarity < similarity.least:
        raise InputError(f"Under {options.metric!r}, max_similarity must be at least {similarity.least}.")
    return similarity.distance(options.max_similarity)


def _objective_faults(options: Options) -> Iterator[str]:
    objective = objective_of(options)
    if options.k is None and objective.exactly_k and not has_upper_bounds(options.quotas):
        yield f"k is required, unless there is min_distance or an upper bound for every label. k must be {A_SIZE}."
    if isinstance(options.k, int):
        try:
            check_k(options.k, width=1)
        except InputError as error:
            yield str(error)
    yield from unused_options(objective)
    yield from objective.faults()


def _faults_together(options: Options) -> Iterator[str]:
    yield from ThinRules(options).faults() if options.thins else _objective_faults(options)
    yield from METRICS[options.metric].faults(options.scale, options.on_invalid == "fill", options.given())
    yield from options.faults()
