import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist, pdist

from fmmd_spark import FmmdError, FmmdWarning, Quotas, select, select_each, solve, thin
from fmmd_spark.dataframe import materialised
from fmmd_spark.job.cli import main
from fmmd_spark.spark import workspace
from tests import expected


def delta(spark, path):
    return spark.read.format("delta").load(str(path))


@pytest.mark.connect
@pytest.mark.oldest
@expected.one_wide_feature
def test_kept_and_dropped_rows_are_whole_and_each_names_its_keeper(spark, tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"id": range(300), "x": rng.random(300), "y": rng.integers(20, size=300), "s": rng.random(300)}
    )
    table["kind"], table.loc[299, "x"] = np.where(table.id % 3, "a", "b"), np.nan
    table.loc[290:298, ["x", "y"]] = table.loc[:8, ["x", "y"]].to_numpy()
    avoid = pd.DataFrame({"id": ["1000", "1001"], "y": [3, 4], "x": [0.5, 0.5]})
    options = {"id_col": "id", "score": "s", "avoid": avoid, "on_invalid": "drop", "scratch": tmp_path / "scratch"}
    result = thin(table, ["x", "y"], "kind", min_distance=0.2, **options)
    kept, dropped = result.rows.toPandas().sort_values("id"), result.dropped.toPandas()

    expected, taken = [], avoid[["x", "y"]].to_numpy()
    for row in table.dropna().sort_values("s", ascending=False).itertuples():
        if cdist([[row.x, row.y]], taken).min() >= 0.2:
            expected, taken = [*expected, row.id], np.vstack([taken, [row.x, row.y]])
    assert kept.to_dict("records") == table.loc[sorted(expected)].to_dict("records")
    assert list(dropped) == [*table, "fmmd_distance", "fmmd_duplicate_of", "fmmd_duplicate_in"]
    assert dropped.fmmd_duplicate_in.eq("0").equals(dropped.fmmd_duplicate_of >= 1000)
    assert result.to_dict()["by_source"] == dict(dropped.fmmd_duplicate_in.value_counts())
    assert sorted([*kept.id, *dropped.id]) == list(range(299))
    keepers = pd.concat([kept, avoid.astype({"id": int})]).set_index("id").loc[dropped.fmmd_duplicate_of]
    true = np.hypot(keepers.x.to_numpy() - dropped.x, keepers.y.to_numpy() - dropped.y)
    assert dropped.fmmd_distance.tolist() == pytest.approx(true.tolist()) and true.max() < 0.2
    assert not (keepers.s.to_numpy() < dropped.s).any() and {1000, 1001} <= set(dropped.fmmd_duplicate_of)
    assert (result.k, result.counts, result.missed) == (len(kept), dict(kept.kind.value_counts()), 0)
    assert f"Kept          {len(kept)} of 300 rows (1 invalid rows dropped)" in result.summary()

    out, runs, gone = (tmp_path / name for name in ("out", "runs", "gone"))
    result.write(out, "r", runs, gone)
    (run,) = delta(spark, runs).collect()
    assert (delta(spark, out).count(), delta(spark, gone).count(), run.k) == (len(kept), len(dropped), len(kept))
    assert run.diversity == pytest.approx(pdist(taken).min()) and (run.min_distance, run.missed) == (0.2, 0)
    with pytest.raises(FmmdError, match="dropped rows table must be a table of its own"):
        result.write(out, dropped=out / "inside")


