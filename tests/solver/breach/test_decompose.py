import itertools
import math

import networkx as nx
import numpy as np
import pytest
from scipy.sparse import csr_matrix

from fmmd_spark.solver.breach.decompose import GUARD, alpha_of, decompose
from tests.oracles import distances

seeds = pytest.mark.parametrize("seed", range(30))


@seeds
def test_decompose_is_algorithm_2_and_satisfies_proposition_5(seed):
    matrix = distances(np.random.default_rng(seed).uniform(size=(90, 1 + seed % 2)))
    alpha = alpha_of(2 + seed, 2)
    threshold = [0.03, 0.12][seed % 2]
    clusters, _ = decompose(csr_matrix(matrix < threshold, dtype=float), alpha, np.random.default_rng(seed))

    rng = np.random.default_rng(seed)
    radius = rng.integers(max(math.floor(1 / (4 * alpha)), 1), math.floor(1 / (2 * alpha)) + 1)
    graph, expected = nx.from_numpy_array(matrix < threshold), {}
    for centre in rng.permutation(90):
        for point, hops in nx.single_source_shortest_path_length(graph, centre, cutoff=radius).items():
            expected.setdefault(point, centre if hops < radius else GUARD)
    assert clusters.tolist() == [expected[point] for point in range(90)]
    for a, b in itertools.combinations(np.flatnonzero(clusters != GUARD), 2):
        assert matrix[a, b] < threshold / alpha if clusters[a] == clusters[b] else matrix[a, b] >= threshold
