from datetime import date

import numpy as np
import pandas as pd
import pytest
from pyspark.ml.feature import VectorAssembler
from pyspark.ml.linalg import Vectors
from pyspark.sql import functions as F
from scipy.spatial.distance import cdist

from fmmd_spark import FmmdError, FmmdWarning, Quotas, select, solve
from fmmd_spark.dataframe import table as frame_table
from tests import expected
from tests.oracles import METRICS, Instance, Ruled, distances, diversity

XY = ["x", "y"]


@pytest.mark.parametrize(("seed", "metric"), list(enumerate(METRICS)))
@pytest.mark.filterwarnings("ignore:The names .* do not say which is the latitude")
def test_against_brute_force_on_any_partitioning(spark, seed, metric):
    case = Instance(seed, metric, keep=seed >= 2)
    rows = [(i, label, point.tolist()) for i, (label, point) in enumerate(zip(case.labels, case.points, strict=True))]
    df = spark.createDataFrame([*rows, (99, case.labels[0], None)], "id long, label int, v array<double>")
    df = df.repartition([1, 20, 2, 3][seed])  # 20 leaves some empty
    result = select(df, features="v", labels="label", id_col="id", on_invalid="drop", **case.options)
    assert result.diversity == pytest.approx(case.check(result.to_dict()["ids"], result))
    assert (result.to_dict()["input_rows"], result.to_dict()["dropped_rows"]) == (14, 1)


@expected.far_picks
@expected.one_wide_feature
def test_a_score_and_outliers_on_a_table_that_is_shrunk_and_merged(spark):
    junk = "IF(id < 300, 9999, rand(1)) AS x"  # all in the first partition, and with the best scores
    df = spark.range(120_000, numPartitions=9).selectExpr("id", "id % 2 AS g", junk, "rand(7) AS y", "-id AS grade")
    options = {"id_col": "id", "quotas": Quotas.equal(), "score": "grade", "effort": "fast"}
    top = select(df, 6, XY, "g", spread=0, **options)
    assert sorted(top.to_dict()["ids"]) == list(range(6)) and top.mean_score == top.score_bound == -2.5
    result = select(df, 6, XY, "g", outliers=0.01, **options)
    picks, facts = result.rows.toPandas(), result.to_dict()
    assert picks.x.max() < 1 and -400 < picks.grade.mean() == pytest.approx(result.mean_score)
    assert facts["outlier_rows"] == pytest.approx(1_200, rel=0.1) and facts["table_score"] == -59_999.5
    assert diversity(distances(picks[XY]), range(6)) >= 0.5 * facts["unscored_diversity"] * (1 - 1e-9)


def test_coverage_weighs_every_row_in_a_second_pass(spark):
    df = spark.range(120_000, numPartitions=2).selectExpr("id", "id % 2 AS g", "rand(1) AS x", "rand(7) AS y")
    avoid, options = pd.DataFrame({"x": [0.5], "y": [0.5]}), {"id_col": "id", "keep": [5], "effort": "fast"}
    result = select(df, 6, XY, "g", objective="coverage", quotas=Quotas.equal(), avoid=avoid, **options)
    table = df.toPandas()[XY]
    between = cdist(table, table.iloc[result.to_dict()["ids"]])
    assert result.weights == np.bincount(between.argmin(axis=1)).tolist() and 5 in result.to_dict()["ids"]
    assert result.coverage == pytest.approx(np.minimum(between.min(axis=1), cdist(table, avoid)[:, 0]).mean())
    assert result.coverage < 0.9 * result.to_dict()["random_coverage"] and result.counts == {0: 3, 1: 3}


