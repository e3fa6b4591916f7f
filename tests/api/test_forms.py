"""The forms that points, labels and rows to avoid take in `solve`, and what it gives back."""

import datetime

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial import cKDTree
from scipy.spatial.distance import pdist

from fmmd_spark import FmmdError, FmmdWarning, Quotas, solve, solve_graph
from tests import expected
from tests.oracles import ALL_METRICS, distances, diversity, random_points

POINTS = np.random.default_rng(0).normal(size=(60, 5))


def picked(result):
    return sorted(result.indices.tolist())


def test_a_share_of_the_rows():
    assert [len(solve(POINTS, k=share).indices) for share in (0.05, 0.11, 0.001)] == [3, 7, 1]


@pytest.mark.parametrize("form", [np.ma.asarray, list, lambda masked: masked[:, 0], lambda masked: masked.astype(int)])
def test_a_masked_value_is_missing(form):
    points = form(np.ma.masked_equal([[0.0], [1], [2], [-9999]], -9999))
    with pytest.raises(FmmdError, match="in 1 of 4 rows"):
        solve(points, k=2)
    assert picked(solve(points, k=2, on_invalid="drop")) == [0, 2]


def test_masked_labels_and_distances_are_missing_too():
    assert solve([0, 1, 2], np.ma.masked_equal([7, 7, -1], -1), k=3).counts == {7: 2, None: 1}
    with pytest.raises(FmmdError, match="NaN"):
        solve(np.ma.masked_equal([[0, 9.0], [9, 0]], 9), k=2, metric="precomputed")


