import pytest

from fmmd_spark import FmmdError, select
from fmmd_spark.inputs.fields import Content
from fmmd_spark.io.csv.dialect import Hints
from fmmd_spark.io.locations import Location
from fmmd_spark.io.roles import Roles
from fmmd_spark.io.sources import read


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
    assert found == [
        {0: Content.EITHER_FIRST, 1: Content.BOTH_FIRST, 2: Content.DATES},
        dict.fromkeys(range(3), Content.MONTH_FIRST),
    ]
