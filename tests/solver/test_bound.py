"""The upper bound is never below the optimum, and `certify` closes the gap."""

import numpy as np
import pytest
from scipy.optimize import OptimizeResult

from fmmd_spark import solve
from fmmd_spark.solver import arrays, coreset, ilp, options, pipeline
from fmmd_spark.solver.certify import prove
from fmmd_spark.solver.certify.cells import Cells
from fmmd_spark.solver.metrics import Euclidean
from fmmd_spark.solver.rows import Rows
from tests.oracles import METRICS, Instance, distances, diversity, optimum


@pytest.fixture
def large(monkeypatch):
    """Make a handful of rows go the way of a huge table: many blocks, a tiny coreset, never held whole."""
    monkeypatch.setattr(arrays, "tiles", lambda rows, _: (slice(i, i + 3) for i in range(0, rows, 3)))
    monkeypatch.setattr(coreset, "_BLOCK_VALUES", 1)
    monkeypatch.setattr(pipeline, "coreset_sizes", lambda table, _, given: np.minimum(table.sizes, given.k))
    monkeypatch.setattr(prove, "WHOLE_TABLE_VALUES", 0)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("seed", range(24))
def test_free_bound_with_duplicates_keep_and_dropped_rows(seed, metric, large):
    case = Instance(seed, metric, rows=15, keep=seed % 3 == 0)
    points = np.vstack([case.points, np.full((2, case.points.shape[1]), np.nan)])
    effort = ["fast", "balanced"][seed // 2 % 2]
    result = solve(points, case.labels + case.labels[:2], on_invalid="drop", effort=effort, **case.options)
    case.check(result.indices, result)
    assert result.to_dict()["dropped_rows"] == 2


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("seed", range(16))
@pytest.mark.parametrize("in_passes", [False, True])
def test_certify_reaches_the_optimum_from_a_poor_start(seed, metric, in_passes, request):
    if in_passes:
        request.getfixturevalue("large")
    case = Instance(seed, metric, rows=15, keep=seed % 3 == 0)
    result = solve(case.points, case.labels, method="greedyflow", certify=60, **case.options)
    assert result.upper_bound == result.diversity == pytest.approx(case.check(result.indices, result))
    assert result.to_dict()["guarantee"] == "optimal"


@pytest.mark.parametrize("seed", range(4))
def test_certify_through_passes_agrees_with_exact_on_hundreds_of_rows(seed, request):
    rng = np.random.default_rng(seed)
    points, labels = rng.normal(size=(300, 2)), rng.integers(3, size=300)
    best = solve(points, labels, k=5, method="exact", effort="fast").diversity
    request.getfixturevalue("large")
    result = solve(points, labels, k=5, method="fairflow", certify=60)
    assert result.upper_bound == result.diversity == best


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("certify", [None, 60])
def test_bound_holds_without_the_triangle_inequality(seed, certify):
    matrix = np.triu(np.random.default_rng(seed).pareto(0.7, (12, 12)).round(seed % 3), 1)
    matrix += matrix.T
    result = solve(matrix, k=4, metric="precomputed", method="fairflow", certify=certify)
    best = optimum(matrix, [0] * 12, 4, {})
    assert result.upper_bound >= best >= result.diversity == diversity(matrix, result.indices)
    assert certify is None or result.upper_bound == result.diversity


def test_far_bounds_every_pair_of_rows_as_cells_split():
    points = np.random.default_rng(0).normal(size=(600, 3)).round(1) + 1e9
    cells = Cells(Euclidean(), Rows(points, np.zeros(600, int), np.arange(600), np.zeros(600)), np.zeros(600, int))
    for _ in range(7):
        cells.split([number for number in range(len(cells)) if cells.can_split(number)])
        assert (distances(points) <= cells.far[np.ix_(cells.owner, cells.owner)]).all()
    assert len(cells) > 64


def test_a_solver_that_times_out_proves_nothing(monkeypatch):
    points = np.random.default_rng(0).normal(size=(400, 6))
    free = solve(points, k=12, effort="fast")
    calls = []

    def timed_out(*_, **__):
        calls.append(1)
        return OptimizeResult(status=1, message="Time limit reached.", x=None)

    monkeypatch.setattr(ilp, "milp", timed_out)
    result = solve(points, k=12, effort="fast", certify=60)
    assert len(calls) == 1
    assert free.upper_bound >= result.upper_bound > 1.05 * result.diversity


def test_a_refining_pass_improves_on_a_small_pool(monkeypatch):
    monkeypatch.setitem(
        options.EFFORTS, "fast", options.Effort(pool=60, work=4000, steps=30_000, patience=800, refinements=0)
    )
    monkeypatch.setitem(
        options.EFFORTS, "balanced", options.Effort(pool=60, work=4000, steps=30_000, patience=800, refinements=2)
    )
    points = np.random.default_rng(0).uniform(size=(20_000, 2))
    fast, refined = (solve(points, k=10, effort=effort) for effort in ("fast", "balanced"))
    assert refined.diversity > fast.diversity
    assert refined.upper_bound <= fast.upper_bound


@pytest.mark.parametrize(("width", "refines"), [(10, True), (200, False)])
def test_balanced_refines_only_where_distances_vary(width, refines):
    result = solve(np.random.default_rng(0).normal(size=(5_000, width)), k=3)
    assert ("refine" in result.to_dict()["seconds"]) == refines
