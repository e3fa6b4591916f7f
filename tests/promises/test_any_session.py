"""The same answers, whatever the session's settings and the workers' time zone; and the same refusals."""

from datetime import datetime

import pandas as pd
import pytest
from pyspark.sql import functions as F

from fmmd_spark import FmmdError, Quotas
from tests.promises.entry_points import Job


def table(spark, *columns, rows=12):
    return spark.range(rows, numPartitions=2).selectExpr("id", "'one' AS g", *columns)


def test_a_quota_for_a_label_that_no_row_has_is_refused(spark, entry):
    source = table(spark, "IF(id < 6, 'red', 'blue') AS colour")
    with pytest.raises(FmmdError, match="the label 'Red', which no row has. Did you mean 'red'"):
        entry.picks(source, k=2, features="id", labels="colour", quotas=Quotas.explicit({"Red": (0, 0)}))


@pytest.mark.cluster
def test_a_timestamp_label_is_named_in_the_drivers_time(spark, entry):
    source = table(spark, "timestamp_seconds(1782000000 + 9 * 3600 * (id % 3)) AS at")
    barred = datetime.fromtimestamp(1782000000 + 9 * 3600)
    rows, _ = entry.picks(source, k=8, features="id", labels="at", quotas=Quotas.explicit({barred: (0, 0)}))
    assert sorted(row.id for row in rows) == [own for own in range(12) if own % 3 != 1]


def test_dates_in_text_keep_their_zone_where_timestamps_have_none(entry, setting, tmp_path):
    setting("spark.sql.timestampType", "TIMESTAMP_NTZ")
    (tmp_path / "in.csv").write_text("g,at\na,2026-01-01T00:00:00+12:00\na,2026-01-01\na,3 Jan 2026\n")
    assert entry.facts(str(tmp_path / "in.csv"), k=2, features="at")[entry.least_distance] == 2.5


def test_a_filled_constant_counts_for_nothing(spark, entry):
    source = table(spark, "IF(id < 3, id, 1) AS x", "IF(id < 3, 0.1D, NULL) AS y", rows=4)
    facts = entry.facts(source, k=3, features=["x", "y"], scale="minmax", on_invalid="fill")
    assert facts[entry.least_distance] == 0.5


@pytest.mark.connect
@pytest.mark.oldest
def test_an_invalid_row_is_named_in_an_error_of_ours(spark, entry):
    with pytest.raises(FmmdError, match="Feature 'x' is null.* in 1 of 12 rows.* where 'id' is 7"):
        entry.facts(table(spark, "nullif(id, 7) AS x"), k=2, features="x", id_col="id")


def test_a_file_with_hundreds_of_columns(function, tmp_path):
    lines = [["g", *(f"x{i}" for i in range(600))], *(["a", *[str(row)] * 600] for row in range(5))]
    (tmp_path / "in.csv").write_text("\n".join(map(",".join, lines)))
    rows, _ = function.picks(tmp_path / "in.csv", k=2, features="x*")
    assert sorted(row[:601] for row in rows) == [("a", *[0] * 600), ("a", *[4] * 600)]


def test_a_python_udf_over_parquet_does_not_hang(spark, function, setting, tmp_path):
    if spark.version == "4.2.0":
        setting("spark.sql.execution.arrow.pythonUDF.columnarInput.enabled", "true")
    table(spark, rows=5000).write.parquet(str(tmp_path / "in"))
    doubled = F.udf(lambda value: 2 * value, "long", useArrow=True)
    source = spark.read.parquet(str(tmp_path / "in")).withColumn("x", doubled("id"))
    assert [row.x - 2 * row.id for row in function.picks(source, k=2, features="x")[0]] == [0, 0]


def test_a_job_avoids_its_own_output_whatever_the_columns_are_called(spark, job, tmp_path):
    source, out = table(spark, "'a file' AS _metadata", rows=9), str(tmp_path / "out")
    for run_id in "12":
        job(source, k=2, features="id", output=out, avoid=out, run_id=run_id)
    stored = spark.read.format("delta").load(out).collect()
    assert len({row.id for row in stored}) == len(stored) == 4
    assert {row.fmmd_run_id for row in stored} == {"1", "2"}


def test_with_no_quotas_every_label_column_keeps_its_shares(spark, function):
    source = table(spark, "IF(id DIV 20 < 11, 'M', 'F') AS sex", "id % 20 AS region", rows=400)
    rows, _ = function.picks(source, k=20, features="id", labels=["sex", "region"], effort="fast")
    assert len(rows) == 20 and 8 <= sum(row.sex == "M" for row in rows) <= 13


def test_names_and_values_that_look_like_variables_stay_text(spark, entry, tmp_path):
    odd, out = "${spark.app.name}", str(tmp_path / "out")
    columns = {f"x {odd}": F.col("id") * 2, f"label {odd}": F.lit(odd), f"id {odd}": F.col("id"), "note": F.lit(odd)}
    source = table(spark).withColumns(columns | {"s": F.struct((-F.col("id")).alias(odd))})
    options = {"k": 2, "features": [f"x {odd}", f"s.{odd}"], "labels": f"label {odd}", "id_col": f"id {odd}"}
    options |= {"where": f"note = '{odd}' AND id < 4"}
    if isinstance(entry, Job):
        frame = pd.DataFrame([row.asDict(recursive=True) for row in source.collect()])
        frame.to_parquet(tmp_path / "in.parquet")  # Spark's own writer would expand the names
        entry(str(tmp_path / "in.parquet"), output=out, avoid=out, run_id=odd, **options)
    else:
        entry(source, **options).write(out, odd)
    stored = spark.read.format("delta").load(out).collect()
    assert sorted(row[:7] for row in stored) == sorted(source.where("id IN (0, 3)").collect())
    assert {row.fmmd_run_id for row in stored} == {odd}


@pytest.mark.oldest
def test_a_filter_on_hundreds_of_carried_columns_does_not_swamp_the_planner(spark, function):
    source = table(spark, *(f"int(nullif(id * {i}, 7)) AS c{i}" for i in range(200))).dropna()
    rows, _ = function.picks(source, k=2, features="id", where="id > 3", avoid=source.where("id = 0"))
    assert len(rows) == 2 and all(row.c199 == 199 * row.id for row in rows)


def test_a_result_shows_as_html_in_which_a_label_stays_text(spark, function):
    html = function(table(spark, "'<b>' AS `<i>`"), k=2, features="id", labels="<i>")._repr_html_()
    assert ">2 of 12 rows" in html and "<b>" not in html


@pytest.mark.oldest
def test_an_empty_result_has_every_column(spark, function):
    source = table(spark, "timestamp_seconds(id) AS at", "array(timestamp_seconds(id)) AS times")
    rows = function(source, k=2, features="id", where="id < 0", on_empty="allow").rows
    assert rows.dtypes[:4] == source.dtypes and rows.collect() == []
