"""A job whose --avoid is its --output."""

import functools
import json
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from fmmd_spark import FmmdError, select
from fmmd_spark.api.table_results import TableResult
from fmmd_spark.io.delta.history import _Commit, _still_outdated, with_unstamped
from fmmd_spark.io.locations import Location
from fmmd_spark.job import config, own_output, run
from fmmd_spark.spark.local_rows import LocalRows


@pytest.fixture
def job(people, tmp_path):
    people.selectExpr("*", "'hides the file metadata' AS _metadata").write.parquet(str(tmp_path / "in"))

    def run_job(run_id, output=str(tmp_path / "out"), **more):
        flags = {"input": str(tmp_path / "in"), "k": 3, "features": "x,y", "id_col": "id", "run_id": run_id}
        return run.run_job(*config.load(None, flags | {"output": output, "avoid": output} | more))[0].to_dict()

    return run_job


def stored(spark, place):
    rows = Location.of(place).delta(spark).orderBy("fmmd_rank").collect()
    return {
        run_id: [row.id for row in rows if row.fmmd_run_id == run_id] for run_id in {row.fmmd_run_id for row in rows}
    }


@pytest.mark.parametrize("is_table", [False, True])
def test_a_table_of_whole_weights_takes_fractions_and_then_whole_ones_again(spark, people, job, tmp_path, is_table):
    output = f"weights_{uuid.uuid4().hex}" if is_table else str(tmp_path / "out")
    people.selectExpr("*", "id / 8 AS `its share`").write.parquet(str(tmp_path / "in"), mode="overwrite")
    facts = {"1": job("1", output, objective="coverage")}
    spark.sql(f"ALTER TABLE {Location.of(output).sql} SET TBLPROPERTIES ('team' = 'theirs')")
    facts["2"] = job("2", output, objective="coverage", row_weight="its share")
    facts["3"] = job("3", output, objective="coverage")

    rows = Location.of(output).delta(spark).orderBy("fmmd_rank").collect()
    for run_id, own in facts.items():
        found = [(row.id, row.fmmd_weight) for row in rows if row.fmmd_run_id == run_id]
        assert found == list(zip(own["ids"], own["weights"], strict=True)) and not own["warnings"]
    assert sum(facts["2"]["weights"]) == 97.5
    assert spark.sql(f"DESCRIBE DETAIL {Location.of(output).sql}").first().properties["team"] == "theirs"


def test_a_rerun_avoids_only_the_runs_before_it_and_warns_if_it_changes(spark, people, job, tmp_path):
    # The first has no time of its own, as in a table of an earlier release. The ids are not in the runs' order.
    select(tmp_path / "in", 3, ["x", "y"], id_col="id").write(tmp_path / "out", "m")
    job("z"), job("apart", avoid=""), job("a")
    first = stored(spark, tmp_path / "out")
    assert len({row for run_id in "mza" for row in first[run_id]}) == 9
    assert [job(run_id)["warnings"] for run_id in "mzm"] == [[]] * 3
    assert stored(spark, tmp_path / "out") == first

    changed = job("m", where=f"id != {first['m'][0]}", runs_output=str(tmp_path / "runs"))
    (warning,) = changed["warnings"]
    assert "The later runs 'z', 'a' avoided or excluded the old picks" in warning
    (row,) = spark.read.format("delta").load(str(tmp_path / "runs")).collect()
    assert (row.warnings, json.loads(row.parameters)["avoid"]) == ([warning], 9)


def test_any_spelling_of_the_output_is_the_output(spark, job, tmp_path):
    first = job("r", "t6", avoid="default.T6")["ids"]
    folder = Location.of("t6").folder(spark)
    for spelling in ("spark_catalog.default.t6", folder):
        assert job("r", "t6", avoid=spelling)["ids"] == first
    assert job("r", avoid=f"file://{tmp_path}/x/../out/")["ids"] == job("r", avoid=f"file:{tmp_path}/out")["ids"]


@pytest.mark.parametrize("key", ["avoid", "exclude"])
def test_a_run_that_is_overtaken_selects_again_and_in_the_end_fails(spark, job, tmp_path, monkeypatch, key):
    job = functools.partial(job, **{"avoid": "", key: str(tmp_path / "out")})
    store, rivals = TableResult._store, ["a"]

    def after_a_rival(*given):
        if rivals and given[1].run_id == "late":
            job(rivals.pop())
        return store(*given)

    monkeypatch.setattr(TableResult, "_store", after_a_rival)
    assert "So it selected again" in job("late")["warnings"][0]
    picks = stored(spark, tmp_path / "out")
    assert len({*picks["a"], *picks["late"]}) == 6

    monkeypatch.setattr(own_output, "_ATTEMPTS", 1)
    rivals.append("b")
    with pytest.raises(FmmdError, match="could repeat theirs. Nothing was written"):
        job("late", k=2)
    assert stored(spark, tmp_path / "out")["late"] == picks["late"]


@pytest.mark.parametrize("catalog", [False, True], ids=["a new path", "a table with a run"])
def test_a_run_that_lands_during_the_write_of_another_is_noticed(spark, job, tmp_path, monkeypatch, catalog):
    output = "raced" if catalog else str(tmp_path / "out")
    if catalog:
        job("first", output)
    waiting, go, frame, main = tmp_path / "waiting", tmp_path / "go", LocalRows.frame, threading.current_thread()

    def stall(batches):
        waiting.touch()
        while not go.exists():
            time.sleep(0.05)
        yield from batches

    def stalled(local):
        rows = frame(local)
        return rows if threading.current_thread() is main else rows.mapInArrow(stall, rows.schema)

    monkeypatch.setattr(LocalRows, "frame", stalled)
    with ThreadPoolExecutor(1) as pool:
        try:
            slow = pool.submit(job, "slow", output)
            while not (waiting.exists() or slow.done()):
                time.sleep(0.05)
            quick = job("quick", output)
        finally:
            go.touch()
    assert not set(quick["ids"]) & set(slow.result()["ids"])
    assert stored(spark, output)["slow"] == slow.result()["ids"]


@pytest.mark.parametrize("output", ["out", "compacted"])
def test_the_order_of_runs_survives_optimize(spark, job, tmp_path, output):
    output = str(tmp_path / output) if output == "out" else output
    spark.conf.set("spark.sql.files.maxRecordsPerFile", 1)
    try:
        job("it's first", output, avoid=""), job("2", output), job("0", output, avoid="", where="id > 20")
    finally:
        spark.conf.unset("spark.sql.files.maxRecordsPerFile")
    before = stored(spark, output)
    assert spark.sql(f"OPTIMIZE {Location.of(output).sql}").first().metrics.numFilesRemoved == 9
    job("2", output), job("it's first", output)
    assert stored(spark, output) == before


def test_runs_without_a_time_are_placed_by_versions_whatever_the_clocks_say():
    commits = {"a": (1, 900), "b": (2, 900), "c": (3, 5), "d": (4, 900), "e": (5, 900), "f": (6, 7)}
    order = with_unstamped({"old": 100, "b": 200, "e": 300}, ["f", "d", "c", "a", "forgotten"], commits, now=1000)
    assert sorted(order, key=order.get) == ["forgotten", "old", *"abcdef"] and len(set(order.values())) == 8


def test_a_run_is_outdated_until_it_is_written_again():
    commits = [_Commit(run, 0, 0, list(outdated)) for run, outdated in [("a", ""), ("b", ""), ("a", "bc"), ("b", "c")]]
    assert [_still_outdated(commits[:end], "a") for end in (2, 3, 4)] == [[], ["b", "c"], ["c"]]
