"""Jobs on a local S3 server. The session is one that fmmd-spark starts, with S3 set up in spark-defaults.conf."""

import json
import subprocess
import sys

import pytest

from fmmd_spark import FmmdError, get_spark, select
from fmmd_spark.job.cli import main


@pytest.fixture(scope="module")
def s3(lake, tmp_path_factory):
    (client, settings), folder = lake, tmp_path_factory.mktemp("conf")
    (folder / "spark-defaults.conf").write_text("\n".join(f"{name} {value}" for name, value in settings.items()))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_CONF_DIR", str(folder))
        people = get_spark().range(60).selectExpr("id", "id % 2 AS team", "id * 7 % 61 AS x", "id * id % 37 AS y")
        people.write.format("delta").partitionBy("team").save("s3a://lake/people")
        people.write.parquet("s3a://lake/plain")
        yield client


@pytest.fixture
def fmmd(s3, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line):
        status = main(f"run --k 4 --features x,y --id-col id --json {line}".split())
        out, err = capsys.readouterr()
        return status, json.loads(out) if status == 0 else err

    return run


def keys(s3):
    return [entry["Key"] for entry in s3.list_objects_v2(Bucket="lake")["Contents"]]


def test_a_weekly_job_with_reruns_and_a_report(s3, fmmd, tmp_path):
    job = "--input s3a://lake/people --labels team --output s3a://lake/picks --avoid s3a://lake/picks/ "
    job += "--runs-output s3a://lake/runs --report s3a://lake/reports/r.html --run-id "
    (_, first), (_, second), (_, again) = (fmmd(job + run_id) for run_id in "121")
    assert again["ids"] == first["ids"] and not set(first["ids"]) & set(second["ids"])
    assert (first["source_version"], again["warnings"]) == (0, [])
    picks, runs = (get_spark().read.format("delta").load(f"s3a://lake/{name}") for name in ("picks", "runs"))
    assert (sorted(row.id for row in picks.collect()), runs.count()) == (sorted(first["ids"] + second["ids"]), 2)
    assert b"4 of 60 rows" in s3.get_object(Bucket="lake", Key="reports/r.html")["Body"].read()
    assert [key for key in keys(s3) if key.startswith("reports/r")] == ["reports/r.html"]
    assert list(tmp_path.iterdir()) == []


def test_a_csv_file_and_parquet_files_as_input(s3, fmmd):
    s3.put_object(Bucket="lake", Key="sites.csv", Body=b"Sites\nid;x;y\na;0,5;0\nb;3,5;4\nc;9;9\nd;20;20\n")
    assert fmmd("--input s3a://lake/sites.csv")[1]["diversity"] == 5
    assert fmmd("--input s3a://lake/plain/part-*")[1]["input_rows"] == 60


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--input s3a://lake/plain --output s3a://lake/people/team=0/picks", "inside the Delta table"),
        ("--input s3a://lake/plain --output s3a://lake/people", "did not make"),
        ("--input s3a://lake/people --output s3a://lake/plain", "did not make"),
        ("--input s3a://lake/plain --output s3a://lake/x/../plain/picks", "is the input, or overlaps it"),
        ("--input s3a://lake/plain --output s3a://lake/a --runs-output s3a://lake/a/runs", "a table of its own"),
        ("--input s3a://lake/plain --report s3a://lake/plain/r.html", "inside the input"),
        ("--input s3a://lake/plain --report s3a://no-bucket/r.html", "Cannot use s3a://no-bucket/r.html"),
        ("--input s3a://lake/plain --output s3a://no-bucket/picks", "Cannot use s3a://no-bucket/picks"),
        ("--input s3a://lake/people/team=*", "holds files of the Delta table"),
        ("--input s3a://lake/nothing", "There is no file or folder"),
    ],
)
def test_a_refusal_changes_nothing(s3, fmmd, flags, message):
    before = keys(s3)
    status, error = fmmd(flags)
    assert status == 2 and message in error
    assert keys(s3) == before


def test_write_checks_places_too(s3):
    result = select("s3a://lake/plain", 2, "x")
    with pytest.raises(FmmdError, match="inside the Delta table"):
        result.write("s3a://lake/people/picks")
    assert get_spark().read.format("delta").load("s3a://lake/people").count() == 60


ONE_WRITER = """
import pathlib, sys, time
from fmmd_spark import select

picks = select("s3a://lake/plain", 2, "x")
picks.write(f"s3a://lake/warm_{sys.argv[1]}")
pathlib.Path(sys.argv[1]).touch()
while len(list(pathlib.Path().glob("[ab]"))) < 2:
    time.sleep(0.05)
picks.write("s3a://lake/raced", sys.argv[1])
"""


def test_two_drivers_that_commit_at_once_both_land(s3, tmp_path):
    select("s3a://lake/plain", 2, "x").write("s3a://lake/raced", "first")
    writers = [subprocess.Popen([sys.executable, "-c", ONE_WRITER, run_id], cwd=tmp_path) for run_id in "ab"]
    assert [writer.wait(600) for writer in writers] == [0, 0]
    stored = get_spark().read.format("delta").load("s3a://lake/raced").collect()
    assert sorted(row.fmmd_run_id for row in stored) == ["a", "a", "b", "b", "first", "first"]
