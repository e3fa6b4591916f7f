"""`solve` and `select` read the same cells alike."""

import pandas as pd
import pytest

from fmmd_spark import FmmdError, select, solve
from tests import expected


@pytest.fixture(params=["solve", pytest.param("select", marks=[pytest.mark.java, pytest.mark.oldest])])
def diversity(request):
    def of(columns, **options):
        frame = pd.DataFrame(columns)
        if request.param == "solve":
            return solve(frame, k=2, **options).diversity
        request.getfixturevalue("spark")
        return select(frame, 2, list(columns), **options).diversity

    return of


def test_categories_may_be_a_pattern(diversity):
    assert diversity({"zip_a": [1, 2, 9], "zip_b": [1, 2, 1]}, metric="gower", categories="zip_*") == 1


@expected.equal_picks
def test_a_letter_is_the_same_however_it_is_composed(diversity):
    assert diversity({"town": ["\u00e9", "e\u0301"]}, metric="gower") == 0
    assert diversity({"words": [["\u00e9"], ["e\u0301"]]}, metric="jaccard") == 0


def test_only_plain_notation_is_a_number(diversity):
    with pytest.raises(FmmdError, match="in 1 of 3 rows, for example '1_000'"):
        diversity({"x": ["1", " 2e0", "1_000"]})


def test_bits_of_another_length_are_invalid(diversity):
    with pytest.raises(FmmdError, match="of another length.* in 1 of 3 rows"):
        diversity({"bits": [[1, 0, 1], [0, 1, 0], [1, 1]]}, metric="jaccard", lists="bits")


@expected.equal_picks
def test_members_in_text_keep_every_digit(diversity):
    assert diversity({"hashes": [f"[{2**60}]", f"[{2**60 + 1}, 5]"]}, metric="jaccard") == 1