@pytest.mark.oldest
def test_weights_and_picks_of_the_own_label_on_a_table_that_is_sampled(spark):
    columns = ["id", "string(id % 2) AS g", "rand(1) AS x", "rand(7) AS y", "IF(id = 77, 1e7, id % 4 - 1) AS w"]
    df, options = spark.range(120_000, numPartitions=3).selectExpr(*columns), {"effort": "fast", "on_invalid": "drop"}
    result = select(df, 6, XY, "g", objective="coverage", row_weight="w", cover="own", id_col="id", keep=[6], **options)
    table, picks = result.assign(df).where("w >= 0").toPandas(), result.ranked.toPandas()
    between = np.where(table.g.to_numpy()[:, None] == picks.g.to_numpy(), cdist(table[XY], picks[XY]), np.inf)
    assert {6, 77} <= set(picks.id) and result.counts == {"0": 1, "1": 5}
    assert table.fmmd_pick.tolist() == (1 + between.argmin(axis=1)).tolist()
    assert picks.fmmd_weight.tolist() == np.bincount(between.argmin(axis=1), table.w).tolist()
    assert result.coverage == pytest.approx(np.average(between.min(axis=1), weights=table.w))
    assert result.to_dict()["dropped_rows"] == 30_000


def test_a_score_must_be_numbers(people):
    with pytest.raises(FmmdError, match="The score 'team' is text"):
        select(people.where("raise_error('read') IS NULL"), 3, XY, score="team")
    with pytest.raises(FmmdError, match="The score is null.* in 1 of 40 rows, for example null where 'id' is 4"):
        select(people.withColumn("s", F.expr("nullif(id, 4)")), 3, XY, id_col="id", score="s")


@pytest.mark.connect
@pytest.mark.oldest
@pytest.mark.cluster
def test_a_table_that_is_shrunk_and_merged(spark):
    df = spark.range(120_000, numPartitions=9).selectExpr("id", "id % 2 AS g", "rand(1) AS x", "100 * rand(7) AS y")
    result = select(df, 3, XY, "g", id_col="id", scale="standard", quotas=Quotas.each(1, 2), keep=["5"])
    table = df.toPandas()
    points = (table[XY] / table[XY].std(ddof=0)).to_numpy()
    picks = [row.id for row in result.rows.collect()]
    assert 5 in picks and result.to_dict()["input_rows"] == 120_000
    assert result.diversity == pytest.approx(diversity(distances(points[picks]), range(3)))
    in_memory = solve(points, table.g, 3, quotas=Quotas.each(1, 2), keep=[5], effort="fast")
    assert result.upper_bound >= in_memory.diversity * (1 - 1e-12)
    assert result.diversity >= 0.98 * in_memory.diversity


def test_a_large_coreset_has_its_guesses_run_as_tasks_with_the_answer_of_a_loop(spark, monkeypatch):
    df = spark.range(27_000, numPartitions=1).selectExpr("id", "id % 900 AS g", "rand(1) AS x", "rand(2) AS y")
    options = {"id_col": "id", "method": "breach", "quotas": Quotas.each(0, 1)}
    waves, in_tasks = [], frame_table.in_tasks
    monkeypatch.setattr(frame_table, "in_tasks", lambda *given: waves.append(len(given[2])) or in_tasks(*given))
    by_tasks = select(df, 30, XY, "g", **options)
    assert max(waves) > 1
    monkeypatch.setattr(frame_table, "in_tasks", lambda _, function, items: list(map(function, items)))
    assert select(df, 30, XY, "g", **options).to_dict()["ids"] == by_tasks.to_dict()["ids"]


@pytest.mark.connect
@pytest.mark.oldest
def test_ml_vectors_dense_sparse_and_null(spark):
    vectors = [Vectors.dense(0, 0, 1), Vectors.sparse(3, {0: 3.0}), Vectors.sparse(3, {1: 4.0}), None]
    result = select(spark.createDataFrame(list(enumerate(vectors)), ["id", "v"]), 2, "v", on_invalid="drop")
    assert result.diversity == 5
    assert sorted(map(tuple, result.rows.collect()), key=lambda row: row[0]) == [(1, vectors[1]), (2, vectors[2])]


