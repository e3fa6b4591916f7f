"""Selecting from a source, and the result, which can write itself to Delta."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from fmmd_spark.api.selection import Selection
from fmmd_spark.arrays import fingerprints
from fmmd_spark.errors import InputError, prefixed
from fmmd_spark.passes import Reader, read_whole
from fmmd_spark.pipeline.assigner import Assigner
from fmmd_spark.pipeline.choose import choose
from fmmd_spark.pipeline.options import Options
from fmmd_spark.pipeline.record import Record
from fmmd_spark.spark.failures import explained
from fmmd_spark.spark.locations import Location
from fmmd_spark.spark.read.roles import Roles
from fmmd_spark.spark.read.sources import Source, read
from fmmd_spark.spark.session import get_spark, without_columnar_udfs
from fmmd_spark.spark.table.columns import Columns
from fmmd_spark.spark.table.forms import Features
from fmmd_spark.spark.table.frame import FrameTable
from fmmd_spark.spark.table.local_rows import LocalRows
from fmmd_spark.spark.table.nearest_picks import assigned
from fmmd_spark.spark.table.shape import has_arrow_udf
from fmmd_spark.spark.write import stored
from fmmd_spark.spark.write.history import History
from fmmd_spark.stages import Stages


@dataclass(frozen=True)
class Request:
    features: list[str]
    labels: list[str]
    id_col: str | None
    keep: list[Any]
    options: Options
    by: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not self.features:
            raise InputError("features must name at least one column.")
        if not isinstance(self.options.score, str | None):
            raise InputError(f"score must be the name of one column, not {self.options.score!r:.100}.")
        if self.options.metric == "precomputed":
            raise InputError("metric='precomputed' is for solve(), which takes the matrix of distances.")

    @property
    def roles(self) -> Roles:
        score, id_col = ([] if name is None else [name] for name in (self.options.score, self.id_col))
        return Roles(self.features, score, self.labels + self.by + id_col, self.options.categories)

    @property
    def roles_of_others(self) -> Roles:
        """Of the rows to avoid or to assign."""
        return Roles(self.features, others=self.by, categories=self.options.categories)

    def of(self, source: Source) -> "Request":
        """With the columns that the patterns mean in this input."""
        return replace(self, features=self.roles.expanded(Columns(source.df)))

    @property
    def weighted(self) -> bool:
        return self.options.objective == "coverage"

    def described(self, source: Source, avoid: Source | None) -> dict[str, Any]:
        """For a run's parameters."""
        names = ["features", "labels", "id_col", "keep"] + ["by"] * bool(self.by)
        origins = {
            "where": source.where,
            "avoid_source": avoid and avoid.name,
            "avoid_version": avoid and avoid.version,
        }
        return {name: getattr(self, name) for name in names} | origins

    def table(self, source: Source) -> FrameTable:
        return FrameTable(source, self.features, self.options, self.labels, self.id_col, self.keep)

    def like(self, features: Features, source: Source) -> FrameTable:
        """Other rows with the same features, which hold what the run's did."""
        return FrameTable(source, self.features, self.options, like=features)


def source_of(data: Any, roles: Roles, spark: SparkSession | None = None) -> Source:
    if isinstance(data, str | os.PathLike):
        location = Location.of(data)
        return read(spark or get_spark(catalog=location.is_table), location, roles)
    if type(data).__module__.startswith("pandas.") and hasattr(data, "columns"):
        return Source(LocalRows.of_pandas(spark or get_spark(), data).frame())
    if not hasattr(type(data), "mapInArrow"):
        raise InputError(
            f"A Spark or pandas DataFrame, a path or a table name is needed, not {type(data).__name__}. "
            + ("Give the result's .rows." if isinstance(data, TableSelection) else "For arrays use solve().")
        )
    return Source(data)


class TableSelection(Selection):
    """The result of `select`."""

    def __init__(
        self,
        record: Record,
        local: LocalRows,
        ids: list[Any] | None,
        source: Source,
        request: Request,
        assigner: Assigner,
        features: Features,
    ) -> None:
        named = {} if ids is None else {"ids": ids}
        super().__init__(record, **named, source=source.name, source_version=source.version)
        self._local, self._source, self._request, self._assigner = local, source, request, assigner
        self._features = features

    @cached_property
    def rows(self) -> DataFrame:
        """The k rows with every input column, in the order of their rank. Never reads the input again."""
        return self._local.frame()

    def assign(self, data: Any) -> DataFrame:
        """These rows with `fmmd_pick`, the rank of the nearest pick, and `fmmd_pick_distance`. It is lazy.

        data: anything that `select` takes, with the run's features. It is measured with the run's scaling.
        """
        request = self._request
        source = source_of(data, request.roles_of_others, self._local.spark)
        return assigned(source, request.like(self._features, source).packed, self._assigner)

    def write(
        self,
        path_or_table: str | os.PathLike[str],
        run_id: str | None = None,
        runs: str | os.PathLike[str] | None = None,
    ) -> str:
        """Replace this run id's rows in a Delta table, in one commit, and return the run id.

        run_id: by default a new one, from the time.
        runs: a second Delta table that gets one row describing the run, after the first is written.
        """
        plan = stored.Plan(self._source, self._local.fields, path_or_table, runs, run_id, self._request.weighted)
        self._store(plan, None, [])
        return plan.run_id

    def _store(self, plan: stored.Plan, history: History | None, notes: list[str]) -> None:
        self._record.warnings.extend(notes)
        plan.check()
        plan.write(*stored.with_facts(self._local, self._record), history)

    def _has_same_picks(self, old: Source) -> bool:
        """By their features, which is all that later runs have seen of them."""
        if not self._record.k:
            return False
        values = read_whole(self._request.like(self._features, old), Reader(self._assigner.space, None, True, seed=0))
        return values is not None and sorted(fingerprints(values)) == sorted(fingerprints(self._assigner.picks))


@contextmanager
def reading(source: Source, avoid: Source | None) -> Iterator[None]:
    if source.df.isStreaming or (avoid is not None and avoid.df.isStreaming):
        raise InputError("select() needs a table that ends, not a stream. Call it inside foreachBatch.")
    with explained("Spark could not read the input"), ExitStack() as stack:
        if any(has_arrow_udf(one.df) for one in (source, avoid) if one):
            stack.enter_context(without_columnar_udfs(source.df.sparkSession))
        yield


def select_from(source: Source, request: Request, stages: Stages, avoid: Source | None = None) -> TableSelection:
    with reading(source, avoid):
        options, table = request.options, request.table(source)
        with prefixed("In avoid"):
            to_avoid = None if avoid is None else request.like(table.features, avoid)
        chosen = choose(table, table.space, options, stages, to_avoid)
        with stages("fetch", f"assembling the {len(chosen.picks):,} rows"):
            local, ids = table.rows(chosen.picks)
    record = chosen.record
    record.warn(table.features.cautions)
    record.warn(table.cautions_from(local, ids))
    record = replace(record, parameters=record.parameters | request.described(source, avoid))
    return TableSelection(
        record, local, ids, source, request, Assigner(chosen.space, chosen.picks.values), table.features
    )
