"""Numba, where it is installed and the work repays loading it. Nothing depends on it but speed."""

import functools
import importlib
import os
import sys
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

from fmmd_spark.core.errors import FmmdWarning

F = TypeVar("F", bound=Callable[..., Any])

_WORTH_LOADING = 5_000  # steps that Python makes in the time that Numba takes to load
_SLOW_WITHOUT = 300_000
_bodies: dict[Callable[..., Any], Callable[..., Any]] = {}


def inner(function: F) -> F:
    """Lets compiled code call this function."""
    return compiled_as(function)(function)


def compiled_as(loop: Callable[..., Any]) -> Callable[[F], F]:
    """Compiled code calls `loop`, which must give the same result, in place of this function."""

    def register(function: F) -> F:
        _bodies[function] = loop
        return function

    return register


def prepare(steps: int) -> None:
    """Load Numba if so many steps repay that, or say that it is missing if they are very many."""
    if steps >= _WORTH_LOADING and _numba() is None and steps >= _SLOW_WITHOUT:
        warnings.warn(
            f"The search will make up to {steps:,} steps in plain Python, some 30 times slower than compiled. "
            "Install Numba on the driver (pip install numba) to get the same rows sooner.",
            FmmdWarning,
            stacklevel=2,
        )


def load() -> None:
    """Load Numba now, ahead of very many small searches of which none alone would repay it."""
    _numba()


def is_compiling() -> bool:
    return bool(_numba.cache_info().currsize and _numba())


def fastest(function: F) -> F:
    """The function, compiled if Numba has been loaded."""
    return _compiled(function) if is_compiling() else function  # type: ignore[return-value]


@functools.cache
def _numba() -> Any:
    try:
        numba = importlib.import_module("numba")
    except ImportError:  # also what a Numba that is too old for this NumPy raises
        return None
    for function, body in _bodies.items():
        chosen = functools.wraps(body)(lambda *_, body=body: body)
        sys.modules["numba.extending"].overload(function, strict=False, jit_options={"_nrt": False})(chosen)
    return numba


@functools.cache
def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    # For a function in a zip file, Numba would leave its code in the home folder, and never find it again.
    is_in_file = os.path.isfile(function.__code__.co_filename)
    try:
        return _numba().njit(function, cache=is_in_file, nogil=True)
    except RuntimeError:  # there is no folder that the machine code could be kept in
        return _numba().njit(function, nogil=True)