def test_tuple_labels_with_nulls_in_either_place(people):
    df = people.selectExpr("*", "IF(id < 20, 1, NULL) AS p", "IF(id < 20, NULL, 1) AS q", "DATE'2026-01-02' AS day")
    quotas = Quotas.explicit({(1, None, date(2026, 1, 2)): (1, 1)})
    result = select(df, 4, XY, ["p", "q", "day"], quotas=quotas, scale="minmax")
    assert result.counts == {(1, None, date(2026, 1, 2)): 1, (None, 1, date(2026, 1, 2)): 3}


def test_repeated_and_null_ids_give_the_right_rows(people):
    df = people.withColumn("id", F.when(F.col("id") % 2 == 0, 7))
    with pytest.warns(FmmdWarning, match="null or repeated"):
        result = select(df, 5, XY, id_col="id")
    rows = result.rows.collect()
    assert set(rows) <= set(df.collect())
    assert diversity(distances([row[2:] for row in rows]), range(5)) == result.diversity


def test_copies_of_one_point_give_k_distinct_rows(spark):
    with pytest.warns(FmmdWarning, match="diversity is 0"):
        result = select(spark.range(500, numPartitions=3).selectExpr("id", "id % 2 AS x"), 5, "x")
    assert len({row.id for row in result.rows.collect()}) == 5
    assert result.diversity == 0


def test_rows_outlive_their_source(spark, people, tmp_path):
    people.write.parquet(str(tmp_path / "in"))
    result = select(tmp_path / "in", 1, XY, "team", id_col="ID")
    (tmp_path / "in").rename(tmp_path / "gone")
    assert [row.id for row in result.rows.collect()] == result.to_dict()["ids"]


@pytest.mark.parametrize(
    ("feature", "message"),
    [
        ("IF(id IN (3, 4), '5f', '1.5')", r"'v' is null, NaN.* in 2 of 40 rows, for example '5f' where 'id' is 3"),
        ("IF(id = 0, array(x), array(x, y))", r"usual length 2 in 1 of 40 rows, for example \[0.0\]"),
        ("array(y, IF(id = 9, NULL, 1))", r"'v'\[1\] is null.* for example null where 'id' is 9"),
        ("map(1, 2)", "'v' is of type map"),
        ("IF(id = 3, '1', team)", "'v' is text, for example 'a' where 'id' is 0.*metric='gower'"),
    ],
)
def test_invalid_features(people, feature, message):
    with pytest.raises(FmmdError, match=message):
        select(people.selectExpr("id", f"{feature} AS v"), 3, "v", id_col="id")


def test_forty_assembled_columns_under_a_filter_on_all_of_them(spark):
    """A filter of ours above renamed columns would make Spark infer 2^40 constraints."""
    names = [f"f{i}" for i in range(40)]
    rows = [(i, *[i if i < 19 else None] * 40) for i in range(20)]
    df = spark.createDataFrame(rows, ["id", *names]).dropna()
    df = VectorAssembler(inputCols=names, outputCol="v").transform(df)
    assert sorted(select(df, 2, "v", id_col="id", keep=[0]).to_dict()["ids"]) == [0, 18]


@pytest.mark.connect
@pytest.mark.oldest
def test_columns_that_differ_only_in_case_or_have_our_names(spark):
    df = spark.range(9).selectExpr("id AS key", "-id AS x", "id % 2 AS count", "'-' AS place")
    for table in (df, df.selectExpr("*", "0 AS X")):
        rows = select(table, 2, "x", "count", id_col="key", quotas=Quotas.each(0, 2)).rows
        assert (rows.columns, sorted(row[1] for row in rows.collect())) == (table.columns, [-8, 0])


