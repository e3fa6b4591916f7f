"""The one loop that raises a target for as long as it is met, and what each of its questions may cost."""

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass

from fmmd_spark.core.rows import Rows
from fmmd_spark.distance import above
from fmmd_spark.problem import Answer

FIRST_STRIDE = 0.02  # how far the first target lies above the start, as a share of it
_LONGER, _SHORTER = 1.2, 3  # the stride grows by the first after a gain, and shrinks by the second after a failure
_LEAST_STRIDE = 0.05  # divided by k, as many picks make many small gains
_LEAST_GAP = 0.3  # likewise. Within it, a proof is nearly as hard as the last one, and is skipped
_OF_THE_GAP = 0.5  # no target lies further towards the bound, so that a proof halves the gap
_BOLD_SHARE = 1 / 8  # of the budget, for a target that may well be out of reach


class Verdict(enum.Enum):
    IMPOSSIBLE = enum.auto()  # a proof
    UNKNOWN = enum.auto()  # the budget ran out


IMPOSSIBLE, UNKNOWN = Verdict.IMPOSSIBLE, Verdict.UNKNOWN


@dataclass
class Budget:
    """What questions may use up. Steps make a run repeatable; only `certify` goes by the clock."""

    swaps: int = 0  # steps of the tabu search
    branches: float = 0  # steps of branch and bound
    # After the steps, and until this time on `time.monotonic`, HiGHS and branching take turns.
    deadline: float = -math.inf
    turn: float = math.inf  # seconds; if it is endless, HiGHS works alone
    highs_leads: bool = False  # the method that answered last gets the first turn


# From a target and the share of the budget that it may use, to better picks than any before, or a verdict.
Ask = Callable[[float, float], Rows | Verdict]


def climb(ask: Ask, measure: Callable[[Rows], float], start: Answer, stride: float = FIRST_STRIDE) -> Answer:
    """The best picks met, and the lowest bound proven.

    Targets are bold at first, and come nearer as they fail. In the end it asks for anything better at all, with
    all the budget that is left, and stops if that fails too. With a stride of 0 it asks only that.
    """
    picks = start.picks
    bound = start.upper_bound
    value = measure(start.picks)
    while above(value) < bound:
        gap = bound / value - 1 if value else math.inf
        stride = min(stride, _OF_THE_GAP * gap)
        bold = value > 0 and stride * len(picks) > _LEAST_STRIDE and gap * len(picks) > _LEAST_GAP
        target = value * (1 + stride) if bold else above(value)
        found = ask(target, _BOLD_SHARE if bold else 1.0)
        if not isinstance(found, Verdict):
            picks = found
            value = measure(found)
            stride = stride * _LONGER if bold else 0
        elif found is IMPOSSIBLE:
            bound = math.nextafter(target, 0)
        elif bold:
            stride /= _SHORTER
        else:
            break
    return Answer(picks, bound)
