import re

import numpy as np
import pytest

from fmmd_spark import FmmdError, Quotas, solve
from fmmd_spark.objectives import diversity


def test_a_bound_below_the_diversity_is_an_internal_error_unless_it_is_rounding(monkeypatch):
    monkeypatch.setattr(diversity, "MOST_ROWS", 0)
    monkeypatch.setattr(diversity, "free_bound", lambda *_: 9 * (1 - 1e-14))
    assert solve(np.arange(10), k=2).to_dict()["guarantee"] == "optimal"
    monkeypatch.setattr(diversity, "free_bound", lambda *_: 8.99)
    with pytest.raises(FmmdError, match="Internal error: the upper bound 8.99 is below the diversity"):
        solve(np.arange(10), k=2)


def coverage_with_far_rows(noise, **options):
    """The relative error of the estimate, and the summary."""
    rng = np.random.default_rng(0)
    points = noise * rng.normal(size=(300_000, 2))
    points[:40] += 300 * rng.normal(size=(40, 2))
    points[40:44] = [[0, 0], [2e3, 0], [0, 2e3], [-2e3, 0]]
    result = solve(points, k=4, keep=[40], outliers=0, effort="fast", **options)
    true = result.assign(points).distance.mean()
    return abs(true - result.coverage) / (result.coverage or true), result.summary()


@pytest.mark.parametrize("exclude", [None, range(40), range(100_000, 200_000)], ids=["none", "the far ones", "many"])
@pytest.mark.parametrize("noise", [0, 1e-3, 1])
def test_where_missed_rows_could_make_up_the_coverage_it_is_measured_on_all(noise, exclude):
    error, summary = coverage_with_far_rows(noise, exclude=exclude)
    assert error < 1e-9 and "an estimate" not in summary.partition("Coverage")[2]


@pytest.mark.parametrize("exclude", [None, range(40)], ids=["none", "the far ones"])
@pytest.mark.parametrize("noise", [100, 1000])
def test_where_missed_rows_cannot_matter_the_coverage_has_a_true_margin(noise, exclude):
    error, summary = coverage_with_far_rows(noise, exclude=exclude)
    claim = re.search(r"an estimate .* within (\d+)%", summary)
    assert claim and error <= int(claim[1]) / 100 <= 0.05


def test_near_a_half_turn_the_bound_holds_for_angles_whose_chords_are_equal():
    shortfalls = np.array([9e-8, 8e-8, 2e-8, 7e-8, 6e-8])
    points = np.vstack([[1, 0], np.column_stack([-np.ones(5), shortfalls])])
    for seed in range(5):
        assert solve(points, k=2, metric="cosine", seed=seed).upper_bound >= np.pi - 2.0001e-8
    assert solve([[1, 0], [-1, 0], [0, 1]], k=2, metric="cosine").to_dict()["optimal"]


def test_an_empty_result_does_not_count_excluded_rows_as_invalid():
    quotas = Quotas.explicit({"a": (0, 1), "b": (0, 0)})
    facts = solve([0, 1], ["a", "b"], quotas=quotas, exclude=[0], on_empty="allow").to_dict()
    assert (facts["k"], facts["input_rows"], facts["dropped_rows"]) == (0, 2, 0)


@pytest.mark.filterwarnings("ignore:The quotas on .* combinations")
def test_a_pick_for_each_combination_is_warned_of_where_it_swells_a_rare_value():
    rows = np.arange(1800)
    sex = np.where(rows < 36, "X", np.where(rows // 6 % 2, "F", "M"))
    points, labels = np.random.default_rng(0).random((len(rows), 2)), list(zip(sex, rows % 6, strict=True))
    (warning,) = solve(points, labels, 20, effort="fast", quotas=Quotas.proportional()).to_dict()["warnings"]
    assert "at least one pick" in warning and "'X' has at least 6 of the 20 picks for 2.0%" in warning
    assert solve(points[36:], labels[36:], 20, effort="fast").to_dict()["warnings"] == []
