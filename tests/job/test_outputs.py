"""What a job leaves for people to open."""

import csv
import datetime
import os
import sys
import zipfile

import openpyxl
import pandas as pd
import pytest

from fmmd_spark import FmmdError, select
from fmmd_spark.job import cli
from tests.promises.entry_points import JOBS


@pytest.fixture
def job(spark, tmp_path):
    return JOBS[0].at(spark, tmp_path, True)


def test_only_an_existing_table_may_be_named_like_a_file(job, people, tmp_path):
    options = {"k": 2, "features": "x"}
    for name in (str(tmp_path / "picks.csv"), "picks.xlsx"):
        with pytest.raises(FmmdError, match="named like a file.*--export"):
            job(people, output=name, **options)
    job(people, output=str(tmp_path / "picks"), **options)
    (tmp_path / "picks").rename(tmp_path / "picks.csv")
    assert job(people, output=str(tmp_path / "picks.csv"), **options)["k"] == 2


TEXTS = ["=1+1", "+49 30", "-2+3", "@SUM(A1)", " =A1", "-2.5", "007", 'Zo\u00eb, "x"\ny']


@pytest.fixture
def odd_rows(spark):
    rows = spark.createDataFrame(list(enumerate(TEXTS)), ["x", "=text"])
    columns = "'one' AS g", "9007199254740993 AS big", "array(x, 2) AS v", "timestamp_seconds(0) AS at", "0.1F AS f"
    return rows.selectExpr("*", *columns)


@pytest.mark.parametrize("entry", JOBS, ids=str)
@pytest.mark.oldest
@pytest.mark.connect
def test_an_exported_csv_file_has_no_formula(entry, spark, odd_rows, tmp_path):
    options = {"features": "x", "min_distance": 1, "scratch": str(tmp_path / "scratch")}
    entry.at(spark, tmp_path, True)(odd_rows, export=str(tmp_path / "new/picks.CSV"), **options)
    with open(tmp_path / "new/picks.CSV", encoding="utf-8-sig", newline="") as file:
        rows = sorted(csv.DictReader(file), key=lambda row: row["x"])
    assert [row["'=text"] for row in rows] == [f"'{text}" for text in TEXTS[:5]] + TEXTS[5:]
    assert [rows[1][name] for name in ("big", "v", "at", "f")] == [
        "9007199254740993",
        "[1, 2]",
        "1970-01-01 00:00:00+00:00",
        "0.1",
    ]


def test_excel_and_parquet_files_have_the_picks_as_they_are(job, odd_rows, tmp_path):
    for name, read in (
        ("picks.parquet", pd.read_parquet),
        ("picks.xlsx", lambda path: pd.read_excel(path, dtype=object)),
    ):
        ids = job(odd_rows, k=8, features="x", id_col="x", export=str(tmp_path / name))["ids"]
        picks = read(tmp_path / name)
        assert picks["=text"].tolist() == [TEXTS[row] for row in ids] and picks.fmmd_rank.tolist() == [*range(1, 9)]
    assert (picks.big[0], picks["at"][0]) == ("9007199254740993", datetime.datetime(1970, 1, 1))
    with zipfile.ZipFile(tmp_path / "picks.xlsx") as book:
        assert b"<f>" not in book.read("xl/worksheets/sheet1.xml")
    sheet = openpyxl.load_workbook(tmp_path / "picks.xlsx").active
    assert sheet.freeze_panes == "A2" and sheet.column_dimensions["F"].width > len(str(sheet["F2"].value)) > 18


def test_an_empty_run_exports_its_columns(job, people, tmp_path):
    job(people, k=2, features="x", where="id < 0", on_empty="allow", export=str(tmp_path / "picks.parquet"))
    assert pd.read_parquet(tmp_path / "picks.parquet").shape == (0, 6)


def test_a_run_that_cannot_be_exported_or_stored_leaves_nothing(job, people, tmp_path, monkeypatch):
    options = {"features": "x", "output": str(tmp_path / "out"), "export": str(tmp_path / "picks.xlsx")}
    monkeypatch.setattr("fmmd_spark.job.export.MOST_ROWS", 2)
    long_text = people.selectExpr("x", "repeat('a', 40000) AS text")
    for rows, more, cause in (
        (people, {"k": 3}, "up to 2 rows"),
        (people, {"k": 2, "require": "k > 2"}, "does not meet"),
        (long_text, {"k": 2}, "longer than"),
    ):
        with pytest.raises(FmmdError, match=cause):
            job(rows, **options | more)
    assert not (tmp_path / "out").exists() and not (tmp_path / "picks.xlsx").exists()


@pytest.mark.parametrize(
    "options", [{}, {"exclude": "picks.csv", "id_col": "id"}, {"output": "./"}], ids=["input", "exclude", "output"]
)
def test_an_export_cannot_replace_or_join_what_the_job_uses(job, tmp_path, monkeypatch, options):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(FmmdError, match="another place that the job uses"):
        job("../in.csv" if options else "*.csv", k=2, features="x", export="picks.csv", **options)


@pytest.mark.oldest
def test_every_row_is_stored_with_the_id_of_its_pick_and_a_rerun_replaces_them(spark, job, tmp_path):
    (tmp_path / "in.csv").write_text("town,x,fmmd_pick\na,0,\nb,1,\nc,2,\nd,,\ne,9,\n")
    options = {"features": "x", "id_col": "town", "objective": "coverage", "on_invalid": "drop", "run_id": "1"}
    options |= {"output": str(tmp_path / "sites"), "assigned_output": str(tmp_path / "towns")}
    for k in (3, 2):
        job(str(tmp_path / "in.csv"), k=k, **options)
    stored = spark.read.format("delta").load(str(tmp_path / "towns")).orderBy("town")
    assert list(map(tuple, stored.select("x", "fmmd_pick_id", "fmmd_pick_distance").collect())) == [
        (0, "b", 1),
        (1, "b", 0),
        (2, "b", 1),
        (None, None, None),
        (9, "e", 0),
    ]


def test_assign_gives_ids_of_any_type_and_none_where_nothing_was_picked(people):
    people = people.selectExpr("x", "named_struct('day', date_from_unix_date(int(id))) AS key")
    result = select(people, 2, "x", id_col="key.day")
    ids = [row.key.day for row in result.rows.collect()]
    assert all(row.fmmd_pick_id == ids[row.fmmd_pick - 1] for row in result.assign(people).collect())
    empty = select(people.limit(0), 2, "x", id_col="key.day", on_empty="allow")
    assert {row.fmmd_pick_id for row in empty.assign(people).collect()} == {None}


@pytest.mark.parametrize("more, status", [([], 0), (["--require", "k > 2"], 3)])
def test_a_reader_that_has_left_changes_no_exit_status(spark, tmp_path, monkeypatch, more, status):
    (tmp_path / "in.csv").write_text("x\n1\n2\n")
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as pipe:
        monkeypatch.setattr(sys, "stdout", pipe)
        assert cli.main(["run", "--input", str(tmp_path / "in.csv"), "--k", "2", "--features", "x", *more]) == status
