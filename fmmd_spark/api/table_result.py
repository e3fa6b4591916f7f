"""What a result on Spark adds: it can be written to Delta."""

import os
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, Self

from pyspark.sql import DataFrame

from fmmd_spark.api.request import Others, Request
from fmmd_spark.api.result import Result
from fmmd_spark.errors import InputError, RequirementNotMet, listing
from fmmd_spark.spark.read.sources import Source
from fmmd_spark.spark.table.matching import in_both
from fmmd_spark.spark.write.history import History
from fmmd_spark.spark.write.runs import check_met
from fmmd_spark.spark.write.stored import Plan

_IDS_NAMED = 5


class TableResult(Result):
    _request: Request
    _others: Others
    _is_released = False

    @property
    @abstractmethod
    def ranked(self) -> DataFrame:
        """`rows`, with the columns that `write` stores, but for the run's id."""

    def _has_same_picks(self, old: Source) -> bool:
        """By their features, which is all that later runs have seen of them."""

        def features(source: Source) -> DataFrame:
            table = self._request.table_of(source)
            (keys,) = table.columns.find(by=self._request.options.by)
            columns = [*(named.column for named in keys), table.packed.column]
            return table.selected({str(i): column for i, column in enumerate(columns)})

        new, before = features(Source(self.ranked)), features(old)
        return new.exceptAll(before).union(before.exceptAll(new)).isEmpty()

    def _has_same_ids(self, old: Source) -> bool:
        new, names = self.ranked, [self._request.options.id_col or ""]
        return new.count() == old.df.count() == in_both(new, old.df, names).count()

    def _avoided_ids(self, picks: DataFrame) -> Iterator[str]:
        """A warning if rows to avoid are among the picks, as their features have changed."""
        options, avoid = self._request.options, self._others.avoid
        if avoid is None or options.id_col is None:
            return
        try:
            both = in_both(picks, avoid.df, [options.id_col, *options.by])
        except InputError:  # they have no such column
            return
        with self._request.reading(avoid):
            ids = [one for (one,) in both.limit(len(options.keep) + _IDS_NAMED).collect()]
        if ids := [one for one in ids if str(one) not in map(str, options.keep)]:
            yield (
                f"Some picks have the id of a row in avoid, such as {listing(sorted(ids))}. avoid goes by features, "
                "which may have changed. To never pick an id again, give those rows as exclude."
            )

    def _with_origins(self, facts: dict[str, Any]) -> dict[str, Any]:
        source, parameters = self._request.source, dict(facts["parameters"])
        for name, rows in vars(self._others).items():
            parameters |= {f"{name}_source": rows and rows.name, f"{name}_version": rows and rows.version}
        return facts | {"parameters": parameters, "source": source.name, "source_version": source.version}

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
        plan = self._request.plan(path_or_table, runs, run_id, require=require)
        self._store(plan, None, [])
        return plan.run_id

    def _store(self, plan: Plan, history: History | None, notes: list[str]) -> None:
        """history: of the output, if the run has avoided that. notes: to be listed with the warnings."""
        self._warnings += notes
        plan.check()
        if plan.require is not None:
            self._check_met(plan.run_rows(self._stored_facts()), plan.require)
        self._write(plan, history)

    def _check_met(self, run: DataFrame, require: str) -> None:
        try:
            check_met(run, require)
        except RequirementNotMet as error:
            error.result = self
            raise

    def _stored_facts(self) -> dict[str, Any]:
        """For the runs table, which may hold figures that take another pass."""
        return self._facts()

    def _write(self, plan: Plan, history: History | None) -> None:
        plan.write(self.ranked, None, self._facts(), history)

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
