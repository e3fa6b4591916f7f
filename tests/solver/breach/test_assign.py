import itertools

import networkx as nx
import numpy as np
import pytest

from fmmd_spark.distance.euclidean import Euclidean
from fmmd_spark.problem import Limits, Problem
from fmmd_spark.solver.breach.assign import assign
from tests.oracles import Instance, is_valid


@pytest.mark.parametrize("seed", range(80))
def test_proposition_6_assign_agrees_with_brute_force_and_networkx(seed):
    case = Instance(seed, rows=10)
    clusters = np.random.default_rng(seed).integers(-1, 5, 10)
    lower, upper = np.array([case.bounds.get(label, (0, 0)) for label in range(5)]).T
    picks = assign(Problem(case.k, Limits.by_label(lower, upper), Euclidean()), clusters, np.array(case.labels))

    def fits(rows):
        return len({clusters[row] for row in rows} - {-1}) == case.k and is_valid(
            rows, case.labels, case.k, case.bounds
        )

    network = nx.DiGraph([("z", "t", {"capacity": case.k - lower.sum()})])
    network.add_node("s")
    for cluster, label in zip(clusters, case.labels, strict=True):
        if cluster >= 0:
            network.add_edges_from([("s", cluster), (cluster, f"c{label}")], capacity=1)
        network.add_edge(f"c{label}", "t", capacity=lower[label])
        network.add_edge(f"c{label}", "z", capacity=upper[label] - lower[label])
    exists = any(map(fits, itertools.combinations(range(10), case.k)))
    assert (picks is not None) == exists == (nx.maximum_flow_value(network, "s", "t") == case.k)
    assert picks is None or fits(picks.tolist())
