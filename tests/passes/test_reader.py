from dataclasses import replace

import numpy as np
import pytest

from fmmd_spark import Quotas
from fmmd_spark.distance import METRICS
from fmmd_spark.effort import EFFORTS
from fmmd_spark.memory.arrays import ArrayTable
from fmmd_spark.memory.values import Values
from fmmd_spark.passes import Reader, read_table, reader, sizing
from tests.oracles import distances


@pytest.mark.parametrize("width", [2, 9], ids=["by a grid", "by traversal"])
@pytest.mark.parametrize("scale", ["none", "standard", "minmax"])
@pytest.mark.parametrize("streamed", [False, True])
def test_balls_cover_a_sorted_table_whose_blocks_differ_in_scale(width, scale, streamed, monkeypatch):
    rng = np.random.default_rng(width)
    points = rng.standard_t(3, size=(3000, width)) * np.geomspace(1, 100, width)
    points, labels = points[np.argsort(points[:, 0])], rng.integers(3, size=3000)
    monkeypatch.setattr(reader, "BLOCK_VALUES", 5000)
    monkeypatch.setattr("fmmd_spark.memory.arrays.tiles", lambda n, _: (slice(i, i + 100) for i in range(0, n, 100)))
    monkeypatch.setattr(sizing, "_SAMPLE_ROWS", 0)
    monkeypatch.setattr(sizing, "TASK_VALUES", 100 if streamed else 10**6)
    table = ArrayTable(points, Values(points), labels)
    plan = sizing.Sizing(5, Quotas.equal(), replace(EFFORTS["fast"], pool=30, small_table=0), 1, table.count(True))
    assert plan.streams(width) == streamed
    reading = read_table(table, Reader(METRICS["euclidean"].space(scale), plan, drop=False, seed=0))

    assert reading.sizes.tolist() == np.bincount(labels).tolist()
    balls, matrix = reading.balls, distances(points, scale=scale)
    rows = reading.raw.keys[balls.keys]
    assert len(set(rows)) == len(rows) < 2500
    assert (balls.labels == labels[rows]).all()
    np.testing.assert_allclose(distances(balls.points), matrix[np.ix_(rows, rows)], rtol=1e-9)
    assert ((matrix[rows] <= balls.radii[:, None]) & (balls.labels[:, None] == labels)).any(axis=0).all()
    assert matrix.max() <= 2 * reading.radius
