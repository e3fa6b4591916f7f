import json

import numpy as np
import pandas as pd
import pytest
from pyspark.sql import functions as F
from scipy.spatial.distance import cdist

from fmmd_spark import FmmdError, Quotas, select_each
from fmmd_spark.job.cli import main
from tests.oracles import distances, diversity, optimum

XY = ["x", "y"]


@pytest.mark.connect
@pytest.mark.oldest
def test_each_group_poses_its_own_problem_and_an_odd_one_gives_what_it_can(spark):
    rng = np.random.default_rng(0)
    stores = ["a"] * 12 + [None] * 11 + ["short"] * 2 + ["one label"] * 6 + ["invalid"]
    table = pd.DataFrame({"store": stores, "id": range(32), "x": rng.normal(size=32), "y": 50 * rng.normal(size=32)})
    table["kind"] = np.where(table.store == "one label", 0, table.id % 2)
    table.loc[31, "x"] = np.nan
    avoid = pd.DataFrame({"store": ["a", "elsewhere"], "x": table.x[:2], "y": table.y[:2]})
    options = {"quotas": Quotas.explicit({0: (1, 2), 1: (1, 2)}), "scale": "standard", "on_invalid": "drop"}
    result = select_each(table, "store", 3, XY, "kind", id_col="id", keep=[15], avoid=avoid, **options)
    picks, groups = result.rows.toPandas(), {row.store: row for row in result.groups.collect()}
    assert list(picks) == [*table, "fmmd_rank"]
    assert result.groups.columns == ["store", "rows", "k", "diversity", "upper_bound", "note"]
    sizes = {"a": (12, 3), None: (11, 3), "short": (2, 2), "one label": (6, 2), "invalid": (1, 0)}
    assert {store: (row.rows, row.k) for store, row in groups.items()} == sizes

    own = picks[picks.store.isna()]
    matrix = distances(table[XY][12:23], scale="standard")
    best = optimum(matrix, table.kind[12:23].tolist(), 3, {0: (1, 2), 1: (1, 2)}, keep=[3])
    assert sorted(own.fmmd_rank) == [1, 2, 3] and 15 in set(own.id)
    assert [groups[None].diversity, groups[None].upper_bound, diversity(matrix, own.id - 12)] == pytest.approx(
        [best] * 3
    )
    with_avoided = [0, *picks.id[picks.store == "a"]]
    assert groups["a"].diversity == pytest.approx(diversity(distances(table[XY][:12], scale="standard"), with_avoided))

    assert groups["a"].note is groups[None].note is None and "only 2 usable rows" in groups["short"].note
    assert "1: lower bound 1 -> 0" in groups["one label"].note and "No picks" in groups["invalid"].note
    assert "3 of 5 groups could not give what was asked" in result.summary()


def test_the_picks_do_not_depend_on_the_partitions(spark):
    df = spark.range(900, numPartitions=2).selectExpr(
        "id", "id % 30 AS g", "id % 7 AS x", "id % 11 AS y", "id % 4 AS s"
    )
    first, second = (
        sorted(select_each(own, "g", 4, XY, score="s").rows.collect()) for own in (df, df.repartition(3).sort(-df.id))
    )
    assert first == second and len(first) == 120


def test_a_group_too_large_to_hold_is_summarised_and_read_again(spark):
    wide = "repeat(CAST(id AS STRING), 100) AS text"
    df = spark.range(150_010).selectExpr("id", "id < 10 AS small", "rand(1) AS x", "rand(2) AS y", wide)
    picks = select_each(df, "small", 4, XY, objective="coverage", effort="fast").rows.where("NOT small").toPandas()
    table = df.select(XY).toPandas()[10:]
    assert picks.text.tolist() == [str(own) * 100 for own in picks.id]
    assert picks.fmmd_weight.tolist() == np.bincount(cdist(table, picks[XY]).argmin(axis=1)).tolist()
    assert cdist(table, picks[XY]).min(axis=1).mean() < 1.02 * 0.1913  # that of the four quarters' centres


def test_mistakes_are_refused_before_a_group_can_hide_them(people):
    with pytest.raises(FmmdError, match="by names the column 'teem'.*Did you mean 'team'"):
        select_each(people, "teem", 2, XY)
    with pytest.raises(FmmdError, match="keep holds 99, which no row has"):
        select_each(people, "team", 2, XY, id_col="id", keep=[1, 99])
    with pytest.raises(FmmdError, match="The margins name the column 'sex'"):
        select_each(people, "team", 2, XY, "y", quotas=Quotas.margins({"sex": Quotas.equal()}))
    with pytest.raises(FmmdError, match="In the group where 'team' is 'b': Feature 'x' is null.* in 1 of 26 rows"):
        select_each(people.selectExpr("team", "nullif(x, 7) AS x"), "team", 2, "x").summary()


