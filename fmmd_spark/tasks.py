"""Work that can be spread over a cluster, as the solver sees it."""

from collections.abc import Callable, Iterable
from typing import Any

# Applies a function to each item, perhaps as parallel tasks. The results must not depend on where that happens.
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]


def in_turn(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    return [function(item) for item in items]
