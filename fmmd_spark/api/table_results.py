"""The results of `select`, `select_each` and `thin`. They can be written to Delta."""

import os
from abc import abstractmethod
from collections import Counter
from collections.abc import Hashable
from functools import cached_property
from typing import Any, NoReturn, Self

from pyspark.sql import DataFrame

from fmmd_spark.api.request import Request
from fmmd_spark.core.errors import InputError, RequirementNotMet
from fmmd_spark.dataframe.assign import assign_rows
from fmmd_spark.dataframe.thinned import ThinnedFrames
from fmmd_spark.io.delta.history import History
from fmmd_spark.io.delta.runs import check_met, run_rows
from fmmd_spark.io.delta.stored import OURS, WritePlan, with_columns
from fmmd_spark.pipeline.figures import FIGURES, NEAREST
from fmmd_spark.pipeline.matches import Examples
from fmmd_spark.pipeline.task import Outcome
from fmmd_spark.results.result import Result, Selection
from fmmd_spark.results.thinning import ThinningExplanation, explain_thinning, thinning_page
from fmmd_spark.results.wording import Wording, describe_groups, describe_thinning
from fmmd_spark.spark.local_rows import LocalRows


class TableResult(Result):
    def __init__(self, outcome: Outcome, request: Request) -> None:
        super().__init__(outcome)
        self._request = request
        self._is_released = False

    @property
    @abstractmethod
    def ranked(self) -> DataFrame:
        """`rows`, with the columns that `write` stores, but for the run's id."""

    def _other_rows(self) -> DataFrame | None:
        """Give the rows for the table that goes beside the output: the dropped or the assigned ones."""
        return None

    def write(
        self,
        path_or_table: str | os.PathLike[str],
        run_id: str | None = None,
        runs: str | os.PathLike[str] | None = None,
        *,
        require: str | None = None,
    ) -> str:
        """Replace this run id's rows in a Delta table, in one commit, and return the run id.

        run_id: by default a new one, from the time.
        runs: a second Delta table that gets one row describing the run, after the first is written.
        require: a SQL condition on that row, such as "diversity >= 1.5". Unless it holds, nothing is stored.
        """
        return self._store(self._request.plan(path_or_table, runs, run_id, require=require))

    def _store(self, plan: WritePlan, history: History | None = None) -> str:
        """history: of the output, if the run has kept off that."""
        plan.check()
        if plan.require is not None:
            self._check_requirement(plan.require, plan.run_id, plan.output_name)
        figures = self._figures if plan.runs is None else self._all_figures()
        plan.write(self.ranked, None if plan.others is None else self._other_rows(), figures, history)
        return plan.run_id

    def _check_requirement(self, require: str, run_id: str, output: str | None = None) -> None:
        try:
            check_met(run_rows(self._request.spark, run_id, self._all_figures() | {"output": output}), require)
        except RequirementNotMet as error:
            error.result = self
            raise

    def _all_figures(self) -> dict[str, Any]:
        """Add the figures that only the runs table has, as each takes a pass."""
        deferred = {name: measure for name, measure in self._outcome.deferred.items() if FIGURES[name].stored}
        if deferred:
            self._check_held()
        with self._request.reading():
            return self._figures | {name: measure() for name, measure in deferred.items()}

    def release(self) -> None:
        """Remove the run's working tables, in `scratch` or on the executors. The end of a `with` block does so too.

        DataFrames that rest on them can no longer be used. The summary can, and so can what was written.
        """
        self._is_released = True
        self._request.release()

    def _check_held(self) -> None:
        if self._is_released:
            raise InputError("This result has been released, and its rows are gone. Use or write them before that.")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()


class TableSelection(Selection, TableResult):
    """The result of `select`."""

    def __init__(self, outcome: Outcome, request: Request, picks: LocalRows, ids: LocalRows | None) -> None:
        super().__init__(outcome, request)
        self._picks = picks
        self._ids = ids

    @cached_property
    def rows(self) -> DataFrame:
        """The k rows with every input column, in the order of their rank. Never reads the input again."""
        return self._picks.frame()

    @property
    def ranked(self) -> DataFrame:
        """`rows`, with `fmmd_rank`, `fmmd_nearest_distance` and, for coverage, `fmmd_weight`."""
        return with_columns(self._picks, self._request.added_fields, self._outcome.rows.rows.columns)

    def assign(self, data: Any) -> DataFrame:
        """Add the nearest pick to some rows: its rank as `fmmd_pick`, `fmmd_pick_distance`, and `fmmd_pick_id`.

        The last needs `id_col`. The DataFrame is lazy.

        data: anything that `select` takes, with the run's features, and under cover='own' its labels.
            It is measured with the run's scaling.
        """
        source = self._request.other_rows(data)
        self._request.will_be_read_later(source)
        assigner = self._outcome.rows.assigner
        return assign_rows(self._request.table_of(source, labelled=assigner.labels is not None), assigner, self._ids)

    def _other_rows(self) -> DataFrame:
        return assign_rows(self._request.table, self._outcome.rows.assigner, self._ids, as_stored=True)


