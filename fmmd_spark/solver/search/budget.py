"""What a question may cost, and its answer when no picks are found."""

import enum
import math
from dataclasses import dataclass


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
