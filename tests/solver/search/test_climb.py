import math

import pytest

from fmmd_spark.problem import Answer
from fmmd_spark.solver.search.climb import IMPOSSIBLE, UNKNOWN, climb


@pytest.mark.parametrize("stride", [0, 0.02, math.inf])
@pytest.mark.parametrize("verdict", [IMPOSSIBLE, UNKNOWN])
def test_it_reaches_the_most_that_can_be_had_and_lowers_the_bound_only_on_a_proof(stride, verdict):
    asked = []

    def ask(target, share):
        asked.append(target)
        return [0] * math.ceil(target) if target <= 730 else verdict

    answer = climb(ask, len, Answer([0] * 100, 2_000), stride)
    assert len(answer.picks) == 730
    assert answer.upper_bound == pytest.approx(730 if verdict is IMPOSSIBLE else 2_000)
    assert len(asked) < (60 if stride else 632)
