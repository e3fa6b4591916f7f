"""The result of `select_each`. Nothing that grows with the groups reaches the driver."""

import contextlib
import weakref
from functools import cached_property
from typing import Any

from pyspark import StorageLevel
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from fmmd_spark.api.request import Request
from fmmd_spark.api.table_result import TableResult
from fmmd_spark.pipeline.plan import check_options
from fmmd_spark.report.wording import Wording, set_aside
from fmmd_spark.spark.failures import SPARK_ERRORS
from fmmd_spark.spark.read.sources import Source
from fmmd_spark.spark.table.each import picks_by_group
from fmmd_spark.spark.write.stored import NEAREST, RANK


class GroupSelections(TableResult):
    """One selection per group. They are made when first needed."""

    def __init__(self, request: Request, avoid: Source | None) -> None:
        super().__init__()
        self._request, self._avoid, table = request, avoid, request.table
        with request.reading(avoid):
            to_avoid = request.table_to_avoid(avoid)
            check_options(table, request.options, avoiding=avoid is not None)
            table.check_present()
            self._all, self._by = picks_by_group(table, request.options, to_avoid)
        self._warn(table.features.cautions)
        with contextlib.suppress(*SPARK_ERRORS):  # serverless compute has no cache, and then each use selects again
            self._all.persist(StorageLevel.DISK_ONLY)
            weakref.finalize(self, _release, self._all).atexit = False

    @cached_property
    def rows(self) -> DataFrame:
        """The picks with every input column, and `fmmd_rank` within their group; for coverage, `fmmd_weight` too."""
        return self._picks([RANK, *self._request.objective.columns])

    def _ranked(self) -> DataFrame:
        return self._picks([RANK, NEAREST, *self._request.objective.columns])

    def _picks(self, added: list[str]) -> DataFrame:
        fields = self._request.table.fields
        own = {f"o{i}": field.name for i, field in enumerate(fields) if field.name.lower() not in added}
        return self._all.where(F.col(RANK) > 0).select(*own, *added).toDF(*own.values(), *added)

    @cached_property
    def groups(self) -> DataFrame:
        """For each group its `by` columns, its `rows`, the `k` picks, their `diversity`, `upper_bound` and a `note`."""
        facts = ["rows", "k", "diversity", "upper_bound", "note", *self._request.objective.figures]
        return self._firsts.select(*(f"b{i}" for i in range(len(self._by))), *facts).toDF(*self._by, *facts)

    @property
    def _firsts(self) -> DataFrame:
        return self._all.where(F.col(RANK) <= 1)

    @cached_property
    def _totals(self) -> dict[str, Any]:
        totals = {
            "groups": F.count("*"),
            "noted_groups": F.count("note"),
            "optimal_groups": F.count_if("optimal"),
            "k": _sum("k"),
            "input_rows": _sum("rows"),
            "dropped_rows": _sum("dropped_rows"),
            "outlier_rows": _sum("outlier_rows"),
            "diversity": F.min("diversity"),
            "upper_bound": F.min("upper_bound"),
            "mean_diversity": F.mean(F.when(F.col("diversity") < float("inf"), F.col("diversity"))),
            "a_note": F.min("note"),
        }
        weights = {"picks": F.col("k"), "rows": F.col("rows") - F.col("dropped_rows")}
        for name, averaged_over in self._request.objective.figures.items():
            totals[name] = _mean(name, weights[averaged_over])
        with self._request.reading(self._avoid), self._request.stages("select", "selecting from each group"):
            return dict(zip(totals, self._firsts.agg(*totals.values()).collect()[0], strict=True))

    def _facts(self) -> dict[str, Any]:
        """Totals: `k` counts all picks, and `diversity` is the least of any group."""
        facts = dict(self._totals)
        a_note, warnings = facts.pop("a_note"), list(self._warnings)
        if a_note is not None:
            warnings.insert(
                0,
                f"{facts['noted_groups']:,} of {facts['groups']:,} groups could not give what was asked, and have a "
                f"note in `groups`. For example: {a_note}",
            )
        facts |= {
            "guarantee": f"optimal in {facts['optimal_groups']:,} of {facts['groups']:,} groups",
            "parameters": self._request.options.parameters(),
            "warnings": warnings,
            "seconds": self._request.stages.seconds,
        }
        return self._with_origins(facts)

    def _wording(self) -> Wording:
        facts = self._facts()
        selected = f"{facts['k']:,} of {facts['input_rows']:,} rows, by {', '.join(self._by)}"
        lines = [
            ("Selected", "; ".join([selected, *set_aside(facts["dropped_rows"], facts["outlier_rows"], False)])),
            ("Groups", f"{facts['groups']:,}, of which {facts['optimal_groups']:,} are proven optimal"),
        ]
        if facts["mean_diversity"] is not None:
            diversity = f"{facts['mean_diversity']:.5g} on average, and {facts['diversity']:.5g} at least"
            lines.append(("Diversity", diversity))
        if facts["k"]:
            lines += self._request.objective.group_lines(facts)
        lines.append(("Time", f"{sum(facts['seconds'].values()):.1f} s"))
        return Wording(lines, facts["warnings"])

    def _has_same_picks(self, old: Source) -> bool:
        def features(source: Source) -> DataFrame:
            table = self._request.table_of(source)
            (keys,) = table.columns.find(by=self._request.options.by)
            columns = [*(named.column for named in keys), table.packed.column]
            return table.selected({str(i): column for i, column in enumerate(columns)})

        new, before = features(Source(self.rows)), features(old)
        return new.exceptAll(before).union(before.exceptAll(new)).isEmpty()


def _sum(name: str) -> Column:
    return F.coalesce(F.sum(name), F.lit(0))


def _mean(name: str, weight: Column) -> Column:
    """Over the groups that have the figure."""
    return F.sum(F.col(name) * weight) / F.sum(F.when(F.col(name).isNotNull(), weight))


def _release(frame: DataFrame) -> None:
    with contextlib.suppress(Exception):  # the session may be gone
        frame.unpersist()
