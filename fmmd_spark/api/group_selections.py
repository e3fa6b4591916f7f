"""The result of `select_each`. Nothing that grows with the groups reaches the driver."""

import contextlib
import os
import warnings
import weakref
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from pyspark import StorageLevel
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from fmmd_spark.api.table_selection import Request, reading
from fmmd_spark.errors import FmmdWarning, prefixed
from fmmd_spark.pipeline.plan import check_options
from fmmd_spark.pipeline.record import jsonable
from fmmd_spark.spark.failures import SPARK_ERRORS
from fmmd_spark.spark.read.sources import Source
from fmmd_spark.spark.table.each import picks_by_group
from fmmd_spark.spark.write import stored
from fmmd_spark.spark.write.history import History
from fmmd_spark.stages import Stages


class GroupSelections:
    """One selection per group. They are made when first needed."""

    def __init__(self, source: Source, request: Request, stages: Stages, avoid: Source | None) -> None:
        self._source, self._request, self._stages, self._avoid = source, request, stages, avoid
        with reading(source, avoid):
            options, table = request.options, request.table(source)
            with prefixed("In avoid"):
                to_avoid = None if avoid is None else request.like(table.features, avoid)
            check_options(table, options, avoid is not None)
            table.check_present()
            self._all, self._by = picks_by_group(table, request.by, options, to_avoid)
        self._table, self._warnings = table, table.features.cautions
        for caution in table.features.cautions:
            warnings.warn(caution, FmmdWarning, stacklevel=3)
        with contextlib.suppress(*SPARK_ERRORS):  # serverless compute has no cache, and then each use selects again
            self._all.persist(StorageLevel.DISK_ONLY)
            weakref.finalize(self, _release, self._all).atexit = False

    @cached_property
    def rows(self) -> DataFrame:
        """The picks with every input column, and `fmmd_rank` within their group; for coverage, `fmmd_weight` too."""
        return self._picks(stored.RANK)

    def _picks(self, *added: str) -> DataFrame:
        added += (stored.WEIGHT,) * self._request.weighted
        sources = {stored.RANK: "rank", stored.NEAREST: "nearest", stored.WEIGHT: "weight"}
        own = {f"o{i}": field.name for i, field in enumerate(self._table.fields) if field.name.lower() not in added}
        columns = own | {sources[name]: name for name in added}
        return self._all.where("rank > 0").select(*columns).toDF(*columns.values())

    @cached_property
    def groups(self) -> DataFrame:
        """For each group its `by` columns, its `rows`, the `k` picks, their `diversity`, `upper_bound` and a `note`."""
        facts = ["rows", "k", "diversity", "upper_bound", "note"]
        facts += ["mean_score", "score_bound"] * (self._request.options.score is not None)
        facts += ["coverage"] * self._request.weighted
        return self._firsts.select(*(f"b{i}" for i in range(len(self._by))), *facts).toDF(*self._by, *facts)

    @property
    def _firsts(self) -> DataFrame:
        return self._all.where("rank <= 1")

    @cached_property
    def _totals(self) -> dict[str, Any]:
        def mean(name: str, by: Column) -> Column:
            return F.sum(F.col(name) * by) / F.sum(F.when(F.col(name).isNotNull(), by))

        finite = F.when(F.col("diversity") < float("inf"), F.col("diversity"))
        totals = {"groups": F.count("*"), "noted_groups": F.count("note"), "optimal_groups": F.count_if("optimal")}
        sums = {"k": "k", "input_rows": "rows", "dropped_rows": "dropped_rows", "outlier_rows": "outlier_rows"}
        totals |= {name: F.coalesce(F.sum(column), F.lit(0)) for name, column in sums.items()}
        totals |= {
            "diversity": F.min("diversity"),
            "upper_bound": F.min("upper_bound"),
            "mean_diversity": F.mean(finite),
        }
        totals |= {name: mean(name, F.col("k")) for name in ("mean_score", "score_bound")}
        totals |= {"coverage": mean("coverage", F.col("rows") - F.col("dropped_rows")), "a_note": F.min("note")}
        with reading(self._source, self._avoid), self._stages("select", "selecting from each group"):
            return dict(zip(totals, self._firsts.agg(*totals.values()).collect()[0], strict=True))

    def to_dict(self) -> dict[str, Any]:
        """Totals, in plain JSON types. `k` counts all picks, and `diversity` is the least of any group."""
        facts = {name: value for name, value in self._totals.items() if name != "a_note"}
        facts["guarantee"] = f"optimal in {facts['optimal_groups']:,} of {facts['groups']:,} groups"
        options = self._request.options
        facts["parameters"] = (
            vars(options) | {"quotas": repr(options.rule)} | self._request.described(self._source, self._avoid)
        )
        facts |= {"source": self._source.name, "source_version": self._source.version}
        return jsonable(facts | {"warnings": list(self._cautions()), "seconds": self._stages.seconds})

    def _cautions(self) -> Iterator[str]:
        if noted := self._totals["noted_groups"]:
            yield (
                f"{noted:,} of {self._totals['groups']:,} groups could not give what was asked, and have a note in "
                f"`groups`. For example: {self._totals['a_note']}"
            )
        yield from self._warnings

    def summary(self) -> str:
        """The totals, and how many groups fall short. It runs the selections, unless they are cached."""
        facts, totals = self.to_dict(), self._totals
        left = [("dropped_rows", "invalid rows dropped"), ("outlier_rows", "outliers set aside")]
        aside = "".join(f"; {totals[name]:,} {what}" for name, what in left if totals[name])
        lines = {
            "Selected": f"{totals['k']:,} of {totals['input_rows']:,} rows, by {', '.join(self._by)}{aside}",
            "Groups": f"{totals['groups']:,}, of which {totals['optimal_groups']:,} are proven optimal",
        }
        if totals["mean_diversity"] is not None:
            lines["Diversity"] = f"{totals['mean_diversity']:.5g} on average, and {totals['diversity']:.5g} at least"
        if totals["mean_score"] is not None:
            lines["Mean score"] = f"{totals['mean_score']:.5g}, with a bound of {totals['score_bound']:.5g}"
        if totals["coverage"] is not None:
            lines["Coverage"] = f"{totals['coverage']:.5g} from a row to the nearest pick of its group, on average"
        lines["Time"] = f"{sum(facts['seconds'].values()):.1f} s"
        blocks = ["\n".join(f"{name:<14}{text}" for name, text in lines.items())]
        return "\n\n".join(blocks + [f"Warning: {warning}" for warning in facts["warnings"]])

    def write(
        self,
        path_or_table: str | os.PathLike[str],
        run_id: str | None = None,
        runs: str | os.PathLike[str] | None = None,
    ) -> str:
        """As for `select`: all groups' picks are one run, stored in one commit."""
        plan = stored.Plan(self._source, self._table.fields, path_or_table, runs, run_id, self._request.weighted)
        self._store(plan, None, [])
        return plan.run_id

    def _store(self, plan: stored.Plan, history: History | None, notes: list[str]) -> None:
        self._warnings += notes
        plan.check()
        facts = self.to_dict() | {name: self._totals[name] for name in ("diversity", "upper_bound")}  # infinite too
        plan.write(self._picks(stored.RANK, stored.NEAREST), facts | {"labels": [], "repairs": []}, history)

    def _has_same_picks(self, old: Source) -> bool:
        def features(source: Source) -> DataFrame:
            table = self._request.like(self._table.features, source)
            keys = [named.column for named in table.columns.find(by=self._request.by)[0]]
            return table.columns.df.select(*keys, table.packed.column).toDF(*map(str, range(len(keys) + 1)))

        new, before = features(Source(self.rows)), features(old)
        return new.exceptAll(before).union(before.exceptAll(new)).isEmpty()


def _release(frame: DataFrame) -> None:
    with contextlib.suppress(Exception):  # the session may be gone
        frame.unpersist()