def test_the_commonest_length_is_kept_when_the_first_rows_differ(spark):
    df = spark.range(2_500).selectExpr("IF(id < 1200, array(id), array(id, 1L)) AS v")
    result = select(df, 2, "v", on_invalid="drop", effort="fast")
    assert (result.to_dict()["dropped_rows"], result.diversity) == (1_200, 1_299)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"id_col": "id,team"}, "id_col has several columns in one name"),
        ({"features": ["x", "z"], "labels": "teem"}, "(?s)2 problems.*'z'.*Did you mean 'team'.*columns are 'id'"),
        ({"k": 41}, "only 40 usable rows"),
        ({"quotas": Quotas.each(2, 2)}, "add up to 4, more than k=3"),
        ({"keep": [1]}, "needs id_col"),
        ({"keep": [1, 400, "o'k"], "id_col": "id"}, 'keep holds 400, "o\'k", which no row has'),
        ({"keep": ["a"], "id_col": "team"}, "several rows"),
        ({"df": np.zeros((3, 2))}, "use solve"),
    ],
)
def test_mistakes_name_their_cause(people, arguments, message):
    with pytest.raises(FmmdError, match=message):
        select(**{"df": people, "k": 3, "features": XY, "labels": "team"} | arguments)


def test_an_empty_table_and_an_id_as_the_label(spark, people):
    with pytest.raises(FmmdError, match="no usable rows"):
        select(people.limit(0), 1, XY, "team")
    with pytest.raises(FmmdError, match="more than 50,000 distinct labels"):
        select(spark.range(50_001), 5, "id", "id")


@pytest.mark.only_on("local", "cluster")  # Connect shows no plan, so a pass of its own might be costly
def test_quotas_that_cannot_be_met_are_refused_before_a_feature_is_read(people):
    df = people.selectExpr("team", "team = 'a' AS flag", "CAST(raise_error('read') AS DOUBLE) AS x")
    rules = {"team": Quotas.explicit({"a": (3, 3)}), "FLAG": Quotas.explicit({True: (0, 2)})}
    with pytest.raises(FmmdError, match=r"together: team = 'a' \(3 to 3\), flag = True \(0 to 2\)"):
        select(df, 4, "x", ["team", "flag"], quotas=Quotas.margins(rules))


@pytest.mark.parametrize("kind", ["margins", "tags"])
def test_overlapping_quotas_against_brute_force(spark, kind):
    case = Ruled(1, "gower" if kind == "margins" else "jaccard", kind, avoid=2)
    options = dict(case.options)
    if kind == "margins":
        features = [f"f{i}" for i in range(len(case.points[0]))]
        rows = [(i, *label, *point) for i, (label, point) in enumerate(zip(case.labels, case.points, strict=True))]
        df, labels = spark.createDataFrame(rows, ["id", "a", "b", *features]), ["a", "b"]
        options["avoid"] = pd.DataFrame(options["avoid"], columns=features)
    else:
        features, labels = "words", "tags"
        rows = [
            (i, list(tags), [f"w{x}" for x in own])
            for i, (tags, own) in enumerate(zip(case.labels, case.points, strict=True))
        ]
        df = spark.createDataFrame(rows, "id long, tags array<string>, words array<string>")
        options["avoid"] = spark.createDataFrame(
            [([f"w{x}" for x in own],) for own in options["avoid"]], "words array<string>"
        )
    result = select(df.repartition(3), features=features, labels=labels, id_col="id", **options)
    case.check(result.to_dict()["ids"], result)
    assert result.upper_bound == result.diversity


@pytest.mark.oldest
def test_struct_fields_dates_and_two_spellings_of_a_label(spark):
    df = spark.range(31, numPartitions=2).selectExpr(
        "named_struct('id', id, 'city', IF(id % 2 = 0, 'Z\u00fcrich', 'Zu\u0308rich')) AS who",
        "named_struct('day', date_add(DATE'2026-01-01', CAST(id AS INT))) AS at",
    )
    result = select(df, 3, "at.day", "who.city", id_col="who.id")
    assert (result.diversity, sorted(result.to_dict()["ids"]), result.counts) == (15, [0, 15, 30], {"Z\u00fcrich": 3})
    assert set(result.rows.collect()) <= set(df.collect())
    times = df.selectExpr("CAST(at.day AS TIMESTAMP_NTZ) AS a", "timestamp_seconds(who.id * 43200) AS b")
    assert select(times, 2, ["a", "b"], metric="manhattan").diversity == 45


