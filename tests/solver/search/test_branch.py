import networkx as nx
import numpy as np
import pytest

from fmmd_spark.problem import Limits
from fmmd_spark.solver.search import branch, compiler
from fmmd_spark.solver.search.branch import by_branching
from fmmd_spark.solver.search.climb import IMPOSSIBLE, UNKNOWN, Budget
from fmmd_spark.solver.search.integer import by_program
from tests.oracles import distances


def test_a_spent_budget_proves_nothing():
    assert by_branching(Limits.none(1), 9, np.eye(40, dtype=bool), np.zeros(40, int), Budget(branches=50)) is UNKNOWN


@pytest.mark.parametrize("seed", range(6))
def test_many_picks_with_pruning_compiled_or_not_agree_with_networkx(seed, monkeypatch):
    points, labels = np.random.default_rng(seed).uniform(size=(70, 2)), np.arange(70) % 2
    conflicts = distances(points) < 0.3
    most = nx.max_weight_clique(nx.from_numpy_array(~conflicts), None)[1]
    assert most >= branch._PRUNED_FROM
    outcomes = []
    for wrap in [lambda function: function] + [compiler._compiled] * bool(compiler._numba()):
        monkeypatch.setattr(branch, "fastest", wrap)
        budget, limits = Budget(branches=10**9), Limits.by_label(np.array([0, 0]), np.array([70, 70]))
        picks = by_branching(limits, most, conflicts, labels, budget)
        assert conflicts[np.ix_(picks, picks)].sum() == len(picks) == most
        assert by_branching(limits, most + 1, conflicts, labels, budget) is IMPOSSIBLE
        limits = Limits.by_label(np.array([most - 2, 2]), np.array([most - 2, 2]))
        found = by_branching(limits, most, conflicts, labels, budget)
        assert (found is IMPOSSIBLE) == (by_program(limits, most, conflicts, labels) is IMPOSSIBLE)
        outcomes.append((picks.tolist(), budget.branches))
    assert outcomes[0] == outcomes[-1]
