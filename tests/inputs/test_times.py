from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from fmmd_spark import FmmdError, solve
from tests import expected
from tests.oracles import distances

START = pd.Timestamp("2024-03-05 10:00:00.100")
DAY = pd.Timedelta(days=1)


def test_a_gap_is_exact_to_the_microsecond_in_a_table_of_decades():
    times = [START - pd.Timedelta(weeks=2000), *(START + pd.Timedelta(microseconds=step) for step in (0, 6, 7, 14))]
    result = solve(pd.Series(times), min_distance=7 / 86400e6, score=-np.arange(5))
    assert sorted(result.indices) == [0, 1, 3, 4]
    assert result.diversity == pytest.approx(7 / 86400e6, rel=1e-14, abs=0)


@pytest.mark.parametrize("seed", range(40))
@expected.one_wide_feature
def test_times_among_other_features_count_as_their_days(seed):
    rng = np.random.default_rng(seed)
    metric, scale = [("euclidean", "none"), ("manhattan", "none"), ("euclidean", "standard"), ("cosine", "none")][
        seed % 4
    ]
    days = rng.integers(1, 400, (14, 2)) / 8
    frame = pd.DataFrame({"t": pd.Timestamp(0) + days[:, 0] * DAY, "x": days[:, 1]})
    objective = ["diversity", "coverage"][seed // 4 % 2]
    result = solve(frame, k=3, metric=metric, scale=scale, objective=objective)
    in_days = solve(days, k=3, metric=metric, scale=scale, objective=objective)
    assert getattr(result, objective) == pytest.approx(getattr(in_days, objective))
    nearest = distances(days, metric, scale)[:, result.indices].min(axis=1)
    assert result.assign(frame).distance == pytest.approx(nearest, abs=1e-7)
    assert result.assign(days).distance == pytest.approx(nearest, abs=1e-7)
    assert in_days.assign(days[in_days.indices]).distance == pytest.approx(0)


def test_times_to_avoid_are_days_to_a_run_on_numbers():
    avoid = pd.DataFrame({"t": [pd.Timestamp(0) + 2 * DAY]})
    assert solve(pd.DataFrame({"t": [0, 7]}), k=1, avoid=avoid).diversity == 5


def test_a_constant_time_counts_in_days_towards_rows_to_avoid():
    frame = pd.DataFrame({"t": [START] * 2, "x": [0, 1]})
    avoid = frame.assign(t=START + 3 * DAY)
    assert solve(frame, k=1, scale="minmax", avoid=avoid).diversity == pytest.approx(3)


def test_a_time_as_the_score_counts_in_days():
    assert solve([0, 1], k=1, score=pd.Timestamp(0) + np.array([1, 4]) * DAY).mean_score == 4


@pytest.mark.parametrize(
    "gap", [np.timedelta64(30, "m"), pd.Timedelta("30min"), timedelta(minutes=30), "30min", "0.5h"]
)
def test_the_least_distance_may_be_a_duration(gap):
    times = pd.Series(pd.date_range(START, periods=7, freq="10min"))
    assert sorted(solve(times, min_distance=gap).indices) == [0, 3, 6]


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"points": [0, 1]}, "the one feature must be a time"),
        ({"points": pd.DataFrame({"t": [START], "x": [0]})}, "a time counts in days"),
        ({"scale": "minmax"}, "scale='none'"),
        ({"min_distance": np.timedelta64(1, "M")}, "a duration such as"),
        ({"min_distance": np.timedelta64(-1, "s")}, "a duration such as"),
        ({"min_distance": "30m"}, "a duration such as"),
    ],
)
def test_a_duration_that_can_mean_nothing_is_refused(options, cause):
    with pytest.raises(FmmdError, match=cause):
        solve(**{"points": pd.Series([START]), "min_distance": "1h"} | options)