class GroupSelections(TableResult):
    """The result of `select_each`: one selection per group. Its DataFrames rest on working tables, until `release`."""

    @property
    def rows(self) -> DataFrame:
        """The picks with every input column, and `fmmd_rank` within their group; for coverage, `fmmd_weight` too."""
        self._check_held()
        return self._outcome.rows.picks.drop(NEAREST)

    @property
    def ranked(self) -> DataFrame:
        """`rows`, with `fmmd_nearest_distance` too, and without the columns that an earlier run has added."""
        self._check_held()
        return self._outcome.rows.picks.drop(*set(OURS) - {field.name for field in self._request.added_fields})

    @property
    def groups(self) -> DataFrame:
        """For each group its `by` columns, its `rows`, the `k` picks, their `diversity`, `upper_bound` and a `note`."""
        self._check_held()
        return self._outcome.rows.for_user()

    def explain(self) -> NoReturn:
        raise InputError("explain is about one selection. Give select() the rows of one group, and explain that.")

    def _wording(self) -> Wording:
        return describe_groups(self._outcome)

    def __repr__(self) -> str:
        return "<Selections of {k:,} rows: {guarantee}>".format_map(self._figures)


class ThinnedTable(TableResult):
    """The result of `thin`: the rows that stay and those that go. Both rest on working tables, until `release`."""

    def __init__(self, outcome: Outcome, request: Request, frames: ThinnedFrames) -> None:
        super().__init__(outcome, request)
        self._frames = frames

    @property
    def rows(self) -> DataFrame:
        """The kept rows, with every input column."""
        self._check_held()
        return self._frames.kept()

    @property
    def ranked(self) -> DataFrame:
        """`rows`, without the columns that an earlier run has added; and for coverage with `fmmd_weight`."""
        self._check_held()
        added = self._request.added_fields
        rows = self._frames.weighed(added[0]) if added else self._frames.kept()
        return rows.drop(*set(OURS) - {field.name for field in added})

    @property
    def dropped(self) -> DataFrame:
        """The other valid rows, with the row that each was dropped for.

        That is given by its `fmmd_distance`, its id in `fmmd_duplicate_of`, and its source in `fmmd_duplicate_in`.
        """
        self._check_held()
        return self._frames.dropped()

    def _other_rows(self) -> DataFrame:
        return self.dropped

    @property
    def k(self) -> int:
        """How many rows were kept."""
        return self._figures["k"]

    @property
    def counts(self) -> Counter[Hashable]:
        """Kept rows by label. A label that has none reads as 0."""
        return Counter(self._figures["counts"])

    @property
    def coverage(self) -> float | None:
        """Under objective="coverage", the mean distance from a row to the row that stands for it."""
        return self._figures.get("coverage")

    @property
    def min_distance(self) -> float | None:
        """The distance that was asked for; or with k, the one that was reached. None for another objective."""
        return self._figures.get("min_distance")

    @property
    def missed(self) -> float | None:
        """The share of the kept rows that have another too near: measured on a sample, or 0 after an exact search."""
        return self._figures.get("missed")

    def explain(self) -> ThinningExplanation:
        """Show what smaller distances would keep, the rows that were only just dropped, and the largest clusters.

        It uses the pairs that the run has found, and does not read the input. Call it before `release`.
        """
        return self._explanation

    @cached_property
    def _explanation(self) -> ThinningExplanation:
        if (refusal := self._outcome.objective.refusals.get("explain")) is not None:
            raise InputError(refusal)
        self._check_held()
        if self._frames.decided is None or self._frames.decided.curve is None:
            return explain_thinning(self._outcome, [], "", Examples([], [], []))
        with self._request.reading():
            curve, caveat = self._frames.decided.curve()
            examples = self._frames.examples([distance for distance, _ in curve])
        return explain_thinning(self._outcome, curve, caveat, examples)

    def to_html(self) -> str:
        """The summary and `explain()` as one self-contained page."""
        return thinning_page(self._outcome, self.explain())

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
        return self._store(self._request.plan(output, runs, run_id, dropped, require))

    def _wording(self) -> Wording:
        return describe_thinning(self._outcome)

    def __repr__(self) -> str:
        return "<Thinned table of {k:,} rows: {guarantee}>".format_map(self._figures)
