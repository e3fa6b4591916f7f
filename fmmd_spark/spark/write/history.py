"""The runs in an output table, in the order in which they were first written, for a job that keeps off their picks."""

import math
import re
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from fmmd_spark.errors import FmmdError, InputError
from fmmd_spark.pipeline.objectives.coverage import WEIGHT
from fmmd_spark.spark.failures import explained
from fmmd_spark.spark.locations import Location
from fmmd_spark.spark.read.roles import Roles
from fmmd_spark.spark.read.sources import Source, read
from fmmd_spark.spark.table.columns import Columns
from fmmd_spark.spark.table.hashes import hash_of, hashable

RUN_ID = "fmmd_run_id"
FIRST_WRITTEN = "fmmd_first_written"
_REPLACED = re.compile(rf"{RUN_ID}\S* = (?:'([^']*)'|(?i:CAST\((?:X'|0x)([0-9a-f]*)))")  # a commit's predicate


class Overtaken(FmmdError):
    """Another run has landed since this one read the picks that it avoids."""


@dataclass(frozen=True)
class History:
    """What one run sees of the table, at one version."""

    first_written: int  # this run's place in the order, in microseconds since 1970; a rerun keeps it
    earlier: Source | None  # the picks to avoid
    own: Source | None  # the picks that a rerun replaces
    later: list[str]  # the runs that have avoided or excluded those
    checksum: int  # of the table's rows
    goes_by_features: bool = True  # whether the run avoids the earlier picks
    goes_by_ids: bool = False  # and whether it excludes them

    @staticmethod
    def of(spark: SparkSession, location: Location, run_id: str) -> "History":
        now = time.time_ns() // 1000
        with explained(f"Cannot read {location}", InputError):
            if (location.is_table and not spark.catalog.tableExists(location.text)) or not location.holds_delta(spark):
                return History(now, None, None, [], 0)
            table = read(spark, location, Roles())
            stamp = F.unix_micros(FIRST_WRITTEN) if FIRST_WRITTEN in table.df.columns else F.lit(None).cast("long")
            columns = Columns(table.df)
            runs = columns.df.groupBy(RUN_ID).agg(F.min(stamp), _checksum_of(columns)).collect()
            order = {run: when for run, when, _ in runs if when is not None}
            if unstamped := [run for run, when, _ in runs if when is None]:
                order = with_unstamped(order, unstamped, _first_commits(spark, location), now)
        own = order.get(run_id, max(now, max(order.values(), default=0) + 1))  # a clock may be behind another
        later = [run for run in sorted(order, key=order.__getitem__) if (order[run], run) > (own, run_id)]
        return History(
            own,
            replace(table, df=table.df.where(~F.col(RUN_ID).isin([run_id, *later]))),
            replace(table, df=table.df.where(F.col(RUN_ID) == run_id)) if run_id in order else None,
            [run for run in later if run not in unstamped],
            sum(checksum for _, _, checksum in runs),
        )

    def guarded(self, rows: DataFrame, location: Location) -> DataFrame:
        """Rows whose write fails unless the table is still as this run saw it.

        As the write then reads the table, Delta also fails it if another run commits while it is under way.
        """
        same = F.when(F.col("checksum") == self.checksum, True).otherwise(F.raise_error("Another run has landed."))
        return rows.crossJoin(_checksum(rows.sparkSession, location).where(same).select())

    def check(self, spark: SparkSession, location: Location) -> None:
        if _checksum(spark, location).collect()[0][0] != self.checksum:
            raise Overtaken(f"Another run was stored in {location} after this one had read the picks to avoid.")


def with_unstamped(
    stamps: Mapping[str, int], unstamped: list[str], commits: Mapping[str, tuple[int, int]], now: int
) -> dict[str, int]:
    """A time for every run. One that did not avoid the table has none stored, and then its first commit places it.

    commits: the version and the time of each run's first. The log forgets old ones, and those count as the earliest.
    Only versions are compared, as the times of commits and of files change when a table is copied or compacted.
    """
    forgotten = -1, now
    order, after = dict(stamps), 0
    unstamped = sorted(unstamped, key=lambda run: (commits.get(run, forgotten), run))
    for place, run in enumerate(unstamped):
        version, when = commits.get(run, forgotten)
        after = max([after, *(own for other, own in stamps.items() if commits.get(other, forgotten)[0] < version)])
        before = min((own for own in stamps.values() if own > after), default=math.inf)
        order[run] = after = int(max(after + 1, min(when, before - (len(unstamped) - place))))
    return order


def _first_commits(spark: SparkSession, location: Location) -> dict[str, tuple[int, int]]:
    log = spark.sql(f"DESCRIBE HISTORY {location.sql}").where(F.col("operation") != "DELETE")
    commits: dict[str, tuple[int, int]] = {}
    for version, when, predicate in sorted(
        log.select("version", F.unix_micros("timestamp"), "operationParameters.predicate").collect()
    ):
        if found := _REPLACED.search(predicate or ""):
            commits.setdefault(found[1] or bytes.fromhex(found[2]).decode(), (version, when))
    return commits


def _checksum(spark: SparkSession, location: Location) -> DataFrame:
    columns = Columns(location.delta(spark))
    return columns.df.agg(_checksum_of(columns).alias("checksum"))


def _checksum_of(columns: Columns) -> Column:
    """From their content, as a column of the table can hide the names of its files. A write may retype the weights."""
    steady = [named for named in columns.top if named.name != WEIGHT]
    return F.coalesce(F.sum(F.shiftright(hash_of(hashable(steady)), 32)), F.lit(0))
