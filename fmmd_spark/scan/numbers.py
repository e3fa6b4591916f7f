"""A number that an option gives each row, beside its features."""

from dataclasses import dataclass, replace

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.distance import Fault, unusable


@dataclass(frozen=True)
class RowNumber:
    noun: str  # for messages
    advice: str  # where the column holds no numbers
    may_be_negative: bool = True

    def faults(self, column: str, numbers: Array) -> dict[Fault, Array]:
        """Find the rows that this number makes invalid. column: its name among the rows' columns."""
        fault = Fault(column, subject=f"The {self.noun}")
        faults = {replace(fault, reason=found.reason): mask for found, mask in unusable(numbers[:, None]).items()}
        is_negative = (numbers < 0) & np.isfinite(numbers)
        if not self.may_be_negative and is_negative.any():
            faults[replace(fault, reason="negative")] = is_negative
        return faults
