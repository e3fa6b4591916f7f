"""Explicit quotas that are kept in a table: the label columns, `lower` and `upper`."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from fmmd_spark.core.errors import InputError, listing
from fmmd_spark.problem.labels import canonical

BOUNDS = "lower", "upper"


@dataclass(frozen=True)
class QuotaTable:
    names: tuple[str, ...]  # of the other columns, which may be more than the labels
    rows: tuple[tuple[Hashable, ...], ...]  # their values
    bounds: tuple[tuple[Any, Any], ...]  # not yet checked

    @staticmethod
    def of(columns: Mapping[str, list[Any]]) -> "QuotaTable":
        by_name = {_folded(name): cells for name, cells in columns.items()}
        names = tuple(name for name in columns if _folded(name) not in BOUNDS)
        if not names or not set(BOUNDS) <= set(by_name):
            raise InputError(
                f"A table of quotas needs the label columns, 'lower' and 'upper', and this one has {listing(columns)}."
            )
        rows = zip(*(map(canonical, columns[name]) for name in names), strict=True)
        bounds = zip(*(map(_bound, by_name[name]) for name in BOUNDS), strict=True)
        return QuotaTable(names, tuple(rows), tuple((0 if lower is None else lower, upper) for lower, upper in bounds))

    def labels(self, label_names: Sequence[Any]) -> list[Hashable]:
        """Each row's label, from the columns of these names; or where the labels have no names, from all."""
        folded_names = list(map(_folded, self.names))
        wanted = label_names or self.names
        if missing := [name for name in wanted if _folded(name) not in folded_names]:
            raise InputError(
                f"The table of quotas lacks the label column {listing(missing)}. Beside its bounds it has "
                f"{listing(self.names)}."
            )
        places = [folded_names.index(_folded(name)) for name in wanted]
        return [canonical([row[place] for place in places]) for row in self.rows]


def _folded(name: Any) -> str:
    return str(name).strip().casefold()


def _bound(cell: Any) -> Any:
    """Read a bound; None if the cell is empty. A column with such cells comes as floats, and a file's as text."""
    if canonical(cell) in (None, ""):
        return None
    try:
        return int(float(cell)) if float(cell).is_integer() and not isinstance(cell, int) else cell
    except (TypeError, ValueError):
        return cell
