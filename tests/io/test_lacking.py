import pandas as pd
import pyarrow as pa
import pyarrow.orc
import pytest

from fmmd_spark import FmmdError, select


@pytest.fixture(params=["parquet", "orc", "parquet with nanoseconds"])
def folder(request, spark, tmp_path):
    """A renamed label, a new column, and one that a file has but leaves empty."""
    old = pd.DataFrame({"x": [0.0, 1], "team": ["a", "b"], "kind": pd.array([None, None], "string")})
    new = pd.DataFrame({"x": [5.0, 9], "squad": ["a", "b"], "kind": pd.array(["u", "v"], "string"), "note": "new"})
    for name, frame in {"1 old": old, "2 new": new}.items():
        if request.param == "orc":
            pyarrow.orc.write_table(pa.Table.from_pandas(frame), tmp_path / f"{name}.orc")
        else:
            times = {"at": pd.to_datetime([1, 2])} if "nano" in request.param and frame is new else {}
            frame.assign(**times).to_parquet(tmp_path / f"{name}.parquet", version="2.6")
    return tmp_path


def test_the_picks_have_the_columns_of_all_files(folder):
    rows = select(folder, 2, "x", "kind").rows.collect()
    assert sorted((row.x, row.team, row.note) for row in rows) == [(0, "a", None), (9, None, "new")]


def test_a_file_that_lacks_a_column_with_a_role_is_refused(folder):
    with pytest.raises(FmmdError, match=r"2 new\.\w+ lacks the column 'team'"):
        select(folder, 2, "x", "team")
    with pytest.raises(FmmdError, match=r"In exclude: .*1 old\.\w+ lacks the column 'note'"):
        select(pd.DataFrame({"x": [1], "note": ["new"]}), 1, "x", id_col="note", exclude=folder)


def test_an_array_that_a_file_lacks_is_not_dropped_as_invalid_and_a_null_partition_is_no_lack(spark, tmp_path):
    spark.sql("SELECT array(1D) AS v, string(NULL) AS day").write.partitionBy("day").parquet(str(tmp_path / "in"))
    spark.sql("SELECT 2 AS w, 'mon' AS day").write.partitionBy("day").parquet(str(tmp_path / "in"), mode="append")
    with pytest.raises(FmmdError, match="day=mon/.* lacks the column 'v'"):
        select(tmp_path / "in", 1, "v", "day", on_invalid="drop")


def test_an_orc_column_that_spark_would_read_as_null_is_refused(spark, tmp_path):
    pyarrow.orc.write_table(pa.table({"x": [1], "a ${spark.master}": [2]}), tmp_path / "in.orc")
    with pytest.raises(FmmdError, match="cannot read an ORC column that has"):
        select(tmp_path / "in.orc", 1, "x")
