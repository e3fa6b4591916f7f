"""A DataFrame as a `Table`. `projection.py` says what its workers are sent, and `whole_rows.py` what comes back."""

import copy
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.errors import InputError
from fmmd_spark.dataframe.labels import LabelColumns
from fmmd_spark.dataframe.projection import UsedColumns
from fmmd_spark.dataframe.whole_rows import WholeRows
from fmmd_spark.inputs.decoder import Decoder
from fmmd_spark.io.sources import Source
from fmmd_spark.pipeline.options import TableOptions
from fmmd_spark.pipeline.read import space_for
from fmmd_spark.scan import Merge, Scan
from fmmd_spark.spark.engine import FAN_IN, SparkDataset, in_tasks, scan_and_merge
from fmmd_spark.spark.local_rows import LocalRows
from fmmd_spark.spark.shape import Shape
from fmmd_spark.spark.workspace import workspace_in_session


class FrameTable:
    """A run's input, or further rows to avoid or to assign. `scan/table.py` says what each method is for.

    like: the input's decoder, if these are further rows. Then only their features are read.
    labelled: whether further rows have their labels read too.
    """

    def __init__(
        self, source: Source, options: TableOptions, like: Decoder | None = None, labelled: bool = False
    ) -> None:
        if like is not None:
            options = replace(options, labels=options.labels if labelled else [], id_col=None, keep=[])
        self._source = source
        self._is_grouped = bool(options.by)
        self.used = UsedColumns(source, options, like)
        self.whole_rows = WholeRows(source, self.used, options.on_invalid == "fill", is_needed=like is None)
        self.decoder = self.used.features.decoder
        self.space = space_for(self.decoder, options)
        self.shape = source.shape

        self.width = self.decoder.width
        self.text_features = self.decoder.text_features
        self.label_names = [label.name for label in self.used.labels]
        self.keep = [] if self.used.kept is None else self.used.kept.ids
        self.excludes = False

    def excluding(self, rows: Source | None) -> "FrameTable":
        """Read the ids of these rows now, and return this table with those marked as excluded."""
        if rows is None:
            return self
        table = copy.copy(self)
        table.used = self.used.excluding(rows.df)
        table.excludes = True
        return table

    def partitions(self) -> int:
        """Any more partitions are merged down to FAN_IN before they reach the driver."""
        return min(self.shape.partitions, FAN_IN)

    def count(self, needed: bool) -> tuple[list[Hashable], Array] | None:
        """Count each label's rows; or give None if that is not needed and might be expensive."""
        columns = {f"c{position}": named.outbound for position, named in enumerate(self.used.labels)}
        labels = self.used.select(columns)
        is_columnar_file = self._source.repeatable
        if needed or is_columnar_file or Shape(labels).is_cheap:
            return LabelColumns(list(columns), self.used.label_formats).count(labels, self.shape.is_small)
        return None

    def run(self, scan: Scan, merge: Merge, extras: bool = True) -> list[Any]:
        columns, unpack = self.used.project(self.whole_rows.extras if extras else None)
        return scan_and_merge(self.used.select(columns), partial(unpack.scan, scan), merge, self.shape)

    def dataset(self, scan: Scan) -> SparkDataset:
        workspace = workspace_in_session(self._source.df.sparkSession)
        if not workspace.holds_any_size:
            raise InputError(
                "So many picks need working tables, which this Spark session cannot keep on its executors. Use thin() "
                "or 'fmmd thin' with the same objective, and give it scratch."
            )
        columns, unpack = self.used.project()
        return SparkDataset(workspace, self.used.select(columns), unpack, (scan,), of_rows=True)

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        return in_tasks(self._source.df.sparkSession, function, list(items))

    def feature_name(self, column: int) -> str:
        return self.decoder.feature_name(column)

    def check_kept(self, matches: Array) -> None:
        if self.used.kept is not None:  # with groups, an id may recur in another one
            self.used.kept.check(np.minimum(matches, 1) if self._is_grouped else matches)

    def warnings_about(self, picks: LocalRows, ids: list[Any] | None) -> Iterator[str]:
        """Yield warnings about the picked rows."""
        if ids is not None and self.used.id is not None and (None in ids or len(set(ids)) < len(ids)):
            name = self.used.id.name
            yield f"Some picks have a null or repeated {name!r}. The rows are right; the ids are ambiguous."
        yield from self.used.features.warnings_about(picks)
