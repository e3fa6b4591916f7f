import datetime

import pytest
from pyspark.sql import functions as F

from fmmd_spark import FmmdError, select
from fmmd_spark.spark.locations import Location
from fmmd_spark.spark.read.csv.dialect import Hints, kind_of
from fmmd_spark.spark.read.roles import Roles
from fmmd_spark.spark.read.sources import read
from fmmd_spark.spark.table import dates

SPELLINGS = ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%-d-%-m-%Y", "%d %b %Y", "%-d-%b-%Y", "%B %-d, %Y"]
TIMES = {
    "": (0, 0, 0),
    " %H:%M": (0, 5, 0),
    " %-H:%M:%S": (9, 5, 7),
    " %-I:%M %p": (0, 30, 0),
    ", %I:%M:%S%p": (23, 5, 7),
}


@pytest.mark.oldest
def test_every_spelling_is_the_time_that_it_was_made_from(spark):
    times = {
        (moment := datetime.datetime(2019, month, 24, *time, tzinfo=datetime.UTC)).strftime(
            day + clock
        ): moment.timestamp()
        for month in (2, 5, 9, 12)
        for day in SPELLINGS
        for clock, time in TIMES.items()
    }
    assert {kind_of({text}) for text in times} == {dates.DATES, dates.EITHER}
    times |= dict.fromkeys(["31/02/2019", "2/24/2019", "24/02/19", "24 Foo 2019", "24/02/2019 25:00", "2019", ""])
    frame = spark.createDataFrame([(text,) for text in times], "t string").coalesce(1)
    assert dict(frame.select("t", F.unix_seconds(dates.timestamp(F.col("t"), "t", dates.DAY_FIRST))).collect()) == times


def test_the_whole_column_settles_the_order_for_the_rows_to_avoid_too(spark, tmp_path):
    (tmp_path / "in.csv").write_text("day\n" + "1/2/2019\n" * 1200 + "2/24/2019\n")
    (tmp_path / "old.jsonl").write_text('{"day": "3/1/2019"}\n')
    assert select(tmp_path / "in.csv", 2, "day", avoid=tmp_path / "old.jsonl").diversity == 5


def test_an_order_that_nothing_shows_is_asked_for(spark, tmp_path):
    (tmp_path / "in.csv").write_text("a,b,c\n01/02/2019,13/01/2019,01.02.2019\n01/03/2019,01/13/2019,01.03.2019\n")
    with pytest.raises(FmmdError, match="'a' are ambiguous.*--date-format"):
        select(tmp_path / "in.csv", 2, "a")
    found = [
        read(spark, Location.of(tmp_path / "in.csv"), Roles(["*"]), hints=Hints(date_format=given)).sniffed
        for given in (None, "mdy")
    ]
    assert found == [{0: dates.EITHER, 1: dates.BOTH, 2: dates.DATES}, dict.fromkeys(range(3), dates.MONTH_FIRST)]
