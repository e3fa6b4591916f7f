"""Warnings that the picks' own columns give cause for."""

from collections.abc import Iterator
from typing import Any

from fmmd_spark.inputs.names import folded
from fmmd_spark.spark.table.local_rows import LocalRows

_TOTALS = "total", "totals", "subtotal", "grand total", "sum"


def about_ids(ids: list[Any], id_col: str) -> Iterator[str]:
    if None in ids or len(set(ids)) < len(ids):
        yield f"Some picks have a null or repeated {id_col!r}. The rows are right; the ids are ambiguous."


def about_totals(picks: LocalRows) -> Iterator[str]:
    """A spreadsheet's row of totals is far from all others, so it is always picked."""
    for cell in picks.column(0):
        if folded(str(cell)).rstrip(":") in _TOTALS:
            yield f"One pick starts with {cell!r}. If it is a row of totals, remove it or filter it out with --where."
