"""Small inputs meet brute force in tests/api/test_mixed_options.py. These tables do not reach the driver whole."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import cKDTree
from scipy.spatial.distance import pdist

from fmmd_spark import FmmdError, Quotas, solve

rng = np.random.default_rng(0)
POINTS, LABELS = rng.normal(size=(90_000, 2)), rng.integers(3, size=90_000)
SCORES = {"random": rng.exponential(size=90_000), "smooth": POINTS[:, 0] - 5}
FAST = {"effort": "fast"}


@pytest.mark.parametrize("scores", SCORES.values(), ids=SCORES)
def test_more_spread_costs_score_and_none_gives_the_top_k(scores):
    results = [
        solve(POINTS, LABELS, 30, quotas=Quotas.equal(), score=scores, spread=s, **FAST) for s in (0, 0.4, 0.8, 1)
    ]
    top = np.mean([np.sort(scores[label == LABELS])[-10:] for label in range(3)])
    assert results[0].mean_score == results[0].score_bound == pytest.approx(top)
    assert results[0].mean_score > results[1].mean_score > results[2].mean_score >= results[3].mean_score
    for spread, result in zip((0, 0.4, 0.8, 1), results, strict=True):
        facts = result.to_dict()
        assert pdist(POINTS[result.indices]).min() >= spread * facts["unscored_diversity"] * (1 - 1e-9)
        assert facts["table_score"] == pytest.approx(scores.mean())
        assert facts["top_score"] == pytest.approx(np.sort(scores)[-30:].mean())


def test_the_bound_holds_for_a_planted_selection_that_the_read_may_lose():
    # Each planted row lies beside a slightly better one, and all of those conflict with their neighbours.
    grid = np.array([(x, y) for x in range(-2, 3) for y in range(-2, 3)], float)
    points = np.vstack([grid, np.repeat(0.98 * grid, 400, axis=0), POINTS])
    scores = np.concatenate([np.full(25, 20.0), np.full(10_000, 20.1), SCORES["random"]])
    result = solve(points, k=25, min_distance=1, score=scores, **FAST)
    assert result.mean_score <= 20 <= result.score_bound <= 20.1 + 1e-9


@pytest.mark.parametrize("scores", SCORES.values(), ids=SCORES)
def test_each_row_left_out_is_near_a_better_pick_though_the_table_is_read_in_parts(scores, monkeypatch):
    monkeypatch.setattr("fmmd_spark.scan.sizing.DRIVER_VALUES", 600_000)
    result = solve(POINTS, LABELS, min_distance=0.4, score=scores, **FAST)
    picks = result.indices
    assert "reread" in result.to_dict()["seconds"] and pdist(POINTS[picks]).min() >= 0.4
    distance, near = cKDTree(POINTS[picks]).query(POINTS, 8)
    assert np.all(np.any((distance < 0.4) & (scores[picks[near]] >= scores[:, None]), axis=1))


def test_up_to_k_rows_leave_no_gap():
    result = solve(POINTS, k=200, min_distance=1.5, score=SCORES["random"], **FAST)
    assert len(result.indices) < 200 and cKDTree(POINTS[result.indices]).query(POINTS)[0].max() < 1.5


def test_a_frame_names_its_score_which_is_then_no_feature():
    frame = pd.DataFrame({"x": [0, 1, 5, 6, 9.0], "grade": [-3, -1, -2, None, -9], "team": list("aabbb")})
    result = solve(frame, "team", 2, score="grade", on_invalid="drop")
    assert (sorted(result.indices), result.diversity, result.mean_score) == ([0, 2], 5, -2.5)
    assert "Mean score    -2.5, optimal" in result.summary() and "against 9 without the score" in result.summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"score": ["a", "b", "c"]}, "score is text, for example 'a'"),
        ({"score": [1, 2]}, "3 rows of points and 2 scores"),
        ({"score": [1, None, 2]}, "The score is null.* in 1 of 3 rows, for example row 1"),
        ({"score": [[1, 2]] * 3}, "one number per row"),
        ({"score": "grade"}, "name a column of a pandas frame"),
        ({"spread": 0.5}, "needs a score"),
        ({"score": [1, 2, 3], "spread": 1.5}, "spread must be a share"),
        ({"score": [1, 2, 3], "spread": 0.5, "min_distance": 1}, "spread and min_distance"),
        ({"score": [1, 2, 3], "method": "breach"}, "'breach' cannot take a score"),
        ({"outliers": 1}, "outliers must be a share"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(FmmdError, match=message):
        solve([1, 2, 3], k=2, **options)
