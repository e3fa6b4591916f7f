import numpy as np
import pytest

from fmmd_spark import Quotas, solve
from tests.oracles import distances

POINTS = np.random.default_rng(0).uniform(-60, 60, (600, 5))
HOSTILE = "<script>$\\x^{$\x1b"


def test_summary_has_the_counts_against_the_quotas_and_never_overstates():
    result = solve(POINTS, ["a", "b", "b"] * 200, k=6, method="breach")
    lines = [line.split() for line in result.summary().splitlines()]
    assert ["a", "200", str(result.counts["a"]), "1-3"] in lines
    assert f"at least {int(100 * result.diversity / result.upper_bound)}% of optimal" in result.summary()


def test_users_text_stays_text():
    result = solve(POINTS, [HOSTILE, "_b"] * 300, k=4, method="breach")
    for page in (result._repr_html_(), result.to_html()):
        assert "&lt;script&gt;" in page
        assert "<script" not in page
    assert "\x1b" not in result.summary()
    assert 'src="data:image/png;base64,' in page
    assert "http" not in page.split("base64,")[0] + page.rsplit("<div", 1)[1]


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
