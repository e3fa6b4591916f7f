"""The options that give each row a number. Every table reads them alike, by this list."""

from dataclasses import dataclass

import numpy as np

from fmmd_spark.arrays import Array
from fmmd_spark.distance import Fault, unusable


@dataclass(frozen=True)
class RowNumber:
    noun: str  # for messages
    column: int  # in a Fault, in place of a feature's position
    advice: str  # where the column holds no numbers
    may_be_negative: bool = True

    def faults(self, numbers: Array) -> dict[Fault, Array]:
        faults = {Fault(self.column): mask for mask in unusable(numbers[:, None]).values()}
        is_negative = (numbers < 0) & np.isfinite(numbers)
        if not self.may_be_negative and is_negative.any():
            faults[Fault(self.column, "negative")] = is_negative
        return faults


ROW_NUMBERS = {
    "score": RowNumber("score", -2, "Turn it into numbers, with higher for better."),
    "row_weight": RowNumber("weight", -3, "Turn it into numbers of 0 or more.", may_be_negative=False),
}


def number_at(column: int) -> str | None:
    """The option that a Fault's column stands for; None for a feature."""
    return next((name for name, own in ROW_NUMBERS.items() if own.column == column), None)
