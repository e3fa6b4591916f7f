import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from fmmd_spark import FmmdError, FmmdWarning, solve
from tests import expected


def correlated(rows, width, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(rows, width)) @ rng.normal(size=(width, width)) * 10.0 ** rng.integers(-2, 3, width) + 1e3


@pytest.mark.parametrize(("rows", "width"), [(40, 1), (300, 4), (300_000, 3), (2_000, 60)])
def test_whitened_distances_are_mahalanobis_distances_whatever_is_collinear(rows, width):
    points = correlated(rows, width)
    points = points[np.argsort(points[:, 0])]
    inverse = {"metric": "mahalanobis", "VI": np.linalg.inv(np.atleast_2d(np.cov(points.T, ddof=0)))}
    padded = np.column_stack([np.full(rows, 0.1), points, points[:, 0] - 3 * points[:, -1], points[:, 0]])
    result = solve(padded, k=5, scale="whiten", effort="fast")
    assert result.diversity == pytest.approx(pdist(points[result.indices], **inverse).min(), rel=1e-7)
    nearest = cdist(points[:40], points[result.indices], **inverse).min(axis=1)
    assert result.assign(padded[:40]).distance == pytest.approx(nearest, rel=1e-7)
    assert result.upper_bound >= solve(points, k=5, scale="whiten", seed=1, effort="fast").diversity * (1 - 1e-7)


@pytest.mark.parametrize("second", [lambda x: 1 + 0 * x, lambda x: 2 * x], ids=["constant", "collinear"])
def test_a_feature_that_adds_nothing_to_the_input_still_counts_towards_other_rows(second):
    x = np.arange(20.0, 90, 10)
    points, other = np.column_stack([x, second(x)]), np.array([[20, 5000.0]])
    unit = points[:, 1].std() or 1
    result = solve(points, min_distance=0.1, scale="whiten", avoid=other)
    assert len(result.indices) == 7
    assert result.assign(other).distance == pytest.approx([(5000 - points[0, 1]) / unit])


def test_whitening_too_few_rows_gives_a_warning_and_too_many_features_an_error():
    with pytest.warns(FmmdWarning, match="equally far apart"):
        assert solve(correlated(8, 30), k=3, scale="whiten").diversity == pytest.approx(4)
    with pytest.raises(FmmdError, match="at most 2,500 features"):
        solve(np.eye(3, 2_501), k=2, scale="whiten")


@pytest.mark.parametrize(
    "options",
    [
        {"scale": "standard"},
        {"scale": "whiten", "objective": "coverage"},
        {"metric": "cosine", "outliers": 0.01},
        {"metric": "manhattan", "min_distance": 3},
    ],
    ids=str,
)
@pytest.mark.parametrize("rows", [60, 250_000])
def test_a_missing_feature_counts_as_its_columns_mean(rows, options):
    rng = np.random.default_rng(1)
    gappy = np.where(rng.random((rows + 3, 4)) < 0.3, np.nan, rng.normal(1, 1, (rows + 3, 4)))
    gappy[np.isnan(gappy).all(axis=1), 0] = 2
    clean = np.where(np.isnan(gappy), np.nanmean(gappy[:rows], axis=0), gappy)
    options = options | {"k": 6, "effort": "fast", "labels": np.arange(rows) % 2}
    filled = solve(gappy[:rows], avoid=gappy[rows:], on_invalid="fill", **options)
    expected = solve(clean[:rows], avoid=clean[rows:], **options)
    assert sorted(filled.indices) == sorted(expected.indices) and filled.diversity == pytest.approx(expected.diversity)
    assert filled.assign(gappy[:50]).distance == pytest.approx(expected.assign(clean[:50]).distance, abs=1e-9)
    assert f"Filled: {np.isnan(gappy[:rows]).sum():,} of" in filled.summary()


@expected.equal_picks
def test_a_missing_category_or_boolean_counts_as_the_commonest():
    survey = [["a", True, 0.0], ["b", False, None], ["b", None, 4.0], [None, False, 8.0]]
    result = solve(survey, k=4, metric="gower", on_invalid="fill")
    assert result.diversity == 0
    assert result.assign([[None, None, 6.0]]).distance == pytest.approx([1 / 12])


def test_only_what_is_missing_is_filled():
    with pytest.raises(FmmdError, match="With 'fill'"):
        solve([[1, None], [None, 2]], k=2)
    with pytest.raises(FmmdError, match="infinite"):
        solve([[1, np.inf], [None, 2]], k=2, on_invalid="fill")
    with pytest.raises(FmmdError, match="No row has a usable value of the feature 1"):
        solve([[1, "yes"], [2, "no"]], k=2, on_invalid="fill")


@pytest.mark.parametrize(
    "options", [{"scale": "minmax"}, {"scale": "standard"}, {"scale": "whiten"}, {"metric": "gower"}], ids=str
)
def test_a_constant_feature_stays_constant_when_it_is_filled(options):
    points = [[0, 0.1], [1, 0.1], [2, 0.1], [0.5, 0.1]]
    whole = solve(points, k=4, **options)
    points[3][1] = np.nan
    assert solve(points, k=4, on_invalid="fill", **options).diversity == pytest.approx(whole.diversity)
