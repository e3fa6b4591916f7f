import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from fmmd_spark import FmmdError, FmmdWarning, solve
from tests import expected

COUNTS = [[2, 1, 0, 0], [0, 0, 1, 2], [3, 1, 0, 0]]
BITS = [[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0]]


def jaccard(points, k=2, **options):
    return solve(points, k=k, metric="jaccard", **options)


@expected.equal_picks
def test_lists_that_are_full_of_repeats_are_counts_unless_the_user_says_otherwise():
    with pytest.warns(FmmdWarning, match="read as counts.*lists="):
        assert jaccard(COUNTS).diversity == 1
    told = [jaccard(COUNTS, 3, lists=lists) for lists in ("counts", "bits", "members")]
    assert [result.diversity for result in told] == [0.25, 0, 0] and jaccard(COUNTS, lists="members").diversity == 0.5
    assert told[0].to_dict()["warnings"] == []
    with pytest.warns(FmmdWarning, match="read as the members.*lists="):
        assert jaccard([[1, 2, 3], [4, 5, 6], [7, 7, 1]], 3).diversity == 0.75


@pytest.mark.parametrize(
    "form", [list, np.array, sparse.coo_matrix, pd.DataFrame, lambda x: pd.Series(list(np.array(x)))]
)
def test_counts_in_any_form_share_the_lesser_of_each(form):
    counts = np.random.default_rng(0).poisson(1.5, (12, 7))
    apart = 1 - np.minimum(counts[:, None], counts).sum(axis=2) / np.maximum(counts[:, None], counts).sum(axis=2)
    best = max(min(apart[a, b], apart[a, 11], apart[b, 11]) for a, b in itertools.combinations(range(11), 2))
    result = jaccard(form(counts[:11].tolist()), lists="counts", avoid=counts[11:].tolist())
    assert result.diversity == pytest.approx(best)
    assert result.assign(counts).distance == pytest.approx(apart[:, result.indices].min(axis=1))


@pytest.mark.parametrize("broken", [None, np.nan, [], [1, 0, 1], [1, None, 0, 0]], ids=str)
@pytest.mark.parametrize("kind", [int, bool, float])
def test_one_broken_row_of_bits_spoils_no_other(broken, kind):
    rows = [[kind(bit) for bit in row] for row in BITS] + [broken]
    with pytest.raises(FmmdError, match="1 of 4 rows"):
        jaccard(rows)
    result = jaccard(rows, on_invalid="drop")
    assert (result.diversity, result.to_dict()["dropped_rows"]) == (1, 1)


def test_what_cannot_be_bits_or_counts_is_refused_with_a_way_out():
    with pytest.raises(FmmdError, match="set lists to 'counts'"):
        jaccard(np.array(COUNTS))
    with pytest.raises(FmmdError, match="3 of 4 rows"):
        jaccard([[0.5, 1], [-1, 2], [1e9, 0], [1, 1]], lists="counts")
    with pytest.raises(FmmdError, match="the metric is 'euclidean'"):
        solve(COUNTS, k=2, lists="counts")
