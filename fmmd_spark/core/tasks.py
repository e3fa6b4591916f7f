"""Work that can be spread over a cluster, as the solver sees it."""

import functools
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any

# Applies a function to each item, perhaps as parallel tasks. The results must not depend on where that happens.
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]


def in_turn(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    return [function(item) for item in items]


def summed(parts: Iterable[Any]) -> Iterator[Any]:
    """A merge for what tasks give, if it can be added: the sum, or nothing if there are no parts."""
    parts = iter(parts)
    for first in parts:
        yield functools.reduce(operator.add, parts, first)
