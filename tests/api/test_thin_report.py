import json

import pandas as pd
import pytest

from fmmd_spark import FmmdError, thin
from fmmd_spark.job.cli import main

TABLE = pd.DataFrame(
    {
        "id": list("abcdefg"),
        "x": [0, 0.25, 0.75, 0.75, 10, 10.5, 20],
        "text": ["first", "<b>second</b>", "third\x1b[0m", "fourth", "fifth", "sixth", "seventh"],
        "kind": [1, 1, 1, 2, 1, 2, 1],
        "best": [9, 0, 1, 0, 9, 0, 0],
    }
)


@pytest.mark.connect
@pytest.mark.oldest
def test_explain_shows_the_curve_the_clusters_and_the_border_with_their_text(tmp_path):
    avoid = [pd.DataFrame({"x": [50]}), pd.DataFrame({"id": ["z"], "x": [20.875], "text": ["old"], "kind": ["2.0"]})]
    options = {"id_col": "id", "score": "best", "avoid": avoid, "scratch": tmp_path}
    with thin(TABLE, "x", "kind", min_distance=1, **options) as result:
        explanation = result.explain()
    assert [kept for _, kept in explanation.curve] == [6, 6, 5, 5, 5, 4, 4, 3, 2, 2]
    assert [distance for distance, _ in explanation.curve] == [step / 10 for step in range(1, 11)]
    assert explanation.largest == [("a", 3), ("z", 1), ("e", 1)]
    borderline = [("b", "a", 0.25), ("c", "a", 0.75), ("d", "a", 0.75), ("f", "e", 0.5), ("g", "z", 0.875)]
    assert sorted(explanation.borderline) == borderline and explanation.borderline[0] == borderline[-1]
    assert explanation.across_labels == result.to_dict()["across_labels"] == 3
    assert "3 of them to a row of another label" in result.summary()
    page = result.to_html()
    assert "&lt;b&gt;second" in page and "<b>" not in page and "id z; text: old; kind: 2.0; in avoid (1)" in page
    steps = str(explanation).split("\n\n")[1].splitlines()
    assert [line.split()[0] for line in steps[2::2]] == ["0.25", "0.5", "0.75", "0.875"]
    assert "seventh" in str(explanation) and "\x1b" not in str(explanation)


def test_there_is_no_explanation_with_k_or_after_the_release(spark):
    with pytest.raises(FmmdError, match="With k, thin has no explain"), thin(TABLE, "x", k=2) as result:
        result.explain()
    with thin(TABLE, "x", min_distance=1) as result:
        pass
    with pytest.raises(FmmdError, match="has been released"):
        result.to_html()
    empty = thin(spark.createDataFrame(TABLE).limit(0), "x", min_distance=1, on_empty="allow")
    assert empty.explain().curve == [] and "0 of 0 rows kept" in empty.to_html()


def test_a_job_explains_itself_and_saves_a_report_though_nothing_is_dropped(spark, tmp_path, capsys):
    TABLE.to_parquet(tmp_path / "in.parquet")
    job = ["thin", "--input", str(tmp_path / "in.parquet"), "--features", "text", "--metric", "jaccard", "--by", "kind"]
    assert main([*job, "--min-distance", "0", "--explain", "--json", "--report", str(tmp_path / "r.html")]) == 0
    explanation = json.loads(capsys.readouterr().out)["explanation"]
    assert explanation == {"curve": [[0, 7]], "largest": [], "borderline": [], "across_labels": 0}
    assert "7 of 7 rows kept" in (tmp_path / "r.html").read_text()