def near_duplicates(rows, width):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(rows, 12)) @ rng.normal(size=(12, width))
    points[::5] = points[1::5] + rng.uniform(0, 0.5, (rows // 5, 1)) * rng.normal(size=(rows // 5, width))
    return points.astype(np.float32)


@pytest.mark.parametrize("effort", ["balanced", "thorough"])
def test_a_table_of_many_cells_gives_the_same_rows_in_any_layout(spark, effort):
    points = near_duplicates(70_000, 40)
    frame = spark.createDataFrame(pd.DataFrame({"id": range(70_000), "v": points.tolist()}), "id long, v array<float>")
    found = []
    for own in (frame, frame.repartition(11).sortWithinPartitions(-frame.id)):
        with thin(own, "v", min_distance=2, id_col="id", effort=effort) as result:
            found.append(np.sort(result.rows.select("id").toPandas().id))
            dropped = result.dropped.drop("v").toPandas()
    assert found[0].tolist() == found[1].tolist() and result.to_dict()["tasks"]["count"] > 2
    true = np.linalg.norm(points[dropped.id].astype(float) - points[dropped.fmmd_duplicate_of], axis=1)
    assert true.max() < 2 and dropped.fmmd_duplicate_of.isin(found[0]).all() and len(dropped) + result.k == 70_000
    flat = points[found[0]] @ np.linalg.svd(points[:999], full_matrices=False)[2][:12].T
    pairs = found[0][cKDTree(flat).query_pairs(2.001, output_type="ndarray")]
    left = (np.linalg.norm(points[pairs[:, 0]].astype(float) - points[pairs[:, 1]], axis=1) < 2).sum()
    assert left + result.missed == 0 if effort == "thorough" else left < 0.01 * len(dropped)


def test_a_job_thins_each_day_against_all_that_it_has_kept_and_a_test_set(spark, tmp_path, capsys):
    out, gone, held_out = (str(tmp_path / name) for name in ("out", "gone", "held, out.json"))
    job = ["thin", "--features", "words", "--metric", "jaccard", "--max-similarity", "0.5", "--id-col", "id", "--json"]
    job += ["--output", out, "--avoid", f'{out},"{held_out}"', "--avoid", "", "--dropped-output", gone]
    Path(held_out).write_text(json.dumps({"id": "9", "words": list("klm")}))
    days = {"1": {1: "abc", 2: "xyz"}, "2": {3: "abcd", 4: "pqr", 5: "abde", 6: "klm"}}
    for day in "121":
        lines = [json.dumps({"id": own, "words": list(words)}) for own, words in days[day].items()]
        (tmp_path / "in.json").write_text("\n".join(lines))
        assert main([*job, "--input", str(tmp_path / "in.json"), "--run-id", day]) == 0
    assert sorted(row.id for row in delta(spark, out).collect()) == [1, 2, 4, 5]
    dropped = delta(spark, gone).select("id", "fmmd_duplicate_of", "fmmd_duplicate_in", "fmmd_distance", "fmmd_run_id")
    assert sorted(dropped.collect()) == [(3, 1, out, 0.25, "2"), (6, 9, held_out, 0, "2")]
    facts = json.loads(capsys.readouterr().out.splitlines()[-1])
    assert (facts["k"], facts["min_distance"], facts["max_similarity"], facts["warnings"]) == (2, 0.5, 0.5, [])
    assert facts["parameters"]["avoid_source"] == [out, held_out]


@pytest.mark.parametrize("asked", [{"min_distance": 2}, {"k": 2}], ids=["sifted", "copied"])
def test_several_sources_are_avoided_and_the_first_that_has_a_row_is_named(spark, tmp_path, asked):
    (tmp_path / "old.csv").write_text("x,id\n10,b\n20.5,c\n")
    avoid = [pd.DataFrame({"x": [0.5, 10]}), pd.DataFrame(), tmp_path / "old.csv"]
    table = pd.DataFrame({"id": list("vwxyz"), "x": [0, 10, 20, 30, 40]})
    with thin(table, "x", id_col="id", avoid=avoid, **asked) as result:
        dropped = result.dropped.select("id", "fmmd_duplicate_of", "fmmd_duplicate_in").collect()
    assert sorted(dropped) == [("v", None, "0"), ("w", None, "0"), ("x", "c", str(tmp_path / "old.csv"))]
    assert result.to_dict()["parameters"]["avoid"] == 4
    if "k" not in asked:
        assert result.to_dict()["by_source"] == {"0": 2, str(tmp_path / "old.csv"): 1}
        assert "2 of them to a row in avoid (0)" in result.summary()
    with pytest.raises(FmmdError, match=r"In avoid \(1\): .*null"):
        thin(table, "x", avoid=[avoid[0], pd.DataFrame({"x": [1, None]})], **asked)


@pytest.mark.oldest
@pytest.mark.parametrize("most_sifted", [0, 100], ids=["copied", "sifted"])
def test_rows_are_compared_only_within_their_groups(tmp_path, monkeypatch, most_sifted):
    monkeypatch.setattr("fmmd_spark.dedup.avoiding._MOST_ROWS", most_sifted)
    times = pd.Timestamp("2026-01-01") + pd.to_timedelta([0, 5, 0, 5, 40, 0, 5, 0], "min")
    cameras = pd.array([1, 1, 2, 2, 2, None, None, 3], "Int64")
    table = pd.DataFrame({"id": range(8), "camera": cameras, "at": times, "first": -np.arange(8)})
    (tmp_path / "old.csv").write_text("camera,at\n02,2026-01-01 00:45\nnone,2026-01-01 00:00\n")
    avoid = [table[7:], tmp_path / "old.csv"]
    with thin(table, "at", by="camera", min_distance="30min", id_col="id", score="first", avoid=avoid) as result:
        assert sorted(row.id for row in result.rows.collect()) == [0, 2, 5]
        dropped = sorted(result.dropped.select("id", "fmmd_duplicate_of").collect())
    assert dropped == [(1, 0), (3, 2), (4, None), (6, 5), (7, 7)]
    assert "by camera, avoiding 2 rows, each only within its group" in result.summary()
    with pytest.raises(FmmdError, match="In avoid: .*'camera'"):
        thin(table, "at", by="camera", min_distance="30min", avoid=table[["at"]])


def test_select_and_select_each_avoid_several_sources(tmp_path):
    (tmp_path / "old.csv").write_text("team,x\n1,10\n2,4\n")
    avoid = [pd.DataFrame({"team": [1, 2], "x": [0, 0]}), tmp_path / "old.csv"]
    table = pd.DataFrame({"team": np.repeat([1, 2], 11), "x": [*range(11)] * 2})
    assert select(table, 1, "x", avoid=avoid).rows.first().x == 7
    assert sorted(select_each(table, "team", 1, "x", avoid=avoid).rows.collect()) == [(1, 5, 1), (2, 10, 1)]


@pytest.mark.only_on("local", "cluster")  # for the accumulator
def test_rows_to_avoid_are_read_once_for_a_small_input(spark):
    seen = spark.sparkContext.accumulator(0)

    def counted(batches):
        for batch in batches:
            seen.add(batch.num_rows)
            yield batch

    avoid = spark.range(5_000).selectExpr("id", "2.0D * id AS x").mapInArrow(counted, "id long, x double")
    with thin(
        pd.DataFrame({"id": [-1, -2], "x": [8.25, 21]}), "x", id_col="id", min_distance=0.5, avoid=avoid
    ) as result:
        assert (result.rows.collect(), result.dropped.collect()) == ([(-2, 21)], [(-1, 8.25, 0.25, 4, "0")])
    assert seen.value == 5_000


def test_where_no_row_is_left_the_result_is_empty_or_refused(people, tmp_path):
    for data, avoid in [(people.limit(0), None), (people, people)]:
        with pytest.raises(FmmdError, match="on_empty='allow'"):
            thin(data, "x", min_distance=1, avoid=avoid)
        result = thin(data, "x", min_distance=1, avoid=avoid, id_col="id", on_empty="allow")
        assert (result.k, result.rows.count(), result.dropped.count()) == (0, 0, data.count())
        assert "Nothing was kept" in result.summary()
    result.write(tmp_path / "out", runs=tmp_path / "runs")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_distance": 1, "outliers": 0.1}, r"thin\(\) takes no option 'outliers'"),
        ({}, "thin needs"),
        ({"k": 3, "by": "team"}, "With k, thin takes no by"),
        ({"min_distance": 1, "k": 3}, "either a distance or k"),
        ({"min_distance": 1, "quotas": Quotas.equal()}, "takes no quotas"),
        ({"max_similarity": 0.9}, "max_similarity is for the metrics 'cosine', 'jaccard' and 'hamming'"),
        ({"max_similarity": 0.9, "min_distance": 1, "metric": "cosine"}, "both set the least distance"),
    ],
)
def test_mistakes_are_refused_before_spark_is_asked(options, message):
    with pytest.raises(FmmdError, match=message):
        thin("nowhere", "x", **options)


