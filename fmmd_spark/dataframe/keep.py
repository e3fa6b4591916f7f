"""Finding the rows that `keep` names, by their ids."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.errors import listing, raise_all
from fmmd_spark.spark.columns import Named
from fmmd_spark.spark.names import literal, type_name


class KeptIds:
    def __init__(self, ids: Sequence[Any], column: Named) -> None:
        self._column = column
        self._by_sql = {_sql(one): one for one in ids}
        self.ids = list(self._by_sql.values())  # each once

    @property
    def values(self) -> list[str]:
        """The ids in SQL, in the column's type."""
        return [f"try_cast({text} AS {type_name(self._column.kind)})" for text in self._by_sql]

    @property
    def place(self) -> Column:
        """The place of a row's id among `ids`, from 1; null for any other row."""
        id_sql = self._column.sql
        listed = ", ".join(self.values)
        return F.expr(f"CASE WHEN {id_sql} IN ({listed}) THEN array_position(array({listed}), {id_sql}) END")

    def check(self, matches: Array) -> None:
        """Refuse unless each id has named one row."""
        faults, name = [], self._column.name
        if missing := [self.ids[i] for i in np.flatnonzero(matches == 0)]:
            faults.append(
                f"keep holds {listing(missing)}, which no row has as its {name!r}. Check the ids and the filter."
            )
        if shared := [self.ids[i] for i in np.flatnonzero(matches > 1)]:
            faults.append(f"keep holds {listing(shared)}, which several rows have as their {name!r}. Use a unique id.")
        raise_all(faults)

    def check_present(self, df: DataFrame) -> None:
        """Look for the ids in a job, where no read will tell. An id may recur, as it does in other groups."""
        found = {place for (place,) in df.select(self.place).distinct().collect()}
        self.check(np.array([place in found for place in range(1, len(self.ids) + 1)], int))


def _sql(one: Any) -> str:
    """Write an id as text, to be cast: ids from a command line are text, whatever the column's type."""
    return f"X'{one.hex()}'" if isinstance(one, bytes) else literal(str(one))