def test_a_pandas_frame_with_embeddings_and_a_share_for_k(spark):
    table = pd.DataFrame({"id": range(40), "v": list(np.eye(40, dtype="f4")), "g": pd.Categorical(["a", "b"] * 20)})
    result = select(table, 0.1, "v", "g", id_col="id", metric="cosine", quotas=Quotas.equal())
    assert (result.counts, result.diversity) == ({"a": 2, "b": 2}, pytest.approx(np.pi / 2))
    assert all(row.v == np.eye(40)[row.id].tolist() for row in result.rows.collect())


def test_bits_as_columns_booleans_and_vectors(spark):
    bits = [[1, 1, 0, 0], [1, 1, 1, 0], [0, 1, 1, 1], [0, 0, 0, 0], [0, 0, 0, 0]]
    rows = [
        (
            *row,
            list(map(bool, row)),
            Vectors.sparse(4, {j: 1 for j in range(4) if row[j]}) if i % 2 else Vectors.dense(row),
        )
        for i, row in enumerate(bits)
    ]
    df = spark.createDataFrame(rows, [*"abcd", "flags", "vector"]).coalesce(1)
    for features in (list("abcd"), "flags", "vector"):
        assert select(df, 3, features, metric="jaccard").diversity == 0.75


def test_min_distance(spark):
    df = spark.range(101, numPartitions=2).selectExpr("id AS x")
    assert sorted(row.x for row in select(df, features="x", min_distance=10).rows.collect()) == list(range(0, 101, 10))


@pytest.mark.parametrize(("name", "metric"), [("t.csv", "gower"), ("t.csv", "manhattan"), ("t.jsonl", "gower")])
def test_a_text_file_s_dates_and_booleans_mean_the_same_in_its_picks(spark, tmp_path, name, metric):
    typed = pd.DataFrame(
        {"day": pd.to_datetime(["2026-01-01", "2026-01-02", "2026-01-11"]), "on": [True, False, False]}
    )
    text = typed.astype({"day": str})
    (tmp_path / name).write_text(
        text.to_csv(index=False) if "csv" in name else text.to_json(orient="records", lines=True)
    )
    result = select(tmp_path / name, 2, ["day", "on"], metric=metric)
    assert result.diversity == (1 if metric == "gower" else 11)
    assert [row.fmmd_pick_distance for row in result.assign(result.rows).collect()] == [0, 0]
    again = select(typed, 1, ["day", "on"], metric=metric, avoid=result.rows)
    assert again.diversity == pytest.approx(0.45 if metric == "gower" else 2)


def test_what_avoid_may_be(spark):
    table = pd.DataFrame({"words": [["a"], ["a", "b"], ["c"]], "code": ["1", "2", "3"]})
    result = select(table, 2, "words", metric="jaccard", avoid=table.head(0))
    assert result.diversity == 1
    with pytest.raises(FmmdError, match="In avoid: .* result's .rows"):
        select(table, 2, "words", metric="jaccard", avoid=result)
    with pytest.raises(FmmdError, match="In avoid: Feature 'code' is bigint here"):
        select(table, 2, "code", metric="gower", avoid=pd.DataFrame({"code": [1]}))


@expected.equal_picks
def test_arrays_to_avoid_are_bits_or_members_as_the_input_s_are(spark):
    bits, as_numbers = (
        pd.DataFrame({"v": [[True, False, True], [False, True, False]]}),
        pd.DataFrame({"v": [[1, 0, 1]]}),
    )
    assert select(bits, 2, "v", metric="jaccard", avoid=as_numbers).diversity == 0
    with pytest.raises(FmmdError, match="In avoid: Feature 'v' is array<bigint> here, and text in the run's input"):
        select(pd.DataFrame({"v": [["0", "1"], ["2"]]}), 2, "v", metric="jaccard", avoid=as_numbers)