def test_the_job_refuses_the_options_of_select_by_name(people, tmp_path, capsys):
    people.write.parquet(str(tmp_path / "in"))
    assert (
        main(["thin", "--input", str(tmp_path / "in"), "--features", "x", "--min-distance", "1", "--outliers", "0.1"])
        == 2
    )
    assert "thin takes no outliers" in capsys.readouterr().err


def test_a_similarity_is_a_distance_wherever_that_is_taken(spark):
    turns = np.linspace(0, 1.5, 16)
    table = pd.DataFrame({"x": np.cos(turns), "y": np.sin(turns)})
    options = {"metric": "cosine", "max_similarity": np.cos(0.3)}
    for result in (solve(table, **options), select(table, features=["x", "y"], **options)):
        assert result.to_dict()["k"] == 6 and "0.3 rad (a cosine similarity of 0.95534)" in result.summary()
    assert "0.3 rad (a cosine similarity of 0.95534)" in thin(table, ["x", "y"], **options).summary()


@pytest.mark.parametrize("ids", [[1, 1, 2], [1, None, 2]], ids=["repeated", "null"])
def test_ids_that_cannot_name_a_keeper_are_reported(spark, ids):
    with pytest.warns(FmmdWarning, match="1 rows have a null or repeated 'id'"):
        assert thin(pd.DataFrame({"id": ids, "x": [0, 5, 5.1]}), "x", min_distance=1, id_col="id").k == 2


