import itertools

import numpy as np
import pytest

from fmmd_spark.core.rows import Rows
from fmmd_spark.distance.euclidean import Euclidean
from fmmd_spark.scan import coreset_of
from fmmd_spark.solver.breach.preprocess import prefixes, preprocess
from tests.oracles import Instance

seeds = pytest.mark.parametrize("seed", range(30))


def rows_of(case):
    return Rows(
        points=case.points,
        labels=np.array(case.labels),
        keys=np.arange(len(case.labels)),
        radii=np.zeros(len(case.labels)),
        clearance=np.full(len(case.labels), np.inf),
    )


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
    summary = coreset_of(Euclidean(), rows_of(case), np.full(5, case.k))[0]
    assert case.optimum(summary.keys[prefixes(summary.gaps, 2 * tau / 5)]) >= tau / 5


@seeds
def test_prefixes_of_merged_summaries_keep_a_thirteenth(seed):
    case = Instance(seed, rows=16)
    tau, sizes = case.optimum(), np.full(5, case.k)
    halves = [coreset_of(Euclidean(), rows_of(case)[start::2], sizes)[0] for start in (0, 1)]
    merged = coreset_of(Euclidean(), Rows.concat(halves), sizes)[0]
    assert case.optimum(merged.keys[prefixes(merged.gaps, 2 * tau / 13)]) >= tau / 13
