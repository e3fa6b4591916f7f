"""Every entry point reads an input rightly, or refuses it."""

import numpy as np
import pandas as pd
import pytest
from pyspark.ml.linalg import Vectors

from fmmd_spark import FmmdError, Quotas, select, select_each, solve
from tests.oracles import distances
from tests.promises.entry_points import JOBS


def table(spark, *columns, rows=12):
    return spark.range(rows, numPartitions=2).selectExpr("id", "'one' AS g", *columns)


@pytest.mark.oldest
def test_rows_exactly_the_distance_apart_in_time_all_stay(spark, entry):
    source = table(spark, "timestamp_millis(1709632800100 + 20 * id) AS t", rows=200)
    assert entry.facts(source, features="t", min_distance="20ms")["k"] == 200


def test_a_distance_of_0_leaves_out_only_copies(spark, function):
    rows, _ = function.picks(table(spark, "1 + id % 5 * 1e-15 AS x"), features="x", min_distance=0)
    assert sorted(row.id % 5 for row in rows) == [0, 1, 2, 3, 4]


@pytest.mark.oldest
def test_the_tags_of_a_row_of_0s_and_1s_are_the_positions_that_are_set(spark, function):
    source = table(spark, "array(int(id < 5), int(id >= 5), int(id = 1)) AS classes")
    quotas = None if function.name == "thin" else Quotas.each(1, None)
    rows, facts = function.picks(source, features="id", labels="classes", min_distance=6, quotas=quotas)
    if function.name != "thin":
        assert np.sum([row.classes for row in rows], axis=0).tolist() == [1, 1, 1]
    if function.name != "select_each":
        assert {entry["label"]: entry["rows"] for entry in facts["labels"]} == {0: 5, 1: 7, 2: 1}


def test_a_later_label_that_is_no_such_row_is_refused(spark, function):
    source = table(spark, "array(0, IF(id < 299, 1, 2)) AS classes", rows=300)
    with pytest.raises(FmmdError, match=r"rows of 2 0s and 1s.* another is \[0, 2\]"):
        function(source, k=2, features="id", labels="classes")


def test_a_named_index_comes_back_and_an_unnamed_one_does_not(function, tmp_path):
    frame = pd.DataFrame({"x": [0, 1, 9], "g": "one"}, pd.Index([50, 900, 7], name="person"))
    rows, _ = function.picks(frame, k=2, features="*", labels="g")
    assert sorted((row.person, row.x) for row in rows) == [(7, 9), (50, 0)]
    frame.rename_axis(None).to_parquet(tmp_path / "in.parquet")
    assert function(tmp_path / "in.parquet", k=2, features="x").rows.drop("fmmd_rank").columns == ["x", "g"]


@pytest.mark.parametrize("entry_point", ["solve", "job"])
def test_margins_from_one_table(spark, tmp_path, entry_point):
    people = pd.DataFrame({"x": range(12), "sex": ["f", "m"] * 6, "age": np.arange(12) // 4})
    rows = [("sex", "f", 3, 3), ("sex", "m", 1, 1), ("age", 0, 2, None), ("age", 1, None, 0)]
    margins = pd.DataFrame(rows, columns=["column", "value", "lower", "upper"])
    if entry_point == "solve":
        facts = solve(people, ["sex", "age"], 4, quotas=Quotas.margins(margins)).to_dict()
    else:
        margins.to_csv(tmp_path / "margins.csv", index=False)
        options = {"k": 4, "features": "x", "labels": ["sex", "age"], "quotas": str(tmp_path / "margins.csv")}
        facts = JOBS[0].at(spark, tmp_path, True)(spark.createDataFrame(people), **options)
    counts = {entry["label"]: entry["count"] for entry in facts["labels"]}
    assert (counts["f"], counts["m"], counts[1]) == (3, 1, 0) and counts[0] >= 2


@pytest.mark.oldest
@pytest.mark.parametrize("metric", ["cosine", "euclidean", "manhattan"])
def test_ml_vectors_too_wide_to_be_dense_stay_sparse(spark, function, metric):
    width, values = 2**30, np.array([[1.0, 0, 0], [1, 0.1, 0], [0, 3, 1]])
    vectors = [Vectors.sparse(width, [0, 7, width - 1], row) for row in values] + [None, Vectors.dense([9, 9])]
    source = spark.createDataFrame([(i, "one", vector) for i, vector in enumerate(vectors)], ["id", "g", "v"])
    options = {"k": 2, "features": "v", "metric": metric, "on_invalid": "drop", "avoid": source.where("id = 1")}
    rows, facts = function.picks(source, **options)
    assert {row.id: row.v for row in rows} == {0: vectors[0], 2: vectors[2]} and facts["dropped_rows"] == 2
    assert facts[function.least_distance] == pytest.approx(distances(values, metric)[0, 1])


def test_sparse_ml_vectors_are_made_dense_to_be_scaled_unless_they_are_too_wide(spark):
    def vectors(width):
        return spark.createDataFrame([(Vectors.sparse(width, {0: size}),) for size in (1.0, 5.0)], ["v"])

    assert select(vectors(300), 2, "v", scale="minmax").diversity == 1
    with pytest.raises(FmmdError, match="would make the sparse matrix dense"):
        select(vectors(2**18), 2, "v", scale="minmax")


@pytest.mark.connect
def test_a_row_of_totals_is_refused(entry, tmp_path):
    (tmp_path / "in.csv").write_text("name,g,x\na,one,1\nb,one,2\nc,one,3\nTotal,,6\n")
    with pytest.raises(FmmdError, match="Line 5 of in.csv is a row of totals"):
        entry(str(tmp_path / "in.csv"), k=2, features="x")


def test_labels_that_are_spelt_in_several_ways_stop_a_csv_file_until_it_is_said_what_they_are(function, tmp_path):
    (path := tmp_path / "in.csv").write_text("g,land,x\na,Germany,0\na,germany,1\na,Germany,2\na,Peru,9\na,,5\n")
    options = {"k": 4, "features": "x", "labels": "land", "quotas": Quotas.each(1, None)}
    with pytest.raises(FmmdError, match="'land' differ.*'Germany', 'germany'.*--spellings join"):
        function(path, **options)
    for spellings, wanted in (("keep", {"germany"}), ("join", set())):
        rows, _ = function.picks(path, spellings=spellings, **options)
        assert {row.land for row in rows} == {"Germany", "Peru", None} | wanted


def test_joined_groups_avoid_rows_in_any_spelling(spark):
    source = spark.createDataFrame([("North", 0), ("north", 9), ("North", 4)], ["g", "x"])
    avoid = spark.createDataFrame([("NORTH", 8)], ["g", "x"])
    result = select_each(source, "g", features="x", min_distance=2, avoid=avoid, spellings="join")
    assert sorted(row[:2] for row in result.rows.collect()) == [("North", 0), ("North", 4)]
