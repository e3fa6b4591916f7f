"""A run's facts in plain JSON types."""

import math
from typing import Any

import numpy as np

from fmmd_spark.pipeline.figures import LabelCount
from fmmd_spark.problem import Tags


def jsonable(value: Any) -> Any:
    """JSON has no infinity, so that becomes null. Dates and decimals become text."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, LabelCount):
        value = value.to_dict()
    if isinstance(value, dict):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, Tags):
        value = value.tags
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, bytes | bytearray):
        return value.hex()
    return value if value is None or isinstance(value, str | int) else str(value)
