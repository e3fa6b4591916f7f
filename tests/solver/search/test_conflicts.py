import math
import time

import numpy as np
import pytest

from fmmd_spark.distance import above
from fmmd_spark.solver.search import conflicts
from fmmd_spark.solver.search.climb import IMPOSSIBLE, UNKNOWN, Budget
from fmmd_spark.solver.search.conflicts import Conflicts
from tests.oracles import Ruled
from tests.problems import problem_of, rows_of

BUDGETS = {
    "branching": lambda: Budget(branches=10**7),
    "HiGHS": lambda: Budget(deadline=math.inf),
    "in turns": lambda: Budget(deadline=time.monotonic() + 60, turn=0.5),
    "swaps": lambda: Budget(swaps=2_000),
}


@pytest.mark.parametrize("method", BUDGETS)
@pytest.mark.parametrize("kind", Ruled.KINDS)
@pytest.mark.parametrize("seed", range(8))
def test_every_method_agrees_with_brute_force(seed, kind, method):
    case = Ruled(seed, kind=kind, rows=22, avoid=seed % 2)
    for distance in np.quantile(case.matrix, [0.3, 0.6, 0.8]):
        found = Conflicts.among(problem_of(case), rows_of(case), above(distance)).find(case.k, BUDGETS[method]())
        if case.beats(above(distance)):
            assert case.is_valid(found.keys.tolist()) and case.diversity(found.keys) > distance
        else:
            assert found is IMPOSSIBLE or (found is UNKNOWN and method == "swaps")


@pytest.fixture
def hopeless():
    case = Ruled(0, kind="plain")
    return Conflicts.among(problem_of(case), rows_of(case), 2 * case.matrix.max())


def test_no_steps_no_time_and_a_rough_distance_prove_nothing(hopeless):
    assert hopeless.find(2, Budget(branches=10**6)) is IMPOSSIBLE
    assert hopeless.find(2, Budget(deadline=time.monotonic() - 1)) is UNKNOWN
    assert hopeless.find(2, Budget(branches=10**6), distance=0.9 * hopeless.distance) is UNKNOWN


def test_a_question_takes_its_share_of_the_swaps(hopeless):
    budget = Budget(swaps=800)
    assert (hopeless.find(2, budget, share=0.25), budget.swaps) == (UNKNOWN, 600)


def test_a_method_that_runs_out_of_time_hands_over_and_then_waits_its_turn(hopeless, monkeypatch):
    turns = []
    monkeypatch.setattr(conflicts, "by_branching", lambda *given: turns.append(given[4].branches) or UNKNOWN)
    budget = Budget(deadline=time.monotonic() + 60, turn=0.5)
    assert [hopeless.find(2, budget) for _ in range(2)] == [IMPOSSIBLE] * 2
    assert turns.count(math.inf) == 1
