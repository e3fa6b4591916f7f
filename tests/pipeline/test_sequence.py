import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from fmmd_spark import FmmdError, Quotas, solve

OLD = np.arange(12.0).reshape(6, 2)
NOTHING_FITS = {
    "all too near": (OLD + 0.1, {"min_distance": 1, "avoid": OLD}),
    "with a score": (OLD, {"min_distance": 1, "avoid": OLD, "score": np.arange(6)}),
    "with a lower bound": (OLD, {"min_distance": 1, "avoid": OLD, "quotas": Quotas.each(1, 3), "k": 3}),
    "no rows": (OLD[:0], {"k": 2, "objective": "coverage", "scale": "standard"}),
    "no rows to take a share of": (OLD[:0], {"k": 0.5}),
    "no valid rows": (OLD * np.nan, {"k": 2, "on_invalid": "drop"}),
    "no rows allowed": (OLD, {"quotas": Quotas.each(0, 0)}),
}


@pytest.mark.parametrize(("points", "options"), NOTHING_FITS.values(), ids=NOTHING_FITS)
def test_where_no_row_fits_the_result_is_empty_if_that_is_allowed(points, options):
    with pytest.raises(FmmdError, match="on_empty='allow'"):
        solve(points, **options)
    result = solve(points, **options, on_empty="allow")
    assert (result.indices.tolist(), result.to_dict()["k"], result.counts) == ([], 0, {})
    assert f"0 of {len(points)} rows" in result.summary()
    assert result.assign(OLD).pick.tolist() == [-1] * 6


def test_an_empty_result_has_a_page():
    assert "0 of 6 rows, no row fits" in solve(OLD, min_distance=1, avoid=OLD, on_empty="allow").to_html()


def test_too_few_rows_are_not_none():
    with pytest.raises(FmmdError, match="only 6 usable rows"):
        solve(OLD, k=7, on_empty="allow")
    with pytest.raises(FmmdError, match="cannot be met"):
        solve(OLD, min_distance=1, avoid=OLD[1:], quotas=Quotas.each(2, 3), on_empty="allow")


@pytest.mark.parametrize("width", [2, 7])
@pytest.mark.parametrize("asked", ["diversity", "score", "min_distance", "best that fit", "coverage", "outliers"])
def test_excluded_rows_of_a_large_table_count_but_are_neither_picked_nor_in_the_bounds(asked, width):
    rng = np.random.default_rng(width)
    points, labels = rng.normal(size=(150_000, width)), np.arange(150_000) % 2
    is_excluded = (np.abs(points).max(axis=1) > 1) | ((labels == 1) & (rng.random(150_000) < 0.9))
    scores, apart = np.abs(points).max(axis=1), 0.5 * width
    options = {
        "diversity": {"k": 8},
        "score": {"k": 8, "score": scores, "spread": 0},
        "min_distance": {"min_distance": apart},
        "best that fit": {"min_distance": apart, "score": scores},
        "coverage": {"k": 8, "objective": "coverage"},
        "outliers": {"k": 8, "outliers": 0.01},
    }[asked]
    result = solve(points, labels, exclude=np.flatnonzero(is_excluded), scale="standard", effort="fast", **options)
    scaled, facts = points / points.std(axis=0), result.to_dict()
    nearest = cdist(scaled, scaled[result.indices]).min(axis=1)
    assert not is_excluded[result.indices].any() and facts["excluded_rows"] == is_excluded.sum()
    assert result.diversity == pytest.approx(pdist(scaled[result.indices]).min())
    assert result.coverage == pytest.approx(nearest.mean(), rel=1e-9 if asked == "coverage" else 0.05)
    assert result.upper_bound < 2.1 * np.sqrt(width)
    if "min_distance" in options:
        assert nearest[~is_excluded].max() < apart
    else:
        assert [(own["lower"], own["upper"]) for own in facts["labels"]] == [(3, 5)] * 2
    if "score" in options:
        assert result.score_bound <= 1 and (asked != "score" or facts["optimal"])


@pytest.mark.parametrize(
    "options, message",
    [
        ({"keep": [1], "exclude": [1, 2]}, "keep and exclude both hold 1"),
        ({"exclude": [0, 1, 2, 3]}, "Every usable row is in exclude"),
        ({"exclude": [0, 1], "quotas": Quotas.each(1, 2)}, "'a' has 0 rows.*without the 2 rows in exclude"),
        ({"exclude": ["a"]}, "exclude holds 'a', which is not an index"),
    ],
)
def test_what_exclude_makes_impossible_is_refused(options, message):
    with pytest.raises(FmmdError, match=message):
        solve([0, 4, 6, 20], list("aabb"), 2, **options)
