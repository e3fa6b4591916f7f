"""Tables that commit ab021bd wrote open whole and take new runs."""

import shutil
from pathlib import Path

from fmmd_spark import select


def test_a_new_run_and_a_redone_run_leave_the_other_rows_unchanged(spark, people, tmp_path):
    shutil.copytree(Path(__file__).with_name("format_1"), tmp_path, dirs_exist_ok=True)
    picks, runs = (str(tmp_path / name) for name in ("picks", "runs"))

    def table(path):
        return spark.read.format("delta").load(path)

    columns = {path: table(path).columns for path in (picks, runs)}

    def untouched():
        return [
            sorted(table(path).where("fmmd_run_id = '2026-12-14'").select(columns[path]).collect()) for path in columns
        ]

    before = untouched()
    assert [(row.id, row.fmmd_rank) for row in before[0]] == [(0, 3), (31, 2), (35, 1)]
    assert (before[1][0].format_version, before[1][0].diversity) == (1, 37.94733192202055)

    select(people, 5, ["x", "y"], "team").write(picks, "2026-12-28", runs)
    covering = select(people, 2, ["x", "y"], "team", objective="coverage")
    covering.write(picks, "2026-12-21", runs)
    weights = table(picks).where("fmmd_weight IS NOT NULL").orderBy("fmmd_rank").collect()
    assert [row.fmmd_weight for row in weights] == covering.weights and sum(covering.weights) == 40
    weighted = select(people.selectExpr("*", "id / 8 AS w"), 2, ["x", "y"], objective="coverage", row_weight="w")
    weighted.write(picks, "2026-12-21", runs)
    assert table(picks).groupBy().sum("fmmd_weight").first()[0] == 97.5
    assert untouched() == before
    sizes = {"2026-12-14": 3, "2026-12-21": 2, "2026-12-28": 5}
    assert dict(table(picks).groupBy("fmmd_run_id").count().collect()) == sizes
    assert sorted(map(tuple, table(runs).select("fmmd_run_id", "k").collect())) == list(sizes.items())
