from dataclasses import replace

import numpy as np
import pytest

from fmmd_spark.distance import farthest
from fmmd_spark.memory import arrays
from fmmd_spark.scan import plan, reader


@pytest.fixture
def large(monkeypatch):
    """Make a few rows go the way of a huge table: partitions of many blocks, a merge, lazy traversals, few kept."""

    def in_partitions(table, scan, merge, extras=True):
        batches = list(table.batches())
        pieces = [list(scan(iter(part))) for part in (batches[: len(batches) // 2], batches[len(batches) // 2 :: 2])]
        return [*merge(iter(pieces[0] + pieces[1])), *scan(iter(batches[len(batches) // 2 + 1 :: 2]))]

    def few(self, tally, width, carried, share=plan.ReadPlan.allowance):
        own = share(self, tally, width, carried)
        return replace(
            own,
            balls=np.minimum(own.balls, (self.needs.k or 4) + 1),
            sample_rates=0 * own.sample_rates,
            whole_up_to=min(20, 3 * len(own.balls) + 6),
        )

    monkeypatch.setattr(arrays, "tiles", lambda rows, _: (slice(i, i + 7) for i in range(0, rows, 7)))
    monkeypatch.setattr(arrays.ArrayTable, "run", in_partitions)
    monkeypatch.setattr(plan.ReadPlan, "allowance", few)
    monkeypatch.setattr("fmmd_spark.objectives.diversity.MOST_ROWS", 0)
    monkeypatch.setattr(reader, "BLOCK_VALUES", 300)
    monkeypatch.setattr(farthest, "_MOST_ON_MATRIX", 0)
    monkeypatch.setattr(farthest, "_CONTENDERS", 2)
    monkeypatch.setattr(farthest, "ONE_BY_ONE", 3)
    monkeypatch.setattr(farthest, "_MANY", 5)
