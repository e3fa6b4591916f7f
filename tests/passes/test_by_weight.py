import numpy as np
import pytest

from fmmd_spark.passes.by_weight import sampled_weights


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
