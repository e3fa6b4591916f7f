import numpy as np
import pytest
from scipy.spatial.distance import cdist

from fmmd_spark.core.rows import Rows
from fmmd_spark.distance import farthest
from fmmd_spark.distance.euclidean import Euclidean
from fmmd_spark.distance.metrics import ROUGH, Manhattan
from fmmd_spark.scan import coreset_of
from tests.oracles import HARD


@pytest.mark.parametrize("points", HARD.values(), ids=HARD)
@pytest.mark.parametrize(("metric", "name"), [(Euclidean(), "euclidean"), (Manhattan(), "cityblock")])
@pytest.mark.parametrize("way", ["one by one", "in rounds", "in lockstep"])
def test_radii_reach_and_gaps_are_true(points, metric, name, way, monkeypatch):
    monkeypatch.setattr(farthest, "ONE_BY_ONE", 5 if way == "in rounds" else 2000)
    count = len(points)
    labels = np.arange(count) ** 2 % 59 if way == "in lockstep" else np.arange(count) % 2
    sizes = 20 + np.arange(59)
    coreset, *_ = coreset_of(
        metric,
        Rows(
            points=points, labels=labels, keys=np.arange(count), radii=np.zeros(count), clearance=np.full(count, np.inf)
        ),
        sizes,
    )
    assert (coreset.points == points[coreset.keys]).all()
    for label in np.unique(labels):
        own = coreset[coreset.labels == label]
        assert len(set(own.keys)) == len(own) == min(sizes[label], (labels == label).sum())
        to_rows = cdist(own.points, points[labels == label], name)
        assert (to_rows <= own.radii[:, None]).any(axis=0).all()
        assert (np.minimum.accumulate(to_rows).max(axis=1) <= own.reach).all()
        to_earlier = np.minimum.accumulate(cdist(own.points, own.points, name)).diagonal(1)
        assert (to_earlier >= own.gaps[1:] * (1 - ROUGH)).all()