def test_a_job_by_group_stores_one_run_and_avoids_its_earlier_ones(spark, tmp_path, capsys):
    (tmp_path / "in.csv").write_text("shop,x\n" + "".join(f"{shop},{x}\n" for shop in "ab" for x in range(9)))
    out, runs = str(tmp_path / "out"), str(tmp_path / "runs")
    job = ["run", "--input", str(tmp_path / "in.csv"), "--by", "shop", "--features", "x", "--output", out, "--json"]
    assert main([*job, "--k", "2", "--run-id", "1"]) == 0
    assert main([*job, "--k", "1", "--run-id", "2", "--avoid", out, "--runs-output", runs]) == 0
    facts = json.loads(capsys.readouterr().out.splitlines()[-1])
    stored = spark.read.format("delta").load(out).select("fmmd_run_id", "shop", "x", "fmmd_nearest_distance")
    expected = [(run, shop, x, d) for run, x, d in [("1", 0, 8), ("1", 8, 8), ("2", 4, 4)] for shop in "ab"]
    assert sorted(map(tuple, stored.collect())) == sorted(expected)
    (run,) = spark.read.format("delta").load(runs).collect()
    assert (run.k, run.diversity, run.input_rows, run.guarantee) == (2, 4, 18, "optimal in 2 of 2 groups")
    assert (facts["groups"], facts["run_id"], json.loads(run.parameters)["by"]) == (2, "2", ["shop"])


def test_large_groups_and_nested_columns_give_the_same_picks_in_any_layout(spark):
    vector = "transform(sequence(1, 64), i -> float(hash(id, i) / 2e9)) AS v"
    large = spark.range(250_000, numPartitions=2).selectExpr("id", "id % 2 AS g", "id % 7 AS label", vector)
    alike = spark.range(60).selectExpr("id % 2 AS g", "id % 3 AS x", "named_struct('m', map(1, id)) AS inside")
    found, usual = [], spark.conf.get("spark.sql.shuffle.partitions")
    for partitions, batch, order in [(1, 10_000, "inside.m[1]"), (16, 777, "-inside.m[1]")]:
        spark.conf.set("spark.sql.shuffle.partitions", partitions)
        spark.conf.set("spark.sql.execution.arrow.maxRecordsPerBatch", batch)
        try:
            first = select_each(large, "g", 12, "v", "label", scale="standard", effort="fast").rows.select("id")
            second = select_each(alike.sort(F.expr(order)), "g", 2, "x").rows.selectExpr("inside.m[1]")
            found.append([sorted(first.collect()), sorted(second.collect())])
        finally:
            spark.conf.set("spark.sql.shuffle.partitions", usual)
            spark.conf.unset("spark.sql.execution.arrow.maxRecordsPerBatch")
    assert found[0] == found[1]


@pytest.mark.oldest
def test_rows_to_avoid_find_their_group_whatever_its_type(spark):
    def frame(keys, kind, xs):
        return spark.createDataFrame([(key, x) for key in keys for x in xs], f"g {kind}, x int")

    def picks(source, avoid):
        return {row.g: row.x for row in select_each(source, "g", 1, "x", avoid=avoid).rows.collect()}

    text = frame(["001", "word", None], "string", [0, 9]).union(frame(["2"], "string", [0, 9]))
    numbers = frame([1], "int", [0]).union(frame([None, 2], "int", [9]))
    assert picks(text, numbers).items() >= {"001": 9, None: 0, "2": 0}.items()
    written = frame(["001"], "string", [0]).union(frame(["1.5", "word", "2.0"], "string", [9]))
    assert picks(frame([1, 2], "int", [0, 9]), written) == {1: 9, 2: 0}
    with pytest.raises(FmmdError, match="In avoid: The column 'g' is boolean here, and int in the input"):
        picks(numbers, frame([True], "boolean", [0]))


def test_a_label_that_only_another_group_has_is_no_mistake(people):
    quotas = Quotas.margins({"y": Quotas.explicit({1: (0, 1)})})
    assert select_each(people, "team", 2, "x", "y", quotas=quotas).to_dict()["k"] == 4
    with pytest.raises(FmmdError, match="In the column 'y': The quotas name the label 2, which no row has"):
        select_each(people, "team", 2, "x", "y", quotas=Quotas.margins({"y": Quotas.explicit({2: (0, 1)})}))


def test_groups_take_weights_and_their_mean_coverage_follows_those(spark):
    rows = [("a", 0, 0, 1.0), ("a", 0, 4, 3.0), ("a", 1, 1, 0.5), ("b", 0, 0, 90.0), ("b", 0, 1, 5.0), ("b", 0, 9, 0.5)]
    df = spark.createDataFrame(rows, "shop string, label int, x int, w double")
    result = select_each(df, "shop", 2, "x", "label", objective="coverage", row_weight="w", cover="own")
    picks = sorted(map(tuple, result.ranked.select("shop", "x", "fmmd_weight").collect()))
    assert picks == [("a", 1, 0.5), ("a", 4, 4.0), ("b", 0, 90.0), ("b", 1, 5.5)]
    assert result.to_dict()["coverage"] == pytest.approx((4 + 4) / 100)


def test_a_group_with_no_picks_counts_only_its_invalid_rows_as_dropped(spark):
    rows = [(1, "barred", "1"), (2, "barred", None), (3, "words", "n/a"), (4, "words", "?"), (5, "fine", "2")]
    frame = spark.createDataFrame(rows, "id int, g string, x string")
    facts = select_each(frame, "g", 1, "x", id_col="id", exclude=[1], on_invalid="drop").to_dict()
    assert (facts["k"], facts["noted_groups"], facts["dropped_rows"]) == (1, 2, 3)
