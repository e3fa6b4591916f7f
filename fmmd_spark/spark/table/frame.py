"""A DataFrame as the pipeline's Table.

A pick must come back with all of its columns, though the DataFrame may give other rows if it is evaluated again.
So each column takes one of three ways:

- A feature that the packed values hold exactly is *rebuilt* from them.
- Any other column is *carried* through the read with its row.
- Where the input is large files that cannot change, and carrying would be dear, those are *fetched* afterwards.
"""

import copy
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import types as T
from pyspark.sql.pandas.types import to_arrow_type

from fmmd_spark.arrays import Array
from fmmd_spark.errors import raise_all
from fmmd_spark.inputs.decoder import Decoder
from fmmd_spark.inputs.fields import Content
from fmmd_spark.passes import Merge, Scan
from fmmd_spark.pipeline.options import ROW_NUMBERS, TableOptions
from fmmd_spark.pipeline.read import space_for
from fmmd_spark.rows import Rows
from fmmd_spark.spark.read.sources import Source
from fmmd_spark.spark.table import arrow_types, cautions
from fmmd_spark.spark.table.columns import Columns, Named, element, is_plain, not_plain
from fmmd_spark.spark.table.excluded import ExcludedIds
from fmmd_spark.spark.table.features import Features, number_column
from fmmd_spark.spark.table.fetch import Finder
from fmmd_spark.spark.table.hashes import hash_of, hashable
from fmmd_spark.spark.table.keep import KeptIds
from fmmd_spark.spark.table.labels import LabelColumns, label_hash
from fmmd_spark.spark.table.local_rows import LocalRows
from fmmd_spark.spark.table.shape import Shape
from fmmd_spark.spark.table.unpack import Unpack
from fmmd_spark.spark.table.whole_rows import WholeRows
from fmmd_spark.spark.table.wide import MANY
from fmmd_spark.spark.tasks import FAN_IN, Batches, in_tasks, scan_and_merge

_WORTH_A_FETCH = 2**26  # bytes stored, from which wide columns are better left out of the read
_WIDE = T.StringType | T.BinaryType | T.ArrayType | T.MapType | T.StructType | T.UserDefinedType


