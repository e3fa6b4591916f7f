"""The runs in an output table, in the order in which they were first written, for a job that avoids its own output."""

import time
import zlib
from dataclasses import dataclass, replace

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from fmmd_spark.errors import FmmdError, InputError
from fmmd_spark.spark.failures import explained
from fmmd_spark.spark.locations import Location
from fmmd_spark.spark.read.roles import Roles
from fmmd_spark.spark.read.sources import Source, read

RUN_ID = "fmmd_run_id"
FIRST_WRITTEN = "fmmd_first_written"


class Overtaken(FmmdError):
    """Another run has landed since this one read the picks that it avoids."""


@dataclass(frozen=True)
class History:
    """What one run sees of the table, at one version."""

    first_written: int  # this run's place in the order, in microseconds since 1970; a rerun keeps it
    earlier: Source | None  # the picks to avoid
    own: Source | None  # the picks that a rerun replaces
    later: list[str]  # the runs that have avoided those
    checksum: int  # of the names of the table's files

    @staticmethod
    def of(spark: SparkSession, location: Location, run_id: str) -> "History":
        now = time.time_ns() // 1000
        with explained(f"Cannot read {location}", InputError):
            if (location.is_table and not spark.catalog.tableExists(location.text)) or not location.holds_delta(spark):
                return History(now, None, None, [], 0)
            table = read(spark, location, Roles())
            # A run that did not avoid the table has no time of its own, and then its file's serves.
            times = ["_metadata.file_modification_time"]
            if FIRST_WRITTEN in table.df.columns:
                times.insert(0, FIRST_WRITTEN)
            files = (
                table.df.select(F.unix_micros(F.coalesce(*times)), RUN_ID, "_metadata.file_name").distinct().collect()
            )
        order = {run: when for when, run, _ in sorted(files, reverse=True)}
        own = order.get(run_id, max(now, max(order.values(), default=0) + 1))  # a clock may be behind another
        later = [run for run in sorted(order, key=order.__getitem__) if (order[run], run) > (own, run_id)]
        return History(
            own,
            replace(table, df=table.df.where(~F.col(RUN_ID).isin([run_id, *later]))),
            replace(table, df=table.df.where(F.col(RUN_ID) == run_id)) if run_id in order else None,
            later,
            sum(zlib.crc32(name.encode()) for name in {name for _, _, name in files}),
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


def _checksum(spark: SparkSession, location: Location) -> DataFrame:
    names = location.delta(spark).select("_metadata.file_name").distinct()
    return names.agg(F.coalesce(F.sum(F.crc32(F.col("file_name").cast("binary"))), F.lit(0)).alias("checksum"))
