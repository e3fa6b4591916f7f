import networkx as nx
import numpy as np
import pytest

from fmmd_spark import FmmdError, Quotas, solve_graph
from tests import expected
from tests.oracles import diversity, optimum


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("method", ["auto", "breach", "exact"])
@expected.equal_picks
def test_against_networkx_paths_and_brute_force(seed, method):
    rng = np.random.default_rng(seed)
    graph = nx.gnp_random_graph(12, rng.uniform(0.1, 0.5), seed=seed)
    if seed % 2:
        nx.set_edge_attributes(graph, {edge: int(rng.integers(5)) for edge in graph.edges}, "weight")
    nx.set_node_attributes(graph, {node: node % 4 for node in graph}, "department")
    result = solve_graph(graph, label="department", k=4, quotas=Quotas.each(1, 1), method=method)
    matrix = nx.floyd_warshall_numpy(graph)
    best = optimum(matrix, [node % 4 for node in graph], 4, dict.fromkeys(range(4), (1, 1)))
    assert sorted(node % 4 for node in result.nodes) == [0, 1, 2, 3]
    assert result.upper_bound >= best >= result.diversity == diversity(matrix, result.nodes)
    assert method == "breach" or result.diversity == best


def test_named_nodes_parallel_edges_and_keep():
    graph = nx.MultiGraph([("a", "b", {"km": 9}), ("a", "b", {"km": 2}), ("b", "c", {"km": 3})])
    result = solve_graph(graph, k=2, weight="km", keep=["b"])
    assert (sorted(result.nodes), result.diversity) == (["b", "c"], 3)
    assert solve_graph(graph, k=2, weight="km").diversity == 5


@pytest.mark.parametrize(
    ("graph", "arguments", "message"),
    [
        (nx.DiGraph([(0, 1)]), {}, "to_undirected"),
        (nx.Graph([(0, 1, {"weight": -1})]), {}, "non-negative"),
        (nx.path_graph(3), {"label": "team"}, "No node has the attribute 'team'"),
        (nx.path_graph(3), {"keep": [7]}, "keep holds 7"),
        (nx.Graph(), {}, "no usable rows"),
    ],
)
def test_bad_graphs(graph, arguments, message):
    with pytest.raises(FmmdError, match=message):
        solve_graph(graph, k=2, **arguments)
