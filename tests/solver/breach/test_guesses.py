import math

import numpy as np
import pytest

from fmmd_spark import Quotas, solve
from tests.oracles import Instance, distances, optimum

seeds = pytest.mark.parametrize("seed", range(30))


@seeds
@pytest.mark.parametrize(("method", "constant"), [("breach", 5), ("breach-full", 3)])
def test_stated_ratio_end_to_end(seed, method, constant):
    case = Instance(seed)
    result = solve(case.points, case.labels, method=method, **case.options)
    m = max(len(case.bounds), case.k)
    assert result.diversity >= case.check(result.indices, result) * math.sqrt(math.log(m)) / (constant * m * 1.1)


@pytest.mark.parametrize("method", ["breach", "breach-full"])
def test_it_comes_far_nearer_to_the_optimum_than_it_promises_and_than_farthest_first(method):
    shares = []
    for case in (Instance(seed, rows=18) for seed in range(60)):
        facts = solve(case.points, case.labels, method=method, **case.options).to_dict()
        if best := case.optimum():
            shares.append([facts["diversity"] / best, facts["farthest_first_diversity"] / best])
    breach, farthest = np.transpose(shares)
    assert breach.min() > 0.6 and breach.mean() > 0.92 and breach.mean() > farthest.mean() + 0.03


@pytest.mark.parametrize("seed", range(5))
def test_so_it_does_with_many_labels_where_it_prunes_by_prefixes(seed):
    """The rows are copies of a few sites, each with every label, so the sites alone settle the optimum."""
    rng, k, labels = np.random.default_rng(seed), 5, 300
    sites = rng.uniform(size=(16, 2))
    best = optimum(distances(sites), [0] * len(sites), k, {})
    points = np.tile(sites, (labels, 1)) + rng.normal(scale=1e-4, size=(labels * len(sites), 2))
    result = solve(points, np.repeat(range(labels), len(sites)), k, quotas=Quotas.each(0, 1), method="breach")
    assert result.diversity > 0.7 * best
