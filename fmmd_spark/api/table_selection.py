"""One selection from a table."""

from functools import cached_property
from typing import Any

from pyspark.sql import DataFrame

from fmmd_spark.api.request import Others, Request
from fmmd_spark.api.result import Selection
from fmmd_spark.api.table_result import TableResult
from fmmd_spark.arrays import fingerprints
from fmmd_spark.passes import read_whole
from fmmd_spark.pipeline.choose import Inputs
from fmmd_spark.pipeline.describe import choose_and_describe
from fmmd_spark.spark.read.sources import Source
from fmmd_spark.spark.table.nearest_picks import assigned
from fmmd_spark.spark.write import stored


class TableSelection(Selection, TableResult):
    """The result of `select`."""

    def __init__(self, request: Request, others: Others) -> None:
        self._request, self._others = request, others
        table, stages, avoid = request.table_to_pick_from(others), request.stages, others.avoid
        with request.reading(avoid):
            inputs = Inputs(table, table.space, request.options, stages, request.table_to_avoid(avoid))
            described = choose_and_describe(inputs)
            with stages("fetch", f"assembling the {len(described.picks):,} rows"):
                self._local, ids = table.rows(described.picks)
        self._assigner = described.assigner
        super().__init__(described, **({} if ids is None else {"ids": ids}))
        self._warn(table.features.cautions)
        self._warn(table.cautions_from(self._local, ids))
        if others.avoid is not None and ids:
            self._warn(self._avoided_ids(self.rows))

    @cached_property
    def rows(self) -> DataFrame:
        """The k rows with every input column, in the order of their rank. Never reads the input again."""
        return self._local.frame()

    def assign(self, data: Any) -> DataFrame:
        """These rows with `fmmd_pick`, the rank of the nearest pick, and `fmmd_pick_distance`. It is lazy.

        data: anything that `select` takes, with the run's features, and under cover='own' its labels.
            It is measured with the run's scaling.
        """
        source = self._request.other_rows(data)
        self._request.will_be_read_later(source)
        return assigned(self._request.table_of(source, labelled=self._assigner.labels is not None), self._assigner)

    def _facts(self) -> dict[str, Any]:
        return self._with_origins(super()._facts())

    @property
    def ranked(self) -> DataFrame:
        """`rows`, with `fmmd_rank`, `fmmd_nearest_distance` and, for coverage, `fmmd_weight`."""
        record = self._record
        values = {stored.RANK: range(1, record.k + 1), stored.NEAREST: record.nearest, **record.columns}
        return stored.with_columns(self._local, stored.added_fields(record.objective.columns), values)

    def _has_same_picks(self, old: Source) -> bool:
        if not self._record.k:
            return False
        values = read_whole(self._request.table_of(old), self._assigner.space, drop=True)
        return values is not None and sorted(fingerprints(values)) == sorted(fingerprints(self._assigner.picks))