class FrameTable:
    """like: for rows that are only measured against a run's, the run's decoder. Only the features are read,
    and the labels if it is `labelled`.
    """

    def __init__(
        self, source: Source, options: TableOptions, like: Decoder | None = None, labelled: bool = False
    ) -> None:
        if like is not None:
            options = replace(options, labels=options.labels if labelled else [], id_col=None, keep=[])
        self._source, self._has_picks, self._has_gaps = source, like is None, options.on_invalid == "fill"
        self.columns = Columns(source.df)
        self.shape = source.shape
        named, self._labels, self._ids = self.columns.find(
            features=options.features, labels=options.labels, id_col=[] if options.id_col is None else [options.id_col]
        )
        numbers = options.number_columns() if like is None else {}
        self._numbers = {name: self._number(name, column) for name, column in numbers.items()}
        self._check_types()
        self._kept = KeptIds(options.keep, self._ids[0]) if options.keep else None
        self.features = Features(source, self.columns.df, named, options, like)
        self.space = space_for(self.features.decoder, options)

        self.keep = [] if self._kept is None else self._kept.ids
        self._excluded: ExcludedIds | None = None
        self.excludes, self._is_grouped = False, bool(options.by)
        self.width = self.features.decoder.width
        self.text_features = self.features.decoder.text_features
        self.id_type = self._ids[0].kind if self._ids else None
        self.label_names = [label.name for label in self._labels]

    def _number(self, option: str, column: str) -> tuple[Column, Content]:
        ((named,),) = self.columns.find(**{option: [column]})
        return number_column(self._source, self.columns.df, named, ROW_NUMBERS[option])

    def _check_types(self) -> None:
        faults = [not_plain(named, "a label") for named in self._labels if not is_plain(element(named.kind))]
        faults += [not_plain(named, "an id") for named in self._ids if not is_plain(named.kind)]
        raise_all(faults)
        if self._has_picks:
            arrow_types.check(self.columns.schema.fields)

    def excluding(self, rows: Source | None) -> "FrameTable":
        """With the ids of these rows, which it reads now, marked as excluded."""
        if rows is None:
            return self
        table = copy.copy(self)
        table._excluded, table.excludes = ExcludedIds.of(rows.df, self._ids[0].name, self._ids[0], self._kept), True
        return table

    # What the pipeline asks of a Table.

    def pieces(self) -> int:
        return max(1, min(self.shape.partitions, FAN_IN))

    def count(self, needed: bool) -> tuple[list[Hashable], Array] | None:
        if needed or self._source.repeatable or self.shape.is_cheap:
            return self.label_sizes()
        columns, unpack = self.projection({})
        return self.label_sizes() if Shape(unpack.labels.select(self.selected(columns))).is_cheap else None

    def label_sizes(self) -> tuple[list[Hashable], Array]:
        names = [f"c{position}" for position in range(len(self._labels))]
        labels = self.selected({name: named.outbound for name, named in zip(names, self._labels, strict=True)})
        return LabelColumns.of(self._labels, names).count(labels, self.shape.is_small)

    def run(self, scan: Scan, merge: Merge, extras: bool = True) -> list[Any]:
        columns, unpack = self.projection(self._extras if extras else {})
        return scan_and_merge(self.selected(columns), partial(scan_unpacked, unpack, scan), merge, self.shape)

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        return in_tasks(self._source.df.sparkSession, function, list(items))

    def feature_name(self, column: int) -> str:
        return self.features.decoder.feature_name(column)

    def check_kept(self, matches: Array) -> None:
        if self._kept is not None:
            self._kept.check(np.minimum(matches, 1) if self._is_grouped else matches)  # an id may recur in other groups

    # What the workers are sent.

    def selected(self, columns: dict[str, Column]) -> DataFrame:
        return self.columns.df.select(*columns.values()).toDF(*columns)

    def projection(self, extras: dict[str, Column]) -> tuple[dict[str, Column], Unpack]:
        """The columns that a worker is sent, by name, and how it makes batches of them. extras: as `_extras`."""
        quoted = self._quoted_features()
        needed = {named.sql: named.outbound for named in [*self._labels, *self._ids, *quoted.values()]}
        inputs = extras | needed
        names = {key: f"c{i}" for i, key in enumerate(inputs)}
        columns = {} if self.features.packed is None else {"features": self.features.packed}
        columns |= {names[key]: column for key, column in inputs.items()}
        if (hashed := label_hash(self._labels)) is not None:
            columns["label"] = hashed
        if self._kept is not None:
            columns["kept"] = self._kept.place
        if self._excluded is not None:
            columns["id_hash"] = self._excluded.column
        return columns | {name: column for name, (column, _) in self._numbers.items()}, Unpack(
            self.features.decoder,
            None if self.features.packed is None else "features",
            {position: names[named.sql] for position, named in self.features.cells.items()},
            {name: content for name, (_, content) in self._numbers.items()},
            LabelColumns.of(self._labels, [names[named.sql] for named in self._labels]),
            [names[key] for key in extras],
            {position: names[named.sql] for position, named in quoted.items()},
            (names[self._ids[0].sql], self._ids[0].name) if self._ids else None,
            None if self._excluded is None else self._excluded.hashes,
        )

    def _quoted_features(self) -> dict[int, Named]:
        """Features of text come along as they are, to be quoted in an error, unless the features are very many."""
        features = self.features.named if len(self.features.named) <= MANY else []
        return {i: named for i, named in enumerate(features) if named.kind == T.StringType()} | self.features.cells

    @cached_property
    def _extras(self) -> dict[str, Column]:
        """What travels with each row, by its SQL: the id, and the carried columns or a hash to fetch them by."""
        ids = {named.sql: named.outbound for named in self._ids}
        if self._finder is not None:
            return ids | {"hash": self._finder.hash}
        return {named.sql: named.outbound for named in self.carried} | ids

    # How the picks get their columns back.

    @cached_property
    def _rebuilt(self) -> dict[int, int]:
        """From a column's position in the input to its position among the features."""
        if self.features.decoder.sets is not None:
            return {}
        rebuilt = {}
        for i, named in enumerate(self.features.named):
            if named.position is None or named in self._labels or named in self._ids:
                continue
            is_exact = i in self.features.lossless and not self._has_gaps
            is_parsed = self._source.all_text and self.features.decoder.contents[i] is Content.NUMBERS
            if is_exact or is_parsed:
                rebuilt[named.position] = i
        return rebuilt

    @cached_property
    def carried(self) -> list[Named]:
        if not self._has_picks:
            return []
        return [named for named in self.columns.top if named.position not in self._rebuilt]

    @cached_property
    def _finder(self) -> Finder | None:
        """None where the columns are carried."""
        used = self.features.named + self._labels + self._ids
        if not any(isinstance(named.kind, _WIDE) and named not in used for named in self.carried):
            return None
        if self.columns.renamed or self.shape.size <= _WORTH_A_FETCH:
            return None
        if not (self._source.repeatable or self.shape.is_repeatable):
            return None
        quick = [named.column for named in self._ids or self._labels]
        labels = [named.column for named in self._labels]
        numbers = [column for column, _ in self._numbers.values()]
        return Finder(self.columns.df, quick, [*labels, *numbers, *hashable(self.features.named)])

    @cached_property
    def fields(self) -> list[T.StructField]:
        """The result's columns: the input's, with a text file's numeric features as numbers."""
        fields = list(self.columns.schema)
        if self._source.all_text:
            for position in self._rebuilt:
                fields[position] = T.StructField(fields[position].name, T.DoubleType())
        return fields

    def rows(self, picks: Rows) -> tuple[LocalRows, list[Any] | None]:
        """The picks with all of the input's columns, and their ids."""
        spark = self._source.df.sparkSession
        if not len(picks):
            return LocalRows.empty(spark, self.fields), [] if self._ids else None
        have = dict(zip(self._extras, picks.columns["extras"].table.columns, strict=True)) if self._extras else {}
        if self._finder is not None:
            wanted = {f"c{i}": named.outbound for i, named in enumerate(self.carried)}
            found = self._finder.fetch(have["hash"].to_pylist(), wanted, self.shape)
            have |= {named.sql: found[f"c{i}"] for i, named in enumerate(self.carried)}
        for position, feature in self._rebuilt.items():
            feature = self.features.decoder.column_of(feature)
            have[self.columns.top[position].sql] = _from_values(picks.values, feature, self.fields[position].dataType)
        table = pa.table({f"c{i}": have[named.sql] for i, named in enumerate(self.columns.top)})
        ids = have[self._ids[0].sql].to_pylist() if self._ids else None
        return LocalRows(spark, table, self.fields), ids

    def cautions_from(self, picks: LocalRows, ids: list[Any] | None) -> Iterator[str]:
        if ids is not None:
            yield from cautions.about_ids(ids, self._ids[0].name)
        if self._source.all_text:
            yield from cautions.about_totals(picks)
        yield from self.features.warnings_about(picks)

    # For one selection per group, where whole rows are shuffled.

    def content_hashes(self, of_problem: list[Column]) -> list[Column]:
        """Rows that agree in both are the same. of_problem: the columns that the run goes by."""
        columns = list(dict.fromkeys(self.columns.top + self._labels + self._ids))
        plain = [named for named in columns if is_plain(named.kind)]
        if len(plain) > MANY:
            plain = []
        rest = [named for named in columns if named not in plain and named.position not in self._rebuilt]
        return [hash_of(of_problem + [named.column for named in plain]), hash_of(hashable(rest))]

    def carried_columns(self) -> dict[str, Column]:
        return {f"o{named.position}": named.outbound for named in self.carried}

    @cached_property
    def whole_rows(self) -> WholeRows:
        rebuilt = {i: (feature, to_arrow_type(self.fields[i].dataType)) for i, feature in self._rebuilt.items()}
        return WholeRows(len(self.fields), rebuilt)

    def check_present(self) -> None:
        if self._kept is not None:
            self._kept.check_present(self.columns.df)


def scan_unpacked(unpack: Unpack, scan: Scan, batches: Batches) -> Iterator[Any]:
    return scan(unpack(batches))


def _from_values(values: Array, feature: int, kind: T.DataType) -> pa.Array:
    if isinstance(kind, T.ArrayType):
        starts = values.shape[1] * np.arange(len(values) + 1, dtype=np.int32)
        return pa.ListArray.from_arrays(starts, values.ravel()).cast(to_arrow_type(kind))
    return pa.array(values[:, feature], from_pandas=True).cast(to_arrow_type(kind), safe=False)
