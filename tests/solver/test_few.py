import pytest

from fmmd_spark.solver.few import best_of_few
from tests.oracles import Ruled
from tests.problems import problem_of, rows_of


@pytest.mark.parametrize("seed", range(24))
def test_the_optimum_is_found_and_proven_from_any_start(seed):
    case = Ruled(seed, kind=Ruled.KINDS[seed % 3], rows=24, avoid=seed % 2)
    rows = rows_of(case)
    answer = best_of_few(problem_of(case), rows, rows[case.witness], seed)
    picks = answer.picks.keys.tolist()
    assert case.is_valid(picks) and answer.upper_bound == pytest.approx(case.diversity(picks))
    assert not case.beats(answer.upper_bound * (1 + 1e-9))
