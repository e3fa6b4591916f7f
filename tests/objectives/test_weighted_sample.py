import numpy as np
import pytest

from fmmd_spark.core.rows import Rows
from fmmd_spark.distance import Euclidean, Space
from fmmd_spark.objectives.weighted_sample import WeightedSample, sampled_weights
from fmmd_spark.scan import RowCounts, Wanted
from fmmd_spark.scan.shrink import shrink
from fmmd_spark.scan.sizing import Allowance
from fmmd_spark.scan.summary import Summary


def test_a_sample_of_a_sample_has_no_bias_and_keeps_the_heavy_rows():
    rng, labels = np.random.default_rng(0), np.arange(60) // 50
    weights = np.append([1e6, 0], rng.exponential(size=58)) * np.where(labels, 1e-3, 1)
    draws = []
    for _ in range(4_000):
        once = sampled_weights(weights, labels, np.array([2, 6]), 25, rng)
        draws.append(sampled_weights(once, labels, np.array([2, 4]), 12, rng))
    draws = np.array(draws)
    assert (draws[:, 0] == 1e6).all() and not draws[:, 1].any() and ((draws > 0).sum(axis=1) <= 16).all()
    for some in (slice(2, 20), slice(20, 50), slice(50, 55)):
        assert draws[:, some].sum(axis=1).mean() == pytest.approx(weights[some].sum(), rel=0.04)


def test_a_summary_that_loses_no_row_keeps_their_own_weights():
    rng, every = np.random.default_rng(0), np.array([30])
    raw = Rows(
        values=rng.random((30, 9)),
        labels=np.zeros(30, int),
        keys=np.arange(30),
        radii=np.zeros(30),
        row_weight=rng.random(30),
    )
    summary = Summary(RowCounts(9, "", [None], every, every), raw, Space(Euclidean()))
    after = shrink(summary, Allowance(every, every, np.array([0.1]), 1), [WeightedSample(5, 5)], Wanted(), seed=0)
    assert after.left_out is None and after.raw.row_weight.tolist() == raw.row_weight.tolist()
