"""Features as a DataFrame holds them give what the same numbers give in memory."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

from fmmd_spark import FmmdError, Quotas, select, select_each, solve


def test_longitude_may_come_first_if_its_name_says_so(spark):
    places = spark.range(100, 102, numPartitions=1).selectExpr("id AS lon", "60 AS lat", "array(id, 60) AS lng_lat")
    result = select(places, 1, ["lon", "lat"], metric="haversine", avoid=places.where("lon = 100"))
    assert result.diversity == pytest.approx(55.6, abs=0.01) and result.rows.first()[:2] == (101, 60)
    assert [row.fmmd_pick_distance for row in result.assign(places).collect()] == [result.diversity, 0]
    assert select(places, 2, "lng_lat", metric="haversine").diversity == result.diversity


@pytest.mark.oldest
@pytest.mark.filterwarnings("ignore:The lists are of one length")
def test_arrays_of_integers_may_be_bits_or_counts(spark):
    rows = [([1, 1, 0, 0], [2, 1, 0, 0]), ([0, 0, 1, 1], [3, 1, 0, 0]), (None, None)]
    frame, options = (
        spark.createDataFrame(rows, "bits array<int>, counts array<long>").coalesce(1),
        {"on_invalid": "drop"},
    )
    assert select(frame, 2, "bits", metric="jaccard", **options).diversity == 1
    counted = select(frame, 1, "counts", metric="jaccard", avoid=frame.where("counts[0] = 2"), **options)
    assert counted.diversity == 0.25 and "read as counts" in counted.summary()
    assert select(frame, 2, "counts", metric="jaccard", lists="members", **options).diversity == 0.5


def test_filled_rows_keep_their_nulls_and_each_group_has_its_own_means(spark):
    survey = pd.DataFrame(
        {
            "wave": [1] * 4 + [2] * 4,
            "a": pd.array([0, None, 4, 11, 100, None, 200, 900], "Int64"),
            "b": pd.array([None, 1, 2, 7, None, None, None, None], "Int64"),
        }
    )
    filled = survey[["a", "b"]].astype(float).pipe(lambda frame: frame.fillna(frame.mean()))
    result = select(survey, 8, ["a", "b"], on_invalid="fill", scale="whiten")
    assert result.diversity == pytest.approx(solve(filled, k=8, scale="whiten").diversity)
    assert sorted(map(tuple, result.rows.collect()), key=str) == sorted(
        (tuple(None if cell is pd.NA else cell for cell in row) for row in survey.to_numpy(object).tolist()), key=str
    )
    groups = select_each(survey, "wave", None, ["a", "b"], quotas=Quotas.each(0, 9), on_invalid="fill").groups
    first, second = sorted(groups.collect())
    assert (first.k, first.note, second.diversity) == (4, None, 100) and "feature 'b'" in second.note
    assert first.diversity == pytest.approx(np.sqrt(2))


def test_a_text_file_s_gaps_are_filled_and_stored_as_nulls(spark, tmp_path):
    (tmp_path / "t.csv").write_text("x,job\n0,a\nNA,b\n,b\n10,\n")
    result = select(tmp_path / "t.csv", 3, "*", metric="gower", on_invalid="fill")
    assert result.diversity == 0.25 and set(result.rows.collect()) == {(0, "a"), (None, "b"), (10, None)}


def test_codes_are_the_same_category_in_any_type(spark):
    codes = spark.range(1, 4, numPartitions=1).selectExpr("id * 1000D AS zip")
    result = select(codes, 1, "zip", metric="gower", categories="zip", avoid=pd.DataFrame({"zip": ["1000", "3000"]}))
    assert (result.diversity, result.rows.first().zip) == (1, 2000)
    assert solve([[1000, 0], [2000, 1]], k=2, metric="gower", categories=0, avoid=[[1001.0, 0]]).diversity == 0.5


def test_an_empty_table_gives_empty_rows_if_that_is_allowed(spark, people):
    with pytest.raises(FmmdError, match="on_empty"):
        select(people.limit(0), 0.5, "x")
    result = select(people.where("id < 0"), 2, "x", id_col="id", on_empty="allow")
    assert (result.rows.dtypes, result.rows.count(), result.to_dict()["ids"]) == (people.dtypes, 0, [])
    assert {row.fmmd_pick for row in result.assign(people).collect()} == {None}


def test_thousands_of_columns_of_text(spark, tmp_path):
    values = np.random.default_rng(0).random((20, 2_151)).round(4)
    frame = pd.DataFrame(values, columns=[f"nm {i}" for i in range(2_151)]).assign(id=range(20))
    frame.to_csv(tmp_path / "t.csv", sep=";", decimal=",", index=False)
    result = select(tmp_path / "t.csv", 3, "nm *", id_col="id")
    assert result.diversity == pytest.approx(pdist(values[list(map(int, result.to_dict()["ids"]))]).min())
    assert result.to_dict()["optimal"] and result.diversity == pytest.approx(solve(values, k=3).diversity)
