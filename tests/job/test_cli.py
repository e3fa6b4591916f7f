import json
from pathlib import Path

import pytest

from fmmd_spark.dataframe import table
from fmmd_spark.job import cli, config
from fmmd_spark.job.cli import main
from tests.oracles import distances, diversity

CONF = Path(__file__).parents[2] / "conf"
SITES = "id,land,x,y\n" + "".join(f"{i:03},{['NA', 'DE'][i % 2]},{i * 7 % 31},{i * i % 29}.5\n" for i in range(30))


@pytest.fixture
def fmmd(spark, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    Path("sites.csv").write_text(SITES)

    def run(line, *more):
        status = main([*line.split(), *more])
        return status, *capfd.readouterr()

    return run


def test_job_file_flags_json_and_delta(fmmd, spark, tmp_path):
    job = 'input = "sites.csv"\nk = 9\nfeatures = ["x", "y"]\nlabels = "land"\nid-col = "id"\nrun_id = 2026-12-21\n'
    Path("job.toml").write_text(job + "[quotas.explicit]\nNA = [1, 1]\n", encoding="utf-16")
    status, out, err = fmmd("run job.toml --k 4 --keep 007 --json --output out/picks --method exact")
    result = json.loads(out)
    assert (status, result["k"], result["input_rows"], result["run_id"]) == (0, 4, 30, "2026-12-21")
    assert "007" in result["ids"]
    assert "coreset: ordering 30 rows" in err
    stored = spark.read.format("delta").load(str(tmp_path / "out/picks"))
    assert sorted(row.land for row in stored.collect()) == ["DE", "DE", "DE", "NA"]
    assert stored.dtypes[:4] == [("id", "string"), ("land", "string"), ("x", "double"), ("y", "double")]


def test_without_output_it_prints_and_can_save_a_report(fmmd, tmp_path):
    status, out, _ = fmmd("run --input sites.csv --k 4 --features x,y --labels land --quotas 2:2 --report r/page.html")
    assert status == 0
    assert ["NA", "15", "2", "2-2"] in [line.split() for line in out.splitlines()]
    assert "4 of 30 rows" in Path("r/page.html").read_text()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["r", "sites.csv"]


def test_all_errors_that_need_no_data_are_reported_together_before_spark_starts(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("fmmd_spark.job.run.get_spark", None)
    Path("job.toml").write_text(
        'input = "sites.csv"\nk = "many"\nfeatures = ["x", "yy"]\nlabls = []\nscale = "standrd"'
    )
    status, (out, err) = main(["run", "job.toml"]), capsys.readouterr()
    assert (status, out) == (2, "")
    for expected in ("3 problems", "mean 'labels'", "mean 'standard'", "k must be"):
        assert expected in err


@pytest.mark.parametrize(
    ("tail", "flags", "message"),
    [
        pytest.param("9,DE,1\n", [], "Line 32 of sites.csv has 3 fields", marks=pytest.mark.oldest),
        ('9,DE,1,"2\n', [], "A quote on line 32 of sites.csv is never closed"),
        ("9,DE,n/a,1\n", [], "in 1 of 31 rows, for example 'n/a'"),
        ("", ["--where", "raise_error('boom') IS NULL"], "boom"),
        ("", ["--where", "x >"], "The filter 'x >' does not work"),
        ("", ["--metrik", "cosine"], "Did you mean '--metric'"),
    ],
)
def test_a_mistake_is_one_line_even_from_an_executor(fmmd, tail, flags, message):
    Path("sites.csv").write_text(SITES + tail)
    status, out, err = fmmd("run --input sites.csv --k 3 --features x,y", *flags)
    (line,) = [line for line in err.splitlines() if not line[:2].isdigit()]
    assert status > 0
    assert message in line
    assert out == ""


def test_an_input_that_is_not_there_is_named(fmmd):
    status, _, err = fmmd("run --input no_such_table --k 3 --features x,y")
    assert status == 2
    assert "no table, file or folder named no_such_table" in err


def test_the_destination_is_checked_before_the_scan(fmmd, monkeypatch):
    monkeypatch.delattr(table.FrameTable, "run")
    status, _, err = fmmd("run --input sites.csv --k 3 --features x,y --output .")
    assert status == 2
    assert "is the input, or overlaps it" in err


@pytest.mark.parametrize(
    "job", sorted(set(CONF.glob("*.toml")) - {CONF / "daily_dedup.toml"}), ids=lambda path: path.name
)
def test_example_jobs_run(fmmd, job):
    lines = [
        f"{i},{'FM'[i % 2]},{['north', 'south', 'east'][i % 3]},{20 + i % 50},{i * 7 % 60},{i * i % 170}"
        for i in range(200)
    ]
    Path("people.csv").write_text("\n".join(["id,sex,region,age,hours,income", *lines]))
    status, out, _ = fmmd("run --input people.csv --json", str(job))
    assert status == 0
    assert len(set(json.loads(out)["ids"])) == config.load(str(job), {})[0].k


def test_the_daily_example_job_has_every_key_right():
    job, errors = config.load(str(CONF / "daily_dedup.toml"), {}, "thin")
    assert not errors and job.avoid == ["test.parquet", job.output]


@pytest.mark.parametrize(
    ("flags", "places"),
    [
        ("--avoid a,b --avoid c", ["a", "b", "c"]),
        ('--avoid "a,b",d/{x,y}.csv', ["a,b", "d/{x,y}.csv"]),
        ("--avoid=", []),
    ],
)
def test_avoid_takes_several_places(flags, places):
    assert cli._parser().parse_args(["thin", *flags.split()]).avoid == places


def test_demo(fmmd):
    status, out, _ = fmmd("demo --rows 600")
    assert status == 0
    assert "20 of 600 rows" in out
    assert "|       20|" in out


def test_a_weekly_job_on_mixed_text_avoids_its_own_output_and_can_be_rerun(spark, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    lines = [f"{i},{'fm'[i % 2]},{'ns'[i // 2 % 2]},{'abc'[i % 3]},2026-01-{i + 1:02},{i * i}" for i in range(20)]
    (tmp_path / "in.csv").write_text("\n".join(["id,sex,region,job,day,pay", *lines]))
    job = "--input in.csv --k 0.2 --features job,day,pay --labels sex,region --id-col id --metric gower --json"
    job += " --quotas margins:0 --output out/picks --avoid out/picks --runs-output out/runs --run-id"
    runs = []
    for run_id in ("1", "2", "2"):
        assert main(["run", *job.split(), run_id]) == 0
        runs.append(json.loads(capsys.readouterr().out))
    assert [run["parameters"]["avoid"] for run in runs] == [None, 4, 4]
    assert runs[1]["ids"] == runs[2]["ids"] and not set(runs[0]["ids"]) & set(runs[1]["ids"])
    rows = [("abc"[i % 3], i, i * i) for i in range(20)]
    assert runs[0]["diversity"] == pytest.approx(diversity(distances(rows, "gower"), map(int, runs[0]["ids"])))
    picks, table = (spark.read.format("delta").load(str(tmp_path / "out" / name)) for name in ("picks", "runs"))
    assert (picks.count(), picks.dtypes[3:6]) == (8, [("job", "string"), ("day", "string"), ("pay", "double")])
    assert tuple(table.first().labels[0]) == ('{"sex": "f"}', 10, 2, 2, 2)


@pytest.mark.connect
def test_a_report_or_a_job_file_at_a_uri_never_becomes_a_local_folder(fmmd, tmp_path):
    job = "run --input sites.csv --k 2 --features x,y --report"
    status, _, err = fmmd(job, "nofs://bucket/r.html")
    assert status == 2 and "nofs://bucket/r.html" in err.splitlines()[-1]
    status, _, err = fmmd("run s3a://bucket/job.toml")
    assert status == 2 and "The job file s3a://bucket/job.toml is not on this machine" in err
    assert fmmd(job, f"file://{tmp_path}/r.html")[0] == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["r.html", "sites.csv"]


@pytest.mark.only_on("local", "cluster")
def test_a_report_goes_through_spark_s_file_system(fmmd, tmp_path, mounted):
    for k in (2, 3):
        assert fmmd(f"run --input sites.csv --k {k} --features x,y --report {mounted}/data/new/r.html")[0] == 0
    assert [path.name for path in tmp_path.glob("new/[!.]*")] == ["r.html"]
    assert "3 of 30 rows" in Path("new/r.html").read_text()


def test_a_csv_file_to_avoid_is_read_with_the_input_s_flags(fmmd):
    Path("in.csv").write_text("größe:n\n1,234:a\n5,000:b\n", encoding="latin-1")
    Path("old.csv").write_text("größe:n\n1,234:a\n", encoding="latin-1")
    job = (
        "run --input in.csv --avoid old.csv --k 1 --features größe --delimiter : --decimal , --encoding latin-1 --json"
    )
    assert json.loads(fmmd(job)[1])["diversity"] == pytest.approx(5 - 1.234)


def test_a_score_from_a_spreadsheet_is_recorded_in_the_runs_table(fmmd, spark, tmp_path):
    Path("graded.csv").write_text("x;grade\n" + "".join(f"{x};{x % 7},5\n" for x in [*range(19), 900]))
    flags = "--score grade --spread 0 --outliers 0.05 --output out/picks --runs-output out/runs"
    assert fmmd(f"run --input graded.csv --k 2 --features x {flags}")[0] == 0
    (run,) = spark.read.format("delta").load(str(tmp_path / "out/runs")).collect()
    assert (run.mean_score, run.score_bound, run.outlier_rows, run.guarantee) == (6.5, 6.5, 1, "optimal")
    assert {"score": "grade", "spread": 0, "outliers": 0.05}.items() <= json.loads(run.parameters).items()


def test_a_day_with_nothing_new_stores_an_empty_run(fmmd, spark):
    job = "run --input sites.csv --features x,y --min-distance 9 --avoid ./out --output ./out --run-id"
    assert fmmd(f"{job} 1")[0] == 0
    status, out, _ = fmmd(f"{job} 2 --on-empty allow --runs-output ./runs --id-col id")
    assert status == 0 and "0 of 30 rows" in out
    picks, runs = (spark.read.format("delta").load(str(Path(name).resolve())) for name in ("out", "runs"))
    assert {row.fmmd_run_id for row in picks.collect()} == {"1"}
    assert [(row.fmmd_run_id, row.k, row.input_rows) for row in runs.collect()] == [("2", 0, 30)]


def test_digit_codes_can_be_categories(fmmd, spark):
    Path("codes.csv").write_text("z_id,z_code,z_x\n1,007,0\n2,7,0\n3,9000,0\n4,9000,10\n")
    Path("old.csv").write_text("z_x,z_code\n0,9000\n")
    job = "run --input codes.csv --k 3 --features z_* --id-col z_id --metric gower --json --avoid old.csv --categories"
    result = json.loads(fmmd(job, "z_code")[1])
    assert (sorted(result["ids"]), result["diversity"]) == (["1", "2", "4"], 0.5)
    assert result["parameters"]["features"] == ["z_code", "z_x"]
    assert "Did you mean 'z_code'" in fmmd(job, "z_cod")[2]


def test_the_help_of_thin_gives_a_score_the_meaning_that_it_has_there(capsys):
    with pytest.raises(SystemExit):
        main(["thin", "--help"])
    shown = " ".join(capsys.readouterr().out.split())
    assert "a row is dropped only for one whose score" in shown and "highest total" not in shown


@pytest.mark.parametrize(
    ("line", "flag"),
    [
        ("run --exclude a --exclude b", "--exclude"),
        ("thin --id-col a --id_col=b", "--id-col"),
        ("run --features a --features b", "--features"),
        ("demo --rows 1 --rows 2", "--rows"),
    ],
)
def test_a_flag_that_is_given_twice_is_refused(line, flag, capsys):
    assert main(line.split()) == 2 and f"{flag} is given twice" in capsys.readouterr().err
