import itertools

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform

from fmmd_spark import FmmdError, solve


@pytest.mark.parametrize("rows", [6, 40, 700])
@pytest.mark.parametrize("metric", ["euclidean", "jaccard"])
def test_a_lower_triangle_is_refused_and_no_other_order_is(rows, metric):
    rng = np.random.default_rng(rows)
    bits = (rng.random((rows // 2, 64)) < 0.3).repeat(2, axis=0) ^ (rng.random((rows, 64)) < 0.02)
    condensed = pdist(rng.permutation(bits), metric).round(3)
    with pytest.raises(FmmdError, match="RDKit.*tril_indices"):
        solve(squareform(condensed)[np.tril_indices(rows, -1)].tolist(), k=2, metric="precomputed")
    for distances in (condensed, condensed**4, squareform(condensed)):
        assert solve(distances, k=2, metric="precomputed", effort="fast").diversity == distances.max()


def test_the_way_that_is_shown_for_clients_by_sites_finds_the_best_sites():
    costs = np.random.default_rng(0).random((9, 6))
    with pytest.raises(FmmdError, match="row_weight") as caught:
        solve(costs, k=2, metric="precomputed", objective="coverage")
    names = {"np": np, "solve": solve, "costs": costs, "n": 9, "m": 6, "k": 2}
    exec(str(caught.value).partition("the clients: ")[2], names)
    best = min(itertools.combinations(range(6), 2), key=lambda sites: costs[:, sites].min(axis=1).sum())
    assert tuple(sorted(names["sites"])) == best