@pytest.mark.oldest
def test_two_outputs_share_their_other_tables_and_a_run_id(spark, tmp_path):
    runs, gone = tmp_path / "runs", tmp_path / "gone"
    first, second = (thin(pd.DataFrame({"x": own}), "x", min_distance=1) for own in ([1, 1], [2, 2, 2, 5]))

    def stored():
        return sorted(row.k for row in delta(spark, runs).collect()), sorted(r.x for r in delta(spark, gone).collect())

    first.write(tmp_path / "a", "today", runs, gone)
    second.write(tmp_path / "b", "today", runs, gone)
    assert stored() == ([1, 2], [1, 2, 2])
    (tmp_path / "a").rename(tmp_path / "moved")
    second.write(f"file:{tmp_path}/moved", "today", runs, gone)
    assert stored() == ([2, 2], [2, 2, 2, 2])


def test_under_speculation_two_copies_of_the_input_number_its_rows_alike(spark, monkeypatch):
    def in_any_order(batches):
        import numpy as np

        for batch in batches:
            yield batch.take(np.random.default_rng().permutation(batch.num_rows))

    # A checkpoint that is evaluated at each use stands for one of which every reader finds another copy.
    source = spark.range(200, numPartitions=2).selectExpr("id", "IF(id < 100, 0, id) AS x")
    monkeypatch.setattr(workspace._Executors, "materialise", lambda _, df: df)
    monkeypatch.setattr(materialised, "setting", lambda _, name: str(name == "spark.speculation"))
    rows = thin(source.mapInArrow(in_any_order, source.schema), "x", min_distance=1).rows.collect()
    assert sorted(row.x for row in rows) == [0, *range(100, 200)]
