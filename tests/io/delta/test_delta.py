import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from pyspark.sql import functions as F

from fmmd_spark import FmmdError, select
from fmmd_spark.dataframe import table
from fmmd_spark.io.delta import destination

XY = ["x", "y"]


@pytest.fixture
def picks(people):
    return select(people, 3, XY, "team", id_col="id")


def read(spark, path):
    return spark.read.format("delta").load(str(path))


def sizes(table):
    return dict(table.groupBy("fmmd_run_id").count().collect())


def commits(path):
    return len(list(path.glob("_delta_log/*.json")))


@pytest.mark.oldest
def test_a_run_replaces_its_own_rows_and_no_others(spark, people, picks, tmp_path):
    out, runs, odd = tmp_path / "out [1]", tmp_path / "runs", "2025' OR 'a'='a \\ /%"
    picks.write(out, run_id="2026-12-21")
    picks.write(out, run_id=odd)
    before = commits(out)
    select(people, 2, XY, "team").write(out, run_id=odd, runs=runs)
    assert commits(out) == before + 1
    assert sizes(read(spark, out)) == {"2026-12-21": 3, odd: 2}

    rows = read(spark, out).where("fmmd_run_id = '2026-12-21'").orderBy("fmmd_rank").collect()
    assert [(row.id, row.fmmd_rank) for row in rows] == list(zip(picks.to_dict()["ids"], [1, 2, 3], strict=True))
    assert min(row.fmmd_nearest_distance for row in rows) == picks.diversity
    (run,) = read(spark, runs).collect()
    assert (run.fmmd_run_id, run.format_version, run.k, run.input_rows) == (odd, 1, 2, 40)
    assert [(label.label, label["count"]) for label in run.labels] == [('"a"', 1), ('"b"', 1)]
    assert json.loads(run.parameters)["features"] == XY
    assert run.guarantee.endswith("optimal")


@pytest.mark.connect
@pytest.mark.oldest
def test_odd_names_and_rich_types_come_through_and_work_as_input(spark, people, tmp_path):
    df = people.selectExpr(
        "id AS `row.id`",
        "IF(id % 2 = 0, 'it\\'s', 'say \"é\"') AS `équipe, (a)`",
        "x AS `back``tick`",
        "CAST(y / 7 AS DECIMAL(30, 12)) AS `with space`",
        "TIMESTAMP'2025-11-02 01:30:00.123456Z' AS at",
        "DATE'0001-01-01' + 600000 AS day",
        "named_struct('a b', id, 'c', array(map('k', x), NULL)) AS nested",
        "X'00ff' AS bytes",
    )
    columns = {"features": ["back`tick", "with space"], "labels": "équipe, (a)", "id_col": "row.id"}
    result = select(df, 4, **columns)
    assert result.rows.dtypes == df.dtypes
    result.write(tmp_path / "out", run_id="one")
    stored = read(spark, tmp_path / "out").drop("fmmd_run_id", "fmmd_rank", "fmmd_nearest_distance")
    assert stored.dtypes == df.dtypes
    assert len(set(map(repr, stored.collect())) & set(map(repr, df.collect()))) == 4

    again = select(tmp_path / "out", 2, **columns)
    with pytest.raises(FmmdError, match="is the input"):
        again.write(tmp_path / "out")
    again.write(tmp_path / "second", run_id="two")
    assert sizes(read(spark, tmp_path / "second")) == {"two": 2}


@pytest.mark.oldest
def test_catalog_tables_grow_columns_and_refuse_other_types(spark, people, picks):
    picks.write("default.panel", run_id="a")
    wider = people.withColumn("new one", F.lit("n")).withColumn("id", F.col("id").cast("int"))
    select(wider, 2, XY).write("default.panel", run_id="b")
    with pytest.raises(FmmdError, match="'y' is string in the input and int in the table"):
        select(people.withColumn("y", F.col("y").cast("string")), 2, "x").write("panel", run_id="a")
    found = spark.table("panel").groupBy("fmmd_run_id", "new one").count().collect()
    assert sorted(map(tuple, found)) == [("a", None, 3), ("b", "n", 2)]
    with pytest.raises(FmmdError, match="is the input"):
        select("default.panel", 2, XY).write("panel")


