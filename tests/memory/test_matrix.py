import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform

from fmmd_spark import solve


def warns(distances):
    result = solve(distances, k=2, metric="precomputed", effort="fast")
    return any("RDKit" in warning and "tril_indices" in warning for warning in result.to_dict()["warnings"])


@pytest.mark.parametrize("rows", [6, 40, 700])
@pytest.mark.parametrize("metric", ["euclidean", "jaccard"])
@pytest.mark.filterwarnings("ignore:These distances were read in the order")
def test_a_lower_triangle_is_noticed_and_no_other_order_is(rows, metric):
    rng = np.random.default_rng(rows)
    bits = (rng.random((rows // 2, 64)) < 0.3).repeat(2, axis=0) ^ (rng.random((rows, 64)) < 0.02)
    condensed = pdist(rng.permutation(bits), metric).round(3)
    assert warns(squareform(condensed)[np.tril_indices(rows, -1)].tolist())
    assert not warns(condensed) and not warns(condensed**4) and not warns(squareform(condensed))
