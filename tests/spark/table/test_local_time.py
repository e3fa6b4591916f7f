import time
from datetime import UTC, datetime

import numpy as np
import pytest

from fmmd_spark.spark.table.local_time import LocalTime


@pytest.mark.parametrize("zone", ["UTC0", "JST-9", "CET-1CEST,M3.5.0,M10.5.0/3"])
def test_it_gives_the_drivers_local_time_in_any_other_zone(zone, monkeypatch):
    spring = int(datetime(2026, 3, 29, 1, tzinfo=UTC).timestamp())
    seconds = [spring - 1, spring, *np.random.default_rng(0).integers(0, 4e9, 200).tolist()]
    with monkeypatch.context() as patch:
        patch.setenv("TZ", zone)
        time.tzset()
        local_time, expected = LocalTime.here(), [datetime.fromtimestamp(second) for second in seconds]
    time.tzset()
    assert [local_time(datetime.fromtimestamp(second, UTC)) for second in seconds] == expected
