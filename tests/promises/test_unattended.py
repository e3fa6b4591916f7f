"""What lets a job be left alone: ids that are never picked again, a requirement, and quotas that are kept elsewhere."""

import pandas as pd
import pytest

from fmmd_spark import FmmdError, FmmdWarning, Quotas


def week(spark, last):
    return spark.createDataFrame([(1, "a", 0), (2, "a", 4), (3, "a", 6), (4, "a", last)], "id int, g string, x int")


def ids(rows):
    return sorted(row.id for row in rows)


def test_exclude_goes_by_id_where_avoid_lets_one_through(spark, function, tmp_path):
    if function.name == "thin":
        pytest.skip("it takes no exclude")
    options, before = {"k": 2, "features": "x", "id_col": "id"}, week(spark, 10).where("id IN (1, 4)")
    rows, facts = function.picks(week(spark, 20), exclude=["001", 4, 99], scale="minmax", **options)
    assert ids(rows) == [2, 3] and facts["diversity"] == facts["upper_bound"] == pytest.approx(0.1)
    options |= {"scratch": str(tmp_path / "scratch")} if function.takes_scratch else {}
    with pytest.warns(FmmdWarning, match="the id of a row in avoid, such as 4.*give those rows as exclude"):
        function.picks(week(spark, 20), avoid=before, **options)
    with pytest.raises(FmmdError, match="keep and exclude both hold 4"):
        function(week(spark, 20), exclude=before, keep=[2, 4], **options)


def test_a_run_that_fails_its_requirement_changes_no_table(spark, function, tmp_path):
    out, runs = str(tmp_path / "out"), str(tmp_path / "runs")
    function(week(spark, 10), k=2, features="x").write(out, "r", runs, require="diversity = 10 AND k = 2")
    before = sorted(tmp_path.glob("[or]*/**/*"))
    poor = function(week(spark, 7), k=2, features="x")
    for require, message in [
        ("diversity >= 8", "It has k = 2, diversity = 7.0"),
        ("mean_score > 0", "mean_score = null"),
    ]:
        with pytest.raises(FmmdError, match=message):
            poor.write(out, "r", runs, require=require)
    assert sorted(tmp_path.glob("[or]*/**/*")) == before


@pytest.mark.filterwarnings("ignore:Quota repaired")
def test_a_table_of_quotas_may_name_a_label_that_has_no_rows(spark, function):
    source = week(spark, 20).selectExpr("*", "IF(id < 3, 'east', 'north') AS region")
    table = pd.DataFrame(
        {"owner": "x", "upper": [None, 0, 2], "Region": ["east", "north", "west"], "lower": [1, None, 0]}
    )
    result = function(source, k=2, features="x", labels="region", quotas=Quotas.explicit(table))
    assert ids(result.rows.collect()) == [1, 2] and "'west': no picks, as no row has the label" in result.summary()


def test_what_an_earlier_run_has_added_is_not_stored_as_this_runs(spark, function, tmp_path):
    old = ["'old' AS fmmd_run_id", "77 AS FMMD_RANK", "77 AS fmmd_weight", "77 AS fmmd_duplicate_of"]
    source = week(spark, 10).selectExpr("*", *old)
    result = function(source, k=2, features="x")
    result.write(tmp_path / "out", "new")
    for rows in (result.ranked, spark.read.format("delta").load(str(tmp_path / "out"))):
        assert not {"old", 77} & {value for row in rows.collect() for value in row}
    role = "by" if function.name == "select_each" else "labels"
    with pytest.raises(FmmdError, match=f"{role} names the column 'fmmd_run_id'.*Rename the column"):
        function(source, k=2, features="x", **{role: "fmmd_run_id"}).write(tmp_path / "other")
    assert not (tmp_path / "other").exists()


@pytest.mark.parametrize("key", ["avoid", "exclude"])
def test_a_corrected_week_repeats_no_later_pick_and_a_retry_still_says_what_to_redo(spark, job, key, tmp_path):
    if (job.call, key) == ("thin", "exclude"):
        pytest.skip("it takes no exclude")
    out = str(tmp_path / "out")

    def run(week, *places):
        source = spark.createDataFrame([(x, "a", x) for x in places], "id int, g string, x int")
        return job(source, min_distance=2, features="x", id_col="id", output=out, run_id=week, **{key: out})["warnings"]

    run("1", 0, 10), run("2", 0, 20)
    first, retried = run("1", 5, 20), run("1", 5, 20)
    assert ids(spark.read.format("delta").load(out).collect()) == [5, 20]
    assert first == retried and "The later runs '2' avoided or excluded the old picks" in first[0]
