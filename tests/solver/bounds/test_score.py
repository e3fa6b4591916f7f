import itertools

import numpy as np
import pytest

from fmmd_spark.core.rows import Rows
from fmmd_spark.distance.euclidean import Euclidean
from fmmd_spark.problem import Limits, Problem
from fmmd_spark.solver.bounds.score import score_bound
from tests.oracles import Instance, diversity, is_valid


@pytest.mark.parametrize("seed", range(60))
def test_no_selection_beats_it_though_some_rows_are_unseen(seed):
    case, rng = Instance(seed), np.random.default_rng(seed)
    labels, scores, distance = np.array(case.labels), rng.normal(size=13), rng.random() * case.optimum()
    lower, upper = np.array([case.bounds.get(label, (0, 0)) for label in range(labels.max() + 1)]).T
    seen, unseen = np.flatnonzero((rng.random(13) < 0.8) | (seed % 3 == 0)), np.full(len(lower), -np.inf)
    np.maximum.at(unseen, np.delete(labels, seen), np.delete(scores, seen))
    rows = Rows(
        points=case.points, labels=labels, keys=np.arange(13), radii=np.zeros(13), clearance=np.full(13, np.inf)
    )[seen[np.argsort(-scores[seen])]]
    bound = score_bound(Problem(case.k, Limits.by_label(lower, upper), Euclidean()), rows, scores, unseen, distance)
    valid = [p for p in itertools.combinations(range(13), case.k) if is_valid(p, case.labels, case.k, case.bounds)]
    assert bound >= max(scores[list(p)].sum() for p in valid if diversity(case.matrix, p) >= distance) - 1e-12
    assert len(seen) < 13 or bound <= max(scores[list(p)].sum() for p in valid) + 1e-12
