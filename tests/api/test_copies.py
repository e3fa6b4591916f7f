"""A least distance of 0 leaves out exact copies, and nothing else."""

import numpy as np
import pytest
from scipy import sparse

from fmmd_spark import Quotas, solve
from tests.dedup.in_memory import thinned
from tests.oracles import ALL_METRICS, HARD, distances, random_points


@pytest.mark.parametrize("seed", range(60))
def test_one_row_stays_of_each_that_is_not_avoided(seed):
    rng = np.random.default_rng(seed)
    metric = rng.choice([*ALL_METRICS, "precomputed"]).item()
    kind = "euclidean" if metric == "precomputed" else metric
    points = random_points(rng, kind, rng.choice([12, 300]), grid=True)
    are_copies = distances(points, kind) < 1e-7
    first_copy = are_copies.argmax(axis=1)
    avoid = [points[0]] if seed % 2 else None
    wanted = sorted(set(first_copy) - ({0} if seed % 2 else set()))
    options = {"metric": metric, "min_distance": 0, "score": rng.normal(size=len(points)) if seed % 3 else None}
    if metric == "precomputed":
        points, avoid = distances(points), avoid and [0]
    elif metric != "jaccard" or all(points):
        assert sorted(first_copy[thinned(points, avoid=avoid, **options).kept]) == wanted
    assert sorted(first_copy[solve(points, avoid=avoid, **options).indices]) == wanted
    assert len(solve(points, k=2, avoid=avoid, quotas=Quotas.each(1, None), **options).indices) == 2


@pytest.mark.parametrize("name", HARD)
def test_rows_that_differ_in_their_last_digits_stay(name):
    points = np.vstack([HARD[name], HARD[name][:500]])
    wanted = len(np.unique(points, axis=0))
    assert len(solve(points, min_distance=0).indices) == wanted
    facts = thinned(points, min_distance=0).facts
    assert (facts.k, facts.min_distance, facts.exact, facts.warnings) == (wanted, 0, True, [])


@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix])
def test_a_similarity_of_1_is_one_direction(form):
    rows = np.random.default_rng(0).normal(size=(20, 300))
    points = form(np.vstack([rows, 0.37 * rows, rows + 1e-9]))
    assert len(solve(points, metric="cosine", max_similarity=1).indices) == 40
    assert thinned(points, metric="cosine", max_similarity=1).facts.k == 40
