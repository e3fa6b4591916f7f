"""A job that is left alone."""

import json
from pathlib import Path

import pytest

from fmmd_spark.dataframe.table import FrameTable
from fmmd_spark.job.cli import main

PANEL = Path(__file__).parents[2] / "conf" / "panel.toml"
PEOPLE = "run --input people.csv --features x --id-col id"
JOB = f"{PEOPLE} --k 2"


@pytest.fixture
def fmmd(spark, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    write_people(10)

    def run(line, *more):
        status = main([*line.split(), *more])
        return status, *capfd.readouterr()

    return run


def write_people(last):
    Path("people.csv").write_text(f"id,region,x\n1,east,0\n2,east,4\n3,north,6\n4,north,{last}\n")


@pytest.mark.parametrize("by", ["--k 2", "--by region --k 1"])
def test_a_job_that_excludes_its_output_never_repeats_an_id(fmmd, spark, tmp_path, by):
    def week(run_id, *more):
        status, out, err = fmmd(f"{PEOPLE} {by} --output out/p --exclude ./out/p --run-id {run_id} --json", *more)
        assert status == 0, err
        rows = spark.read.format("delta").load(str(tmp_path / "out/p")).where(f"fmmd_run_id = '{run_id}'")
        return {row.id for row in rows.collect()}, json.loads(out)["warnings"]

    first = week("1")[0]
    write_people(20)
    assert week("2") == ({"1", "2", "3", "4"} - first, [])
    if "--by" not in by:
        assert week("1") == ({"1", "4"}, [])  # the same ids, though their features have changed
        status, _, err = fmmd(f"{JOB} --output out/p --exclude ./out/p --run-id 1 --where id<4")
        assert status == 2 and "without the 2 rows in exclude" in err  # those of the later week
        assert fmmd(f"{JOB} --exclude out/p --where id<4")[0] == 2


def test_the_example_job_is_such_a_panel(fmmd):
    rows = (f"{i},{'FM'[i % 2]},{'ns'[i // 2 % 2]},{18 + i % 50},{i * 7 % 60},{i * i % 997}" for i in range(200))
    Path("people.csv").write_text("\n".join(["id,sex,region,age,hours,income", *rows]))
    weeks = [json.loads(fmmd(f"run {PANEL} --input people.csv --run-id {week} --json")[1])["ids"] for week in "12"]
    assert len({*weeks[0], *weeks[1]}) == 30


def test_a_requirement_that_fails_prints_the_summary_and_ends_with_3(fmmd):
    for line in (f"{JOB} --output out/p", JOB, "thin --input people.csv --features x --min-distance 5 --output out/p"):
        status, out, err = fmmd(line, "--require", "k > 2 AND diversity > 0")
        assert status == 3 and "2 of 4 rows" in out and "Not stored" in out and "It has k = 2, diversity = 10.0" in err
    assert not Path("out").exists()
    for condition in ("diversity >=", "divercity > 1", "k + 1"):
        status, _, err = fmmd(JOB.replace("people", "no"), "--require", condition)
        assert status == 2 and f"require={condition!r} does not work" in err
    assert "give write or the job a require" in fmmd(JOB, "--min-diversity=3")[2]


def test_a_dry_run_counts_once_and_stores_nothing(fmmd, monkeypatch):
    Path("quotas.csv").write_text("region;lower;upper\neast;1;\nnorth;;1\nwest;0;2\n")
    job = f"{PEOPLE} --labels region --quotas quotas.csv --output out/p --runs-output out/r --exclude out/p"
    assert fmmd(f"{job} --run-id 1 --k 1")[0] == 0
    before, passes, run = sorted(Path().rglob("*")), [], FrameTable.run
    monkeypatch.setattr(FrameTable, "run", lambda *given, **more: passes.append(1) or run(*given, **more))

    status, out, _ = fmmd(f"{job} --run-id 1 --k 2 --dry-run --on-invalid fill")
    lines = [line.split() for line in out.splitlines()]
    assert (status, len(passes)) == (0, 1) and ["east", "2", "1-2"] in lines and ["north", "2", "0-1"] in lines
    assert "replacing the 1 row(s) of that run" in out and "'west': no picks" in out
    facts = json.loads(fmmd(f"{job} --run-id 2 --k 2 --dry-run --json")[1])
    assert (facts["input_rows"], facts["excluded_rows"], facts["k"]) == (4, 1, 2)
    assert [write["replaces_rows"] for write in facts["writes"]] == [0, 0]
    status, _, err = fmmd(f"{job} --run-id 2 --dry-run --k 3")
    assert status == 2 and "without the 1 rows in exclude" in err
    assert fmmd(f"{JOB} --dry-run --output people.csv")[0] == 2
    assert fmmd(f"{PEOPLE} --dry-run --by region --k 3")[0] == 0
    assert "Would pick    3 rows" in fmmd("thin --input people.csv --features x --k 0.75 --dry-run")[1]
    assert sorted(Path().rglob("*")) == before


def test_explain_is_printed_and_in_the_report(fmmd):
    Path("job.toml").write_text("quotas.explicit = { east = [2, 2] }")
    status, out, _ = fmmd(f"{JOB} job.toml --labels region --explain --report page.html")
    assert status == 0 and "The diversity is 4. Without the quotas it would be 10." in out
    assert "The closest picks are the ids" in Path("page.html").read_text()
    explanation = json.loads(fmmd(f"{JOB} job.toml --labels region --explain --json")[1])["explanation"]
    assert sorted(explanation["closest"]) == ["1", "2"] and explanation["by_label"] == [{"label": "east", "figure": 10}]
