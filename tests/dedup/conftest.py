import json

import pytest

from fmmd_spark.core.engine import LocalDataset
from fmmd_spark.core.records import flatten, rebuild


def stored(item):
    arrays = {}
    return rebuild(json.loads(json.dumps(flatten(item, arrays))), arrays)


@pytest.fixture
def small_limits(monkeypatch):
    """So that a table of a thousand rows takes every way that one of many millions does."""

    def shrink(task_rows=150, part_load=600, calm=10**9, sifted=0):
        limits = {
            "buckets._TASK_ROWS": task_rows,
            "buckets._TASK_ROWS_IN_TREE": task_rows,
            "buckets._MOST_CLUSTERS": 3 if task_rows < 200 else 20,
            "buckets.ROWS_PER_CENTRE": 8,
            "avoiding._MOST_ROWS": sifted,
            "between._WORTH_A_SHORTLIST": 0,
            "search._PAIRS_AT_ONCE": 500,
            "search._FEATURES_PER_PAIR": 0.01,
            "table.EXACT_ROWS": 30,
            "bands._PAIRS_PER_VISIT": 5,
            "bands._CLUSTER": 8,
            "nearby.WORTH_CLUSTERING": 100,
            "table.WORTH_CLUSTERING": 30,
            "nearby._CLUSTER_ROWS": 12,
            "blocks.PAGE_BITS": 7,
            "confirming.PAGE_BITS": 7,
            "blocks._MOST_ROWS": 400,
            "blocks._LEAST_ROWS": 400,
            "parts.PART_LOAD": part_load,
            "clumps._CALM": calm,
            "clumps._CALM_PER_ROW": 3,
        }
        monkeypatch.setattr(LocalDataset, "materialise", lambda items: LocalDataset(map(stored, items.collect())))
        monkeypatch.setattr("fmmd_spark.distance.sketch._FEWEST", 50)
        monkeypatch.setattr("fmmd_spark.distance.shortlist._FEATURES_PER_PAIR", 1)
        for name, value in limits.items():
            monkeypatch.setattr(f"fmmd_spark.dedup.{name}", value)

    return shrink
