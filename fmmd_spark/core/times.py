"""Times and durations. Users count them in days. They are decoded as microseconds, which a float64 holds exactly."""

import datetime
import re
from typing import Any

import numpy as np

from fmmd_spark.core.arrays import Array

DAY = 86_400e6  # microseconds

_EPOCH = datetime.datetime(1970, 1, 1)
_UNITS = {"us": 1, "ms": 1e3, "s": 1e6, "min": 60e6, "h": 3_600e6, "d": DAY}


class Duration(float):
    """A number of days that was given as a length of time, and so means nothing for any other feature."""

    @staticmethod
    def of(given: Any) -> "Duration | None":
        """Read a timedelta of any library, or text such as "30min". None for anything else."""
        if isinstance(given, str):
            found = re.fullmatch(rf"(\d*\.?\d+) ?({'|'.join(_UNITS)})", given)
            return None if found is None else Duration(float(found[1]) * _UNITS[found[2]] / DAY)
        if isinstance(given, np.timedelta64) and np.datetime_data(given.dtype)[0] in ("Y", "M", "generic"):
            return None  # these have no fixed length
        if isinstance(given, datetime.timedelta | np.timedelta64):
            return Duration(in_microseconds(given) / DAY)
        return None


def is_time(cell: Any) -> bool:
    return isinstance(cell, datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64)


def array_in_microseconds(times: Array) -> Array:
    """Convert NumPy's times, counted from 1970, or its durations. NaT becomes NaN."""
    if times.dtype.kind == "M":
        times = times.astype("datetime64[us]") - np.datetime64(0, "us")
    return times / np.timedelta64(1, "us")


def in_microseconds(time: Any) -> float:
    """A time without a zone is taken as UTC, so that no day has 23 hours."""
    if isinstance(time, np.datetime64 | np.timedelta64):
        return float(array_in_microseconds(np.asarray(time)))
    if isinstance(time, datetime.datetime):
        time = time - _EPOCH.replace(tzinfo=time.tzinfo and datetime.UTC)
    elif isinstance(time, datetime.date):
        time = time - _EPOCH.date()
    return time / datetime.timedelta(microseconds=1)
