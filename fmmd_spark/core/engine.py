"""The few things that are asked of a cluster, and the same in one process. `spark/engine.py` does them on Spark."""

import functools
import itertools
import operator
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

from fmmd_spark.core.records import Record

# Applies a function to each item, perhaps as parallel tasks. The results must not depend on where that happens.
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]

Step = Callable[[Iterator[Any]], Iterable[Any]]
Work = Callable[[int, list[Any]], Iterable[Any]]


def in_turn(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    return [function(item) for item in items]


def summed(parts: Iterable[Any]) -> Iterator[Any]:
    """A merge for what tasks give, if it can be added: the sum, or nothing if there are no parts."""
    parts = iter(parts)
    for first in parts:
        yield functools.reduce(operator.add, parts, first)


@dataclass(frozen=True)
class Sent(Record):
    """A piece on its way to the task that has this key."""

    key: int
    piece: Any


def unwrapped(piece: Any) -> Any:
    return piece.piece if isinstance(piece, Sent) else piece


class Pieces(Protocol):
    """A lazy collection of pieces. No result may depend on their order, or on how they are partitioned.

    A piece that goes straight to `collect` or `total` may be any object. Every other must be a `Record`.
    """

    def map(self, step: Step) -> "Pieces":
        """The step gets each partition's pieces."""

    def grouped(self, work: Work, keys: int, large: bool = False) -> "Pieces":
        """The work gets each key, and what was `Sent` to it.

        keys: about how many there are. large: whether it gives pieces so large that no partition should hold two.
        """

    def together(self, work: Work) -> "Pieces":
        """Give all pieces, keyed or not, to one task. Its key is 0."""

    def only(self, kind: type) -> "Pieces": ...

    def plus(self, other: "Pieces") -> "Pieces": ...

    def beside(self, small: "Pieces", size: int) -> "Pieces":
        """Pair each piece with the small one that has the same `key`. size: of all small ones, in bytes."""

    def fixed(self) -> "Pieces": ...

    def free(self) -> None:
        """Release these very pieces, if they were materialised."""

    def collect(self) -> list[Any]: ...

    def total(self, merge: Step) -> Any:
        """The one piece that is left when `merge` has been applied again and again; None if there is none."""


def each(function: Callable[..., Iterable[Any]], *arguments: Any) -> Step:
    """The step that gives all that function(*arguments, piece) gives, for each piece."""
    return partial(_each, partial(function, *arguments))


def _each(function: Callable[[Any], Iterable[Any]], pieces: Iterator[Any]) -> Iterator[Any]:
    return itertools.chain.from_iterable(map(function, pieces))


class InMemory:
    def __init__(self, pieces: Iterable[Any]) -> None:
        self._pieces = list(pieces)

    def map(self, step: Step) -> "InMemory":
        return InMemory(step(iter(self._pieces)))

    def grouped(self, work: Work, keys: int, large: bool = False) -> "InMemory":
        by_key: dict[int, list[Any]] = {}
        for sent in self._pieces:
            by_key.setdefault(sent.key, []).append(sent.piece)
        return InMemory(piece for key, keyed_pieces in by_key.items() for piece in work(key, keyed_pieces))

    def together(self, work: Work) -> "InMemory":
        return InMemory(Sent(0, unwrapped(piece)) for piece in self._pieces).grouped(work, 1)

    def only(self, kind: type) -> "InMemory":
        return InMemory(piece for piece in self._pieces if type(piece) is kind)

    def plus(self, other: Pieces) -> "InMemory":
        return InMemory(self._pieces + other.collect())

    def beside(self, small: Pieces, size: int) -> "InMemory":
        by_key = {piece.key: piece for piece in small.collect()}
        return InMemory((piece, by_key[piece.key]) for piece in self._pieces if piece.key in by_key)

    def fixed(self) -> "InMemory":
        return self

    def free(self) -> None:
        self._pieces = []

    def collect(self) -> list[Any]:
        return list(self._pieces)

    def total(self, merge: Step) -> Any:
        return next(iter(merge(iter(self._pieces))), None)
