"""Lets a public function be a signature and a docstring, so that no option is listed a second time in its body."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar

from fmmd_spark.errors import UnknownOption, raise_all
from fmmd_spark.pipeline.options import Option, TableOptions, instead_of

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def forwards_to(
    implementation: Callable[..., Any], options: Mapping[str, Option] | None = None
) -> Callable[[Callable[Arguments, Returned]], Callable[Arguments, Returned]]:
    """The implementation gets every argument by name, be it given or a default. options: if not the usual table."""

    def decorate(public: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
        signature = inspect.signature(public)

        @functools.wraps(public)
        def call(*positional: Arguments.args, **named: Arguments.kwargs) -> Returned:
            raise_all(
                [_unknown(public, name, signature) for name in named if name not in signature.parameters], UnknownOption
            )
            public(*positional, **named)  # for Python's own words on a wrong call
            bound = signature.bind(*positional, **named)
            bound.apply_defaults()
            return implementation(**bound.arguments)

        call.__doc__ = _with_options(inspect.getdoc(public) or "", signature, options or TableOptions.table())
        return call

    return decorate


def _unknown(public: Callable[..., Any], name: str, signature: inspect.Signature) -> str:
    return f"{public.__name__}() takes no option {name!r}.{instead_of(name, signature.parameters)}"


def _with_options(docstring: str, signature: inspect.Signature, options: Mapping[str, Option]) -> str:
    """With the table's help on each option that the docstring does not explain itself."""
    lines = [docstring, ""]
    for name, option in options.items():
        if name in signature.parameters and f"\n{name}:" not in docstring:
            lines.append(f"{name}: {option.described()}.")
    return "\n".join(lines)
