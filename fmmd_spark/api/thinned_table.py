"""The result of `thin`."""

import os
from collections import Counter
from collections.abc import Hashable
from typing import Any

from pyspark.sql import DataFrame

from fmmd_spark.api.request import Others, Request
from fmmd_spark.api.table_result import TableResult
from fmmd_spark.errors import prefixed
from fmmd_spark.pipeline.thin.run import thin
from fmmd_spark.report import html
from fmmd_spark.report.thinning import wording_of_thinning
from fmmd_spark.report.wording import Wording
from fmmd_spark.spark.table.fixed_table import FixedTable
from fmmd_spark.spark.write.history import History
from fmmd_spark.spark.write.stored import OURS, Plan


class ThinnedTable(TableResult):
    """The rows that stay and those that go. Both rest on the run's working tables, until `release`."""

    def __init__(self, request: Request, others: Others) -> None:
        super().__init__()
        self._request, self._others, avoid = request, others, others.avoid
        options, workspace = request.options, request.workspace_of_any_size()
        with request.reading(avoid):
            to_avoid = request.table_to_avoid(avoid)
            with request.stages("copy", "copying the input, so that it cannot change"):
                self._table = FixedTable(request.table, options.id_col, workspace)
                with prefixed("In avoid"):
                    self._to_avoid = None if to_avoid is None else FixedTable(to_avoid, options.id_col, workspace)
            self._thinning = thin(self._table, self._to_avoid, request.table.space, options, request.stages)
            about_ids = list(self._table.cautions())
        self._warn([*request.table.features.cautions, *self._thinning.cautions, *about_ids])
        self._warnings += self._thinning.remarks

    @property
    def rows(self) -> DataFrame:
        """The kept rows, with every input column."""
        self._check_held()
        return self._table.kept_rows(self._thinning.fates, self._thinning.input_rows)

    @property
    def dropped(self) -> DataFrame:
        """The other valid rows, with `fmmd_distance` to the row that each was dropped for, and `fmmd_duplicate_of`."""
        self._check_held()
        thinning, space = self._thinning, self._request.table.space
        return self._table.dropped_rows(thinning.fates, thinning.input_rows, self._to_avoid, space)

    @property
    def k(self) -> int:
        """How many rows were kept."""
        return self._thinning.k

    @property
    def counts(self) -> Counter[Hashable]:
        """Kept rows by label. A label that has none reads as 0."""
        return Counter(self._thinning.counts)

    @property
    def min_distance(self) -> float:
        """The distance that was asked for; or with k, the one that was reached."""
        return self._thinning.min_distance

    @property
    def missed(self) -> float:
        """The share of the kept rows that have another too near: measured on a sample, or 0 after an exact search."""
        return self._thinning.missed

    def write(
        self,
        output: str | os.PathLike[str],
        run_id: str | None = None,
        runs: str | os.PathLike[str] | None = None,
        dropped: str | os.PathLike[str] | None = None,
        *,
        require: str | None = None,
    ) -> str:
        """Replace this run id's rows in a Delta table, in one commit, and return the run id.

        run_id: by default a new one, from the time.
        runs: a Delta table that gets one row describing the run, after the others are written.
        dropped: a Delta table for the dropped rows.
        require: a SQL condition on the row of the run, such as "k >= 1000". Unless it holds, nothing is stored.
        """
        plan = self._request.plan(output, runs, run_id, dropped, require)
        self._store(plan, None, [])
        return plan.run_id

    @property
    def ranked(self) -> DataFrame:
        """`rows`, without the columns that an earlier run has added. `thin` stores no rank."""
        return self.rows.drop(*OURS)

    def _write(self, plan: Plan, history: History | None) -> None:
        facts = self._facts() if plan.runs is None else self._stored_facts()
        plan.write(self.rows, None if plan.dropped is None else self.dropped, facts, history)

    def _stored_facts(self) -> dict[str, Any]:
        self._check_held()
        diversity = self._thinning.diversity
        with self._request.reading():
            return self._facts() | {"diversity": None if diversity is None else diversity()}

    def _facts(self) -> dict[str, Any]:
        return self._with_origins(self._thinning.to_dict() | {"warnings": self._warnings})

    def _wording(self) -> Wording:
        return wording_of_thinning(self._thinning, self._warnings)

    def _repr_html_(self) -> str:
        return html.fragment(self._wording())

    def __repr__(self) -> str:
        return f"<Thinned table of {self.k:,} rows: {self._thinning.guarantee}>"
