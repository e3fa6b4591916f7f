"""The runs in an output table, in the order in which they were first written, for a job that keeps off their picks."""

import json
import math
import re
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from fmmd_spark.core.errors import FmmdError, InputError
from fmmd_spark.io.locations import Location
from fmmd_spark.io.roles import Roles
from fmmd_spark.io.sources import Source, read
from fmmd_spark.pipeline.figures import RUN_ID, WEIGHT
from fmmd_spark.spark.columns import Columns, hash_of, hashable
from fmmd_spark.spark.failures import translate_errors

FIRST_WRITTEN = "fmmd_first_written"
_OUTDATED = "fmmd-spark: these runs went by the replaced picks: "
_REPLACED = re.compile(rf"{RUN_ID}\S* = (?:'([^']*)'|(?i:CAST\((?:X'|0x)([0-9a-f]*)))")  # a commit's predicate


class Overtaken(FmmdError):
    """Another run has landed since this one read the picks that it avoids."""


@dataclass(frozen=True)
class _Commit:
    """A commit of one run's rows."""

    run_id: str
    version: int
    time: int  # in microseconds since 1970
    outdated: list[str]  # the later runs that went by the picks which it replaced


@dataclass(frozen=True)
class History:
    """What one run sees of the table, at one version."""

    first_written: int  # this run's place in the order, in microseconds since 1970; a rerun keeps it
    checksum: int = 0  # of the table's rows
    earlier: Source | None = None  # the picks to keep off
    replaced: Source | None = None  # the picks that a rerun replaces
    others: Source | None = None  # the earlier and the later picks, if there are later ones
    followers: Sequence[str] = ()  # the later runs that have avoided or excluded this one's picks
    outdated: Sequence[str] = ()  # those of them that went by picks which a rerun has replaced

    @staticmethod
    def of(spark: SparkSession, location: Location, run_id: str) -> "History":
        now = time.time_ns() // 1000
        with translate_errors(f"Cannot read {location}", InputError):
            if (location.is_table and not spark.catalog.tableExists(location.text)) or not location.holds_delta(spark):
                return History(now)
            table = read(spark, location, Roles())
            commits = _commits(spark, location)
            stamp = F.unix_micros(FIRST_WRITTEN) if FIRST_WRITTEN in table.df.columns else F.lit(None).cast("long")
            columns = Columns(table.df)
            runs = columns.df.groupBy(RUN_ID).agg(F.min(stamp), _checksum_of(columns)).collect()
        stamps = {run: when for run, when, _ in runs if when is not None}
        firsts = {commit.run_id: (commit.version, commit.time) for commit in reversed(commits)}
        order = with_unstamped(stamps, [run for run, when, _ in runs if when is None], firsts, now)
        first_written = order.get(run_id, max(now, max(order.values(), default=0) + 1))  # a clock may be behind another
        later = [run for run in sorted(order, key=order.__getitem__) if (order[run], run) > (first_written, run_id)]

        def rows(condition: Column) -> Source:
            return replace(table, df=table.df.where(condition))

        return History(
            first_written,
            sum(checksum for _, _, checksum in runs),
            earlier=rows(~F.col(RUN_ID).isin([run_id, *later])),
            replaced=rows(F.col(RUN_ID) == run_id),
            others=rows(F.col(RUN_ID) != run_id) if later else None,
            followers=[run for run in later if run in stamps],
            outdated=[run for run in _still_outdated(commits, run_id) if run in stamps],
        )

    @property
    def commit_options(self) -> dict[str, str]:
        """The commit itself lists the runs to redo, so that a retry after a kill still knows them."""
        return {"userMetadata": _OUTDATED + json.dumps(list(self.outdated))} if self.outdated else {}

    def guard(self, rows: DataFrame, location: Location) -> DataFrame:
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
        after = max([after, *(stamp for other, stamp in stamps.items() if commits.get(other, forgotten)[0] < version)])
        before = min((stamp for stamp in stamps.values() if stamp > after), default=math.inf)
        order[run] = after = int(max(after + 1, min(when, before - (len(unstamped) - place))))
    return order


def _commits(spark: SparkSession, location: Location) -> list[_Commit]:
    """The oldest first."""
    log = spark.sql(f"DESCRIBE HISTORY {location.sql}").where(F.col("operation") != "DELETE")
    rows = log.select("version", F.unix_micros("timestamp"), "operationParameters.predicate", "userMetadata").collect()
    commits = []
    for version, when, predicate, note in sorted(rows):
        if found := _REPLACED.search(predicate or ""):
            outdated = json.loads(note.removeprefix(_OUTDATED)) if (note or "").startswith(_OUTDATED) else []
            commits.append(_Commit(found[1] or bytes.fromhex(found[2]).decode(), version, when, outdated))
    return commits


def _still_outdated(commits: list[_Commit], run_id: str) -> list[str]:
    """The runs that this run's last commit lists, but for those that have been redone since."""
    outdated: list[str] = []
    for commit in commits:
        outdated = commit.outdated if commit.run_id == run_id else [run for run in outdated if run != commit.run_id]
    return outdated


def _checksum(spark: SparkSession, location: Location) -> DataFrame:
    columns = Columns(location.delta(spark))
    return columns.df.agg(_checksum_of(columns).alias("checksum"))


def _checksum_of(columns: Columns) -> Column:
    """Sum the rows' hashes, as a column can hide the names of the files. A write may retype the weights."""
    steady = [named for named in columns.top if named.name != WEIGHT]
    return F.coalesce(F.sum(F.shiftright(hash_of(hashable(steady)), 32)), F.lit(0))
