"""Fetching the picks' other columns afterwards. That spares carrying wide ones through the whole read."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame

from fmmd_spark.core.errors import InputError
from fmmd_spark.scan import CHANGED
from fmmd_spark.spark.arrow_rows import ArrowRows, Batches
from fmmd_spark.spark.columns import hash_of
from fmmd_spark.spark.engine import scan_and_merge
from fmmd_spark.spark.shape import Shape

_QUICK_BITS = 2**16 - 1
_MOST_LISTED = 100_000  # hashes in a query. With more, the workers alone pick out the rows


class Finder:
    """Knows a row by a hash of its id, label and features. Rows that share one are the same to the problem."""

    def __init__(self, df: DataFrame, quick: Sequence[Column], others: Sequence[Column]) -> None:
        # The low bits come from a few columns alone, so that a search hashes few rows' features.
        self._df = df
        self._bits = hash_of(quick).bitwiseAND(_QUICK_BITS)
        self.hash = hash_of([*quick, *others]).bitwiseAND(~_QUICK_BITS).bitwiseOR(self._bits)

    def fetch(self, hashes: list[int], columns: dict[str, Column], shape: Shape) -> pa.Table:
        """The rows with these hashes, in this order. A hash that comes twice brings two of its rows."""
        matches = self._df.select("*", self._bits.alias("fmmd bits"), self.hash.alias("fmmd hash"))
        if len(hashes) <= _MOST_LISTED:
            quick = [code & _QUICK_BITS for code in hashes]
            bits, whole = (", ".join(f"{x}L" for x in set(some)) for some in (quick, hashes))
            matches = matches.where(f"CASE WHEN `fmmd bits` IN ({bits}) THEN `fmmd hash` IN ({whole}) END")
        frame = matches.select(*columns.values(), "`fmmd hash`").toDF(*columns, "hash")
        pieces = scan_and_merge(frame, partial(_scan, hashes), partial(_wanted, hashes), shape)
        rows = next(_wanted(hashes, pieces), None)
        if rows is None or rows.table.num_rows < len(hashes):
            raise InputError(CHANGED)
        places = defaultdict(list)
        for place, code in enumerate(rows.table["hash"].to_pylist()):
            places[code].append(place)
        return rows.table.take([places[code].pop() for code in hashes])


def _scan(hashes: list[int], batches: Batches) -> Iterator[ArrowRows]:
    return _wanted(hashes, (ArrowRows(pa.Table.from_batches([batch])) for batch in batches))


def _wanted(hashes: list[int], pieces: Iterable[ArrowRows]) -> Iterator[ArrowRows]:
    """No more rows of a hash than were picked, though millions may share it."""
    owed, found = Counter(hashes), []
    for piece in pieces:
        places = []
        for place, code in enumerate(piece.table["hash"].to_pylist()):
            if owed[code] > 0:
                owed[code] -= 1
                places.append(place)
        if places:
            found.append(piece.take(np.array(places)).table)
    if found:
        yield ArrowRows(pa.concat_tables(found))
