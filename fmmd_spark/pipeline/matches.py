"""The rows that the explanation of `thin` shows."""

from typing import Any, NamedTuple


class ShownRow(NamedTuple):
    id: Any
    source: str | None  # of a row to avoid
    cells: dict[str, str | None]  # its text and its labels, by column


class Match(NamedTuple):
    """A dropped row, and the row that it was dropped for."""

    dropped: ShownRow
    keeper: ShownRow
    distance: float
    rows: int  # all that were dropped for the keeper; 0 where they were not counted


class Examples(NamedTuple):
    largest: list[Match]  # the keepers of the most rows, each with the furthest of those
    borderline: list[Match]  # the furthest of all dropped rows
    by_step: list[Match]  # the furthest in each step of the curve
