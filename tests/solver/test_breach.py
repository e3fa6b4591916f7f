"""The paper's lemma and propositions, against brute force and networkx."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest

from fmmd_spark import solve
from fmmd_spark.solver.breach.assign import assign
from fmmd_spark.solver.breach.decompose import GUARD, alpha_of, decompose
from fmmd_spark.solver.breach.prune import prefixes, preprocess
from fmmd_spark.solver.coreset import Coreset, Summarise, summarise
from fmmd_spark.solver.metrics import Euclidean
from fmmd_spark.solver.problem import Problem
from fmmd_spark.solver.rows import Rows
from tests.oracles import Instance, distances, is_valid

seeds = pytest.mark.parametrize("seed", range(30))


def rows_of(case):
    return Rows(case.points, np.array(case.labels), np.arange(len(case.labels)), np.zeros(len(case.labels)))


@seeds
def test_lemma_1_points_of_a_label_stay_gamma_apart(seed):
    case = Instance(seed, rows=60)
    labels = np.array(case.labels)
    kept = preprocess(case.matrix, labels, 35.0, budget=4, first=seed)
    assert all(case.matrix[a, b] >= 35 for a, b in itertools.combinations(kept, 2) if labels[a] == labels[b])
    for row, label in enumerate(labels):
        own = kept[labels[kept] == label]
        assert len(own) == 4 or (len(own) < 4 and case.matrix[row, own].min() < 35)


@seeds
def test_propositions_2_and_3_pruning_keeps_a_third_and_a_fifth(seed):
    case = Instance(seed)
    tau, labels = case.optimum(), np.array(case.labels)
    assert case.optimum(preprocess(case.matrix, labels, tau / 3, len(labels))) >= tau / 3
    assert case.optimum(preprocess(case.matrix, labels, 2 * tau / 5, case.k)) >= tau / 5
    summary = summarise(Euclidean(), [rows_of(case)], np.full(5, case.k))
    assert case.optimum(summary.keys[prefixes(summary.gaps, 2 * tau / 5)]) >= tau / 5


@seeds
def test_prefixes_of_merged_summaries_keep_a_thirteenth(seed):
    case = Instance(seed, rows=16)
    tau, work = case.optimum(), Summarise(Euclidean(), np.full(5, case.k))
    halves = [summarise(Euclidean(), [rows_of(case)[start::2]], work.sizes) for start in (0, 1)]
    merged = Coreset.join([work.merge(iter(halves))])
    assert case.optimum(merged.keys[prefixes(merged.gaps, 2 * tau / 13)]) >= tau / 13


@seeds
def test_decompose_is_algorithm_2_and_satisfies_proposition_5(seed):
    matrix = distances(np.random.default_rng(seed).uniform(size=(90, 1 + seed % 2)))
    alpha = alpha_of(2 + seed, 2)
    threshold = [0.03, 0.12][seed % 2]
    clusters = decompose(matrix < threshold, alpha, np.random.default_rng(seed))

    rng = np.random.default_rng(seed)
    radius = rng.integers(max(math.floor(1 / (4 * alpha)), 1), math.floor(1 / (2 * alpha)) + 1)
    graph, expected = nx.from_numpy_array(matrix < threshold), {}
    for centre in rng.permutation(90):
        for point, hops in nx.single_source_shortest_path_length(graph, centre, cutoff=radius).items():
            expected.setdefault(point, centre if hops < radius else GUARD)
    assert clusters.tolist() == [expected[point] for point in range(90)]
    for a, b in itertools.combinations(np.flatnonzero(clusters != GUARD), 2):
        assert matrix[a, b] < threshold / alpha if clusters[a] == clusters[b] else matrix[a, b] >= threshold


@pytest.mark.parametrize("seed", range(80))
def test_proposition_6_assign_agrees_with_brute_force_and_networkx(seed):
    case = Instance(seed, rows=10)
    clusters = np.random.default_rng(seed).integers(-1, 5, 10)
    lower, upper = np.array([case.bounds.get(label, (0, 0)) for label in range(5)]).T
    picks = assign(Problem(case.k, lower, upper, Euclidean()), clusters, np.array(case.labels))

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


@seeds
@pytest.mark.parametrize(("method", "constant"), [("breach", 5), ("breach-full", 3)])
def test_stated_ratio_end_to_end(seed, method, constant):
    case = Instance(seed)
    result = solve(case.points, case.labels, method=method, **case.options)
    m = max(len(case.bounds), case.k)
    assert result.diversity >= case.check(result.indices, result) * math.sqrt(math.log(m)) / (constant * m * 1.1)
