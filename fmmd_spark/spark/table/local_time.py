"""The driver's time zone, in a form that a worker can use.

PySpark gives the driver a timestamp as its own local time, with no zone. So that is how users name one as a label.
"""

import bisect
import time
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

_FIRST, _LAST = -2_208_988_800, 4_102_444_800  # 1900 and 2100, in seconds. Outside them, the nearest offset holds
_STEP = 86_400  # no zone changes its offset twice within this


@dataclass(frozen=True)
class LocalTime:
    changes: list[int]  # the moments at which the offset changes, in seconds since 1970
    offsets: list[int]  # from UTC, in seconds: before the first change, and after each

    @staticmethod
    def here() -> "LocalTime":
        changes, offsets = [], [_offset(_FIRST)]
        for end in range(_FIRST, _LAST, _STEP):
            if (offset := _offset(end)) != offsets[-1]:
                day = range(end - _STEP, end + 1)
                changes.append(day[bisect.bisect(day, False, key=lambda second: _offset(second) == offset)])
                offsets.append(offset)
        return LocalTime(changes, offsets)

    def __call__(self, moment: datetime) -> datetime:
        offset = self.offsets[bisect.bisect(self.changes, moment.timestamp())]
        return moment.astimezone(UTC).replace(tzinfo=None) + timedelta(seconds=offset)


def _offset(second: int) -> int:
    try:
        return time.localtime(second).tm_gmtoff
    except OSError:  # Windows knows no time before 1970
        return time.localtime(_STEP).tm_gmtoff