def test_it_refuses_what_is_not_its_own(spark, people, picks, tmp_path):
    people.write.format("delta").save(str(tmp_path / "theirs"))
    people.write.saveAsTable("their_table")
    (tmp_path / "folder").mkdir()
    (tmp_path / "folder" / "notes.txt").write_text("mine")
    before = sorted(tmp_path.rglob("*"))
    for place in (tmp_path / "theirs", tmp_path / "folder", tmp_path / "folder" / "notes.txt", "their_table"):
        with pytest.raises(FmmdError, match="did not make"):
            picks.write(place)
    with pytest.raises(FmmdError, match="Delta table"):
        picks.write(tmp_path / "theirs" / "inside")
    with pytest.raises(FmmdError, match="did not make as a table of runs"):
        picks.write(tmp_path / "new", runs=tmp_path / "theirs")
    with pytest.raises(FmmdError, match="schema of nowhere.t does not exist"):
        picks.write("nowhere.t")
    with pytest.raises(FmmdError, match="run_id must be"):
        picks.write(tmp_path / "new", run_id="")
    assert sorted(tmp_path.rglob("*")) == before


def test_runs_that_race_to_create_the_tables_all_land(spark, picks, tmp_path):
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda run: picks.write(tmp_path / "out", run, tmp_path / "runs"), ["a", "b", "b"]))
    assert sizes(read(spark, tmp_path / "out")) == {"a": 3, "b": 3}
    assert sizes(read(spark, tmp_path / "runs")) == {"a": 1, "b": 1}


def test_a_rerun_mends_a_crash_after_any_commit(spark, picks, tmp_path, monkeypatch):
    out, runs, save = tmp_path / "out", tmp_path / "runs", destination.Destination._save

    def save_then_die(*arguments):
        save(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(destination.Destination, "_save", save_then_die)
        for expected in ({}, {"r": 3}):
            with pytest.raises(KeyboardInterrupt):
                picks.write(out, "r", runs)
            assert sizes(read(spark, out)) == expected
            assert not runs.exists()
    picks.write(out, "r", runs)
    assert (sizes(read(spark, out)), sizes(read(spark, runs))) == ({"r": 3}, {"r": 1})


def test_a_delta_source_is_read_at_one_version(people, tmp_path, monkeypatch):
    path, run = str(tmp_path / "in"), table.FrameTable.run
    people.write.format("delta").save(path)

    def overwrite_then_run(*arguments):
        people.withColumn("x", -F.col("x") - 1).write.format("delta").mode("overwrite").save(path)
        return run(*arguments)

    monkeypatch.setattr(table.FrameTable, "run", overwrite_then_run)
    result = select(path, 3, XY)
    assert (result.to_dict()["source_version"], commits(tmp_path / "in")) == (0, 2)
    assert set(result.rows.collect()) <= set(people.collect())


def test_a_rerun_enters_a_managed_table_that_a_crash_left_out_of_the_catalog(spark, picks, monkeypatch):
    folder = spark.catalog.getDatabase("default").locationUri + "/orphan"

    def commit_then_die(destination, writer):
        writer.format("delta").save(folder)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(destination.Destination, "_save", commit_then_die)
        picks.write("Orphan", "r")
    with pytest.raises(FmmdError, match="the Delta table in .*orphan that fmmd-spark did not make as a table of runs"):
        picks.write("elsewhere", "r", runs="orphan")
    picks.write("Orphan", "r")
    assert sizes(spark.table("orphan")) == {"r": 3}
    assert spark.catalog.getTable("orphan").tableType == "MANAGED"


@pytest.mark.oldest
def test_a_run_id_that_is_too_long_for_a_folder_once_escaped(spark, picks, tmp_path):
    run_id = "a/" * 100
    if spark.version < "4":
        with pytest.raises(FmmdError, match="too long for a folder's name"):
            picks.write(tmp_path, run_id)
    else:
        picks.write(tmp_path, run_id)
        assert sizes(read(spark, tmp_path)) == {run_id: 3}
    assert [destination._overflows("/" * count) for count in (81, 82)] == [False, True]


@pytest.mark.connect
def test_rows_not_picked_before_go_to_the_same_table_even_once_their_view_is_gone(spark, people, picks, tmp_path):
    out = tmp_path / "out"
    picks.write(out, "a")
    people.createOrReplaceTempView("gone")
    result = select(spark.table("gone").join(read(spark, out), "id", "left_anti"), 3, XY)
    spark.catalog.dropTempView("gone")
    result.write(out, "b")
    assert read(spark, out).select("id").distinct().count() == 6
    assert result.assign(people).count() == 40
    with pytest.raises(FmmdError, match="is the input"):
        select(read(spark, out), 2, XY).write(out, "a")


@pytest.mark.connect
@pytest.mark.oldest
def test_a_write_from_another_thread_keeps_the_other_runs_of_a_catalog_table(spark, picks):
    picks.write("threaded", "a")
    with ThreadPoolExecutor(1) as pool:
        pool.submit(picks.write, "threaded", "b").result()
    assert sizes(spark.table("threaded")) == {"a": 3, "b": 3}
