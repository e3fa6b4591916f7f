import numpy as np
import pytest
from scipy.spatial.distance import cdist

from fmmd_spark.distance import Density, neighbour_graph
from fmmd_spark.distance.euclidean import Euclidean
from fmmd_spark.distance.metrics import Manhattan
from tests.oracles import HARD


@pytest.mark.parametrize("points", HARD.values(), ids=HARD)
@pytest.mark.parametrize(("metric", "name"), [(Euclidean(), "euclidean"), (Manhattan(), "cityblock")])
def test_the_graph_has_exactly_the_close_pairs_nearest_first(points, metric, name):
    points = points[: 2600 if points.shape[1] == 2 else 1000]
    matrix = cdist(points, points, name)
    radius = np.quantile(matrix[matrix > 1e-6][::7], 0.02, method="lower")  # itself a distance
    graph = neighbour_graph(metric, points, radius)
    rows = np.repeat(np.arange(len(points)), np.diff(graph.starts))
    np.fill_diagonal(matrix, np.inf)
    assert np.array_equal(graph.below(np.inf).toarray() > 0, matrix < radius)
    np.testing.assert_allclose(graph.levels / graph.top, matrix[rows, graph.targets] / radius, atol=2e-3)
    assert (np.diff(graph.levels)[np.diff(rows) == 0] >= 0).all()


def test_density_foretells_the_edges():
    points = HARD["flat"]
    radius = Density(Euclidean(), points, 100).radius(40)
    assert len(neighbour_graph(Euclidean(), points, radius).targets) / len(points) == pytest.approx(40, rel=0.2)


def test_a_rough_graph_errs_only_right_at_its_radius():
    points = np.random.default_rng(0).normal(size=(900, 200))
    matrix = cdist(points, points) + np.diag(np.full(900, np.inf))
    graph = neighbour_graph(Euclidean().rough(), points, 19)
    wrong = (graph.below(np.inf).toarray() > 0) != (matrix < 19)
    assert 0 < wrong.sum() < len(graph.targets) / 500
    np.testing.assert_allclose(matrix[wrong], 19, rtol=1e-3)


@pytest.mark.parametrize(
    ("metric", "width"), [(Euclidean(), 3), (Manhattan(), 2), (Manhattan(), 9), (Euclidean().rough(), 140)]
)
def test_a_graph_is_the_same_in_any_number_of_parts(metric, width, monkeypatch):
    points = np.random.default_rng(0).integers(12, size=(3_000, width)) / 3
    radius = np.quantile(metric.exact(points[:50], points), 0.01)
    whole = neighbour_graph(metric, points, radius)
    monkeypatch.setattr("fmmd_spark.distance.graph._POINTS_PER_PART", 400)
    for own, expected in zip(vars(neighbour_graph(metric, points, radius)).values(), vars(whole).values(), strict=True):
        assert np.array_equal(own, expected)
