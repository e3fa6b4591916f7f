import numpy as np
import pytest

from fmmd_spark import Quotas, solve
from tests.oracles import distances

POINTS = np.random.default_rng(0).uniform(-60, 60, (600, 5))


@pytest.mark.parametrize(
    ("points", "metric"),
    [
        (POINTS[:, :1], "euclidean"),
        (POINTS, "cosine"),
        (POINTS[:, :2], "haversine"),
        (distances(POINTS), "precomputed"),
    ],
)
@pytest.mark.parametrize("m", [2, 200])
def test_plots_show_every_pick_and_stay_short(points, metric, m):
    result = solve(points, np.arange(600) % m, k=8, quotas=Quotas.each(0, 5), metric=metric, method="fairflow")
    selection, quotas = result.plot().axes
    assert sum(len(dots.get_offsets()) for dots in selection.collections[1:]) == 8
    assert 2 <= len(quotas.get_yticklabels()) <= 6


def test_the_marked_pair_is_the_closest_in_the_features_own_units():
    result = solve(POINTS[:, :2], k=7, scale="minmax", method="breach")
    pair = result.plot().axes[0].lines[0].get_xydata()
    assert np.linalg.norm((pair[0] - pair[1]) / np.ptp(POINTS[:, :2], axis=0)) == pytest.approx(result.diversity)


@pytest.mark.parametrize("metric", ["euclidean", "gower"])
def test_the_score_and_the_outliers_are_shown(metric):
    result = solve(POINTS[:, :2], k=5, metric=metric, score=POINTS[:, 2], outliers=0.02, effort="fast")
    selection, bar = result.plot().axes
    sample, outliers, _ = selection.collections
    assert bar.get_ylabel() == "score" and set(sample.get_array()) <= set(POINTS[:, 2])
    assert len(outliers.get_offsets()) == result.to_dict()["outlier_rows"] == 12


def test_coverage_joins_each_row_to_its_pick_and_marks_no_pair():
    points, labels = POINTS[:200, :2], np.arange(200) % 2
    result = solve(points, labels, k=4, objective="coverage", cover="own")
    selection = result.plot().axes[0]
    wanted = np.hstack([points, points[result.indices[result.assign(points, labels).pick]]])
    assert sorted(ends.ravel().tolist() for ends in selection.collections[1].get_segments()) == sorted(wanted.tolist())
    assert not selection.lines
