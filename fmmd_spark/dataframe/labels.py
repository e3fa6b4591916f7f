"""A DataFrame's labels: counted in the JVM, or numbered in a worker as they appear."""

import datetime
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from dateutil import tz
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from fmmd_spark.core.arrays import Array
from fmmd_spark.problem import (
    MAX_LABELS,
    Tags,
    canonical,
    check_label_count,
    indicator_length,
    label_order,
    tags_of_indicators,
)
from fmmd_spark.scan import Kept
from fmmd_spark.spark.columns import InputColumn, element, first_cells, hash_of

_MIXER = 0x2545F4914F6CDD1D
_NULL = -0x61C8864680B583EB


@dataclass(frozen=True)
class LabelFormat:
    """How a label column's cells are read."""

    has_tags: bool
    indicators: int | None  # how many 0s and 1s each cell has, if its tags are the positions that are set
    zone: datetime.tzinfo | None  # the driver's, if it holds timestamps

    @staticmethod
    def of(df: DataFrame, named: InputColumn) -> "LabelFormat":
        has_tags = isinstance(named.kind, T.ArrayType)
        may_be_indicators = has_tags and isinstance(element(named.kind), T.NumericType | T.BooleanType)
        indicators = indicator_length(first_cells(df, named)) if may_be_indicators else None
        return LabelFormat(has_tags, indicators, tz.gettz() if element(named.kind) == T.TimestampType() else None)

    def tidy(self, column: Column) -> Column:
        """A list of tags means the same in any order."""
        return F.array_sort(F.array_distinct(column)) if self.has_tags and self.indicators is None else column

    def decode(self, cell: Any) -> Any:
        if self.indicators is not None:
            return tags_of_indicators(cell, self.indicators)
        if self.has_tags:
            return Tags.of(self._plain(tag) for tag in cell or [] if tag is not None)
        return self._plain(cell)

    def _plain(self, value: Any) -> Any:
        """PySpark gives the driver a timestamp as its local time with no zone, so that is how users name one."""
        if self.zone is not None and value is not None:
            return value.astimezone(self.zone).replace(tzinfo=None, fold=0)
        return bytes(value) if isinstance(value, bytearray) else value


@dataclass(frozen=True)
class LabelColumns:
    names: Sequence[str] = ()  # as they are sent
    formats: Sequence[LabelFormat] = ()

    def count(self, sent: DataFrame, is_small: bool) -> tuple[list[Hashable], Array]:
        """Give the labels in order and their rows, from one aggregate."""
        tidy = map(LabelFormat.tidy, self.formats, map(F.col, self.names))
        labels = sent.select(F.lit(0), *tidy).toDF("none", *self.names)
        labels = labels.coalesce(1) if is_small else labels  # which spares a shuffle, and so a job
        rows = labels.groupBy(*labels.columns).count().limit(MAX_LABELS + 1).collect()
        check_label_count(len(rows))
        sizes: Counter[Hashable] = Counter()
        for _, *parts, count in rows:
            sizes[self.label_of(parts)] += count
        ordered = sorted(sizes, key=label_order)
        return ordered, np.array([sizes[label] for label in ordered], np.int64)

    def label_of(self, parts: Sequence[Any]) -> Hashable:
        """Make a label of the columns' values, be they Arrow's or those that Spark collects."""
        return canonical(list(map(LabelFormat.decode, self.formats, parts))) if parts else None


def label_hash(columns: Sequence[InputColumn], formats: Sequence[LabelFormat]) -> Column | None:
    """Give a hash of the labels, unless they are integers and text, which a worker hashes more quickly."""
    if all(isinstance(column.kind, T.IntegralType) or column.kind == T.StringType() for column in columns):
        return None
    return hash_of(list(map(LabelFormat.tidy, formats, (column.outbound for column in columns))))


class LabelNumbers:
    """A partition's labels, numbered as they appear. Only a row whose hash is new has its values read."""

    def __init__(self, columns: LabelColumns) -> None:
        self._columns = columns
        self._known: dict[Hashable, int] = {}
        self._hashes = np.empty(0, np.int64)  # in order
        self._numbers = np.empty(0, np.intp)  # of those
        self.names: list[Hashable] = []

    def of_batch(self, batch: pa.RecordBatch, hashes: pa.Array | None, kept: pa.Array | None) -> Array:
        """hashes: from `label_hash`. kept: each row's place in `keep`, from 1, which gives it a label to itself."""
        numbers = self._by_hash(batch, hashes) if self._columns.names else np.full(batch.num_rows, self._number(None))
        if kept is not None:
            places = kept.fill_null(0).to_numpy()
            for row in np.flatnonzero(places):
                numbers[row] = self._number(Kept(int(places[row]) - 1, self.names[numbers[row]]))
        return numbers

    def _by_hash(self, batch: pa.RecordBatch, given: pa.Array | None) -> Array:
        columns = [batch[name] for name in self._columns.names]
        encoded = (_hash_here(columns) if given is None else given).dictionary_encode()
        hashes = encoded.dictionary.to_numpy()
        indices = encoded.indices.to_numpy()
        is_new = ~np.isin(hashes, self._hashes)
        if is_new.any():
            check_label_count(len(self._hashes) + int(is_new.sum()))
            rows = np.unique(indices, return_index=True)[1][is_new]
            values = zip(*(column.take(rows).to_pylist() for column in columns), strict=True)
            numbers = [self._number(self._columns.label_of(parts)) for parts in values]
            every_hash = np.append(self._hashes, hashes[is_new])
            order = np.argsort(every_hash)
            self._hashes = every_hash[order]
            self._numbers = np.append(self._numbers, numbers)[order]
        return self._numbers[np.searchsorted(self._hashes, hashes)][indices]

    def _number(self, label: Hashable) -> int:
        if label not in self._known:
            self._known[label] = len(self.names)
            self.names.append(label)
        return self._known[label]


def _hash_here(columns: list[pa.Array]) -> pa.Array:
    """Hash integers and text. It need only hold within this process."""
    total = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        if pa.types.is_integer(column.type):
            hashes = column.fill_null(0).to_numpy().astype(np.int64)
        else:
            encoded = column.dictionary_encode()
            of_distinct = np.array([*map(hash, encoded.dictionary.to_pylist()), 0], np.int64)
            hashes = of_distinct[encoded.indices.fill_null(0).to_numpy()]
        if column.null_count:
            hashes[column.is_null().to_numpy(zero_copy_only=False)] = _NULL
        total = (total ^ (total.view(np.uint64) >> np.uint64(29)).view(np.int64)) * _MIXER + hashes
    return pa.array(total)
