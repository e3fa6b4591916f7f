"""What the table of options adds to a public function: each option's help, and a suggestion for a misspelt one."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar

from fmmd_spark.core.errors import UnknownOption, raise_all
from fmmd_spark.pipeline.options import Option, TableOptions, help_for, instead_of

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def with_options(command: str) -> Callable[[Callable[Arguments, Returned]], Callable[Arguments, Returned]]:
    """command: "select" or "thin", whose help applies."""

    def decorate(public: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
        signature = inspect.signature(public)

        @functools.wraps(public)
        def call(*positional: Arguments.args, **named: Arguments.kwargs) -> Returned:
            raise_all(
                [_unknown(public, name, signature) for name in named if name not in signature.parameters], UnknownOption
            )
            return public(*positional, **named)

        call.__doc__ = _with_help(inspect.getdoc(public) or "", signature, help_for(command, TableOptions.table()))
        return call

    return decorate


def _unknown(public: Callable[..., Any], name: str, signature: inspect.Signature) -> str:
    return f"{public.__name__}() takes no option {name!r}.{instead_of(name, signature.parameters)}"


def _with_help(docstring: str, signature: inspect.Signature, options: Mapping[str, Option]) -> str:
    """Add to a docstring the table's help on each option that it does not explain itself."""
    lines = [docstring, ""]
    for name, option in options.items():
        if name in signature.parameters and f"\n{name}:" not in docstring:
            lines.append(f"{name}: {option.describe()}.")
    return "\n".join(lines)
