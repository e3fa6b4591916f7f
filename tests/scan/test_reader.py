from dataclasses import replace

import numpy as np
import pytest

from fmmd_spark import Quotas
from fmmd_spark.core.effort import EFFORTS
from fmmd_spark.core.rows import Rows
from fmmd_spark.distance import METRICS
from fmmd_spark.memory.arrays import ArrayTable
from fmmd_spark.scan import Batch, Needs, Reader, ReadPlan, read_table, reader, sizing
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
    monkeypatch.setattr("fmmd_spark.scan.plan.TASK_VALUES", 100 if streamed else 10**6)
    table = ArrayTable(points, None, labels)
    plan = ReadPlan.of(Needs(5, Quotas.equal(), replace(EFFORTS["fast"], pool=30, small_table=0)), 1, table.count(True))
    assert bool(plan.streams(width)) == streamed
    reading = read_table(table, Reader(METRICS["euclidean"].space(scale), plan, drop=False, seed=0))

    assert reading.sizes.tolist() == np.bincount(labels).tolist()
    balls, matrix = reading.balls, distances(points, scale=scale)
    rows = reading.raw.keys[balls.keys]
    assert len(set(rows)) == len(rows) < 2500
    assert (balls.labels == labels[rows]).all()
    np.testing.assert_allclose(distances(balls.points), matrix[np.ix_(rows, rows)], rtol=1e-9)
    assert ((matrix[rows] <= balls.radii[:, None]) & (balls.labels[:, None] == labels)).any(axis=0).all()
    assert matrix.max() <= 2 * reading.radius


@pytest.mark.parametrize("partitions", [1, 8])
def test_what_a_streaming_read_sends_does_not_grow_with_the_table(partitions, monkeypatch):
    """Every block has about one row of each label."""
    monkeypatch.setattr(reader, "BLOCK_VALUES", 200 * 17)
    monkeypatch.setattr("fmmd_spark.scan.plan.TASK_VALUES", 200 * 14)
    monkeypatch.setattr(sizing, "DRIVER_VALUES", 2400 * 14)
    rng, names = np.random.default_rng(0), list(range(200))
    for rows in (16_000, 64_000):
        counted = names, np.full(200, rows // 200)
        plan = ReadPlan.of(Needs(200, Quotas.equal(), EFFORTS["balanced"]), partitions, counted)
        read = Reader(METRICS["euclidean"].space("none"), plan, drop=False, seed=0)
        keys = np.arange(rows).reshape(partitions, -1, 200)
        sent = [
            summary
            for part in keys
            for summary in read.scan(
                Batch(Rows(keys=own, values=rng.normal(size=(200, 9)), labels=own % 200), 9, names, max) for own in part
            )
        ]
        assert plan.streams(9) and sum(summary.counts.valid.sum() for summary in sent) == rows
        assert sum(len(summary.raw) for summary in sent) < 2 * 2400