def test_two_spellings_are_one_label_and_lookalikes_are_warned_of():
    result = solve(
        POINTS[:4], ["Z\u00fcrich", "Zu\u0308rich"] * 2, k=2, quotas=Quotas.explicit({"Zu\u0308rich": (2, 2)})
    )
    assert (result.counts, result.to_dict()["warnings"]) == ({"Z\u00fcrich": 2}, [])
    for other in ("north", "North ", "North.", "\uff2eorth", "Nor th"):
        with pytest.warns(FmmdWarning, match=f"(?=.*'North')(?=.*{other!r})"):
            assert len(solve(POINTS[:4], [("North", 1), (other, 1)] * 2, k=2).counts) == 2


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "cosine"])
@pytest.mark.parametrize("width", [5, 10**8])
def test_sparse_matrices_agree_with_dense_ones(metric, width):
    rows = sparse.csr_matrix(POINTS * (np.abs(POINTS) > 0.2))
    wide = sparse.csr_matrix((rows.data, rows.indices * (width // 5), rows.indptr), (60, width))
    result, dense = (solve(x, k=5, metric=metric, avoid=x[:2]) for x in (wide, rows.toarray()))
    assert result.upper_bound == result.diversity == pytest.approx(dense.diversity)
    assert result.assign(wide).distance[result.indices] == pytest.approx(0, abs=1e-7)


def test_condensed_and_float32_matrices():
    assert solve(pdist(POINTS), k=4, metric="precomputed").diversity == solve(POINTS, k=4).diversity
    u = np.random.default_rng(0).normal(size=(50, 384)).astype(np.float32) + 3
    u /= np.linalg.norm(u, axis=1, keepdims=True)
    matrix = 1 - u @ u.T
    assert matrix.diagonal().min() < -1e-6 * matrix.max()
    result = solve(matrix, k=3, metric="precomputed")
    assert result.diversity == pytest.approx(diversity(matrix, result.indices), abs=1e-6)


def test_labels_as_column_names_of_a_frame():
    table = pd.DataFrame({"x": [0, 10, 9, 5], "sex": list("FMMF"), "region": list("NNSS")})
    quotas = Quotas.margins({"sex": Quotas.each(1, 1), "region": Quotas.each(1, 1)})
    result = solve(table, ["sex", "region"], k=2, quotas=quotas)
    assert (picked(result), result.diversity) == ([0, 2], 9)
    assert result.indices[result.assign(table).pick].tolist() == [0, 2, 2, 2]
    assert solve(table[["x", "sex"]], "sex", k=2).diversity == 10
    with pytest.raises(FmmdError, match="Did you mean 'sex'"):
        solve(table, "sexx", k=2)
    with pytest.raises(FmmdError, match="'region' is text.*gower"):
        solve(table, "sex", k=2)


JANUARY = pd.date_range("2026-01-01", "2026-01-31")


@pytest.mark.parametrize(
    "days",
    [JANUARY.to_numpy(), list(JANUARY.date), pd.DataFrame({"a": JANUARY.tz_localize("Asia/Tokyo"), "b": 1})],
    ids=["numpy", "dates", "a frame with a zone"],
)
def test_dates_are_days(days):
    assert solve(days, k=3).diversity == 15


def test_gower_over_numbers_text_booleans_and_dates():
    day = datetime.date(2026, 1, 1)
    table = pd.DataFrame(
        {
            "n": pd.array([0, 5, 10, None], "Int64"),
            "t": pd.Categorical([1, 2, 9, 1]),
            "b": [True, True, False, False],
            "d": [day + datetime.timedelta(n) for n in (0, 1, 4, 900)],
            "s": ["x", "x", "y", "y"],
        }
    )
    result = solve(table, k=3, metric="gower", on_invalid="drop")
    assert result.diversity == pytest.approx((0.5 + 1 + 0 + 0.25 + 0) / 5)


@expected.equal_picks
def test_sets_in_every_form_give_one_answer():
    bits = np.random.default_rng(0).random((40, 12)) < 0.3
    members = [np.flatnonzero(row) for row in bits]
    words = [[f"w{x}" for x in row] * 2 for row in members]
    forms = [bits, bits.astype(int).tolist(), pd.DataFrame(bits), sparse.coo_matrix(bits), members, pd.Series(words)]
    assert len({solve(form, k=9, metric="jaccard").diversity for form in forms}) == 1
    assert solve([set(), set()], k=2, metric="jaccard").diversity == 0
    with pytest.raises(FmmdError, match="not all 0 or 1"):
        solve(np.array([[3, 7], [1, 0]]), k=2, metric="jaccard")


def test_avoid():
    result = solve(np.arange(1, 10), k=1, avoid=[0, 10])
    assert (result.indices.tolist(), result.diversity, result.upper_bound) == ([4], 5, 5)
    assert solve(np.arange(1, 10), k=2, avoid=[]).diversity == 8
    assert solve_graph(nx.path_graph(11), k=1, avoid=[0, 10]).nodes == [5]
    with pytest.raises(FmmdError, match="In avoid: These rows have 2 features, and the input's have 5"):
        solve(POINTS, k=2, avoid=[[1, 2]])
    with pytest.raises(FmmdError, match="cannot take rows to avoid"):
        solve(POINTS, k=2, avoid=POINTS[:1], method="core")


def test_a_hole_among_many_rows_to_avoid_is_found_in_a_large_table():
    rng = np.random.default_rng(0)
    points, avoid = rng.uniform(size=(200_000, 2)), rng.uniform(size=(100_000, 2))
    result = solve(points, k=1, avoid=avoid)
    assert result.diversity == cKDTree(avoid).query(points)[0].max()


@pytest.mark.parametrize("metric", ALL_METRICS)
def test_assign_gives_the_nearest_pick(metric):
    points = random_points(np.random.default_rng(0), metric, 50)
    scale = "standard" if metric == "manhattan" else "none"
    result = solve(points, k=5, metric=metric, scale=scale)
    pick, distance = result.assign(points[:20])
    matrix = distances(points, metric, scale)[:20, result.indices]
    np.testing.assert_allclose([distance, matrix[np.arange(20), pick]], [matrix.min(axis=1)] * 2, atol=1e-9)


@pytest.mark.parametrize(
    ("points", "options", "message"),
    [
        ([{1}, {2}, {3}], {}, "metric='jaccard'"),
        (POINTS, {"avoid": [1, 2]}, "not indices"),
        (POINTS, {"k": 2.0}, "Write 2"),
        (np.full((3, 1), np.nan), {}, "No row is valid"),
        (pd.DataFrame({"x": [1.5, 2.5], "colour": ["red", "blue"]}), {}, "for example 'red' in row 0"),
    ],
)
def test_a_mistaken_form_is_told_the_way_out(points, options, message):
    with pytest.raises(FmmdError, match=message):
        solve(points, **{"k": 2} | options)


def test_lists_of_several_lengths_are_pointed_to_tags_and_tags_beside_a_column_count_as_sets():
    with pytest.warns(FmmdWarning, match="For tags, give sets"):
        solve([0, 1, 2], [["a"], ["a", "b"], ["b"]], 3)
    assert solve([0, 1], [("F", {"a", "b"}), ("M", {"a"})], 2).counts["F", frozenset("ab")] == 1


@expected.equal_picks
def test_rows_to_avoid_are_scaled_as_the_input_is():
    points, options = [[0, 9], [9, 0], [5, 5]], {"k": 3, "metric": "cosine", "scale": "minmax"}
    for on_invalid in ("drop", "error"):
        assert solve(points, avoid=[[0, 9], [1, 10]], on_invalid=on_invalid, **options).diversity == 0
    # The input's least corner has no angle.
    with pytest.raises(FmmdError, match="In avoid: Once scaled as the input is, 1 of 1 rows are a zero vector"):
        solve(points, avoid=[[0, 0]], **options)
    assert solve(points[:2], k=2, metric="cosine", scale="minmax", avoid=[[0, 0]], on_invalid="drop").diversity == (
        pytest.approx(np.pi / 2)
    )
    assert solve([0, 1], k=2, avoid=[np.nan], on_invalid="drop").diversity == 1


@expected.equal_picks
def test_lists_to_avoid_or_assign_are_members_or_bits_as_the_input_s_were():
    assert solve([[0, 1], [7]], k=2, metric="jaccard", avoid=[[0, 1]]).diversity == 0
    assert solve([[0, 1], [7]], k=2, metric="jaccard").assign([[0, 1]]).distance.tolist() == [0]
    assert solve([[2.0], [1.0, 7.0]], k=2, metric="jaccard", avoid=[[2.0]]).diversity == 0
    bits = [[0, 1, 0], [1, 0, 1]]
    for avoid in ([[0, 1, 0]], [{1}], [[0, 2]]):
        assert solve(bits, k=2, metric="jaccard", avoid=avoid).diversity == 0


@expected.equal_picks
def test_a_category_to_avoid_may_be_spelled_as_a_float():
    table = pd.DataFrame({"code": pd.Categorical([1, 2]), "x": [0.0, 1.0]})
    assert solve(table, k=2, metric="gower", avoid=np.array([[1.0, 0.0]])).diversity == 0


@pytest.mark.parametrize(
    ("points", "metric", "other", "message"),
    [
        ([[1, "a"], [2, "b"]], "gower", [[1, "a", 3]], "have 3 features, and the input's have 2"),
        ([[1, "a"], [2, "b"]], "gower", [[1]], "have 1 features, and the input's have 2"),
        (sparse.identity(300, format="csr"), "euclidean", [3, 7], "and not indices"),
        ([[0, 1, 1], [1, 0, 0]], "jaccard", [[0, 1, 1, 0]], "have 4 bits, and the input's have 3"),
        ([{1}, {2}], "jaccard", 1, "takes a set, a list or a row of bits for each row, not 1"),
    ],
)
def test_rows_of_another_form_than_the_input_s_are_refused(points, metric, other, message):
    with pytest.raises(FmmdError, match=message):
        solve(points, k=2, metric=metric, avoid=other)
    with pytest.raises(FmmdError, match=message):
        solve(points, k=2, metric=metric).assign(other)
