import unicodedata

import numpy as np
import pandas as pd
import pytest

from fmmd_spark import FmmdError, solve, thin
from tests.oracles import distances


def shingles(text):
    text = " ".join(unicodedata.normalize("NFC", text).casefold().split())
    return {text[start : start + 5] for start in range(max(1, len(text) - 4))}


@pytest.mark.parametrize("seed", range(10))
def test_texts_are_as_far_apart_as_their_sets_of_five_characters(seed):
    rng = np.random.default_rng(seed)
    parts = ["ab", "AB", "ß", "ss", " ", "\t\n", "é", "e\u0301", "😀", "\0", "abab"]
    texts = ["".join(parts[part] for part in rng.integers(len(parts), size=rng.integers(12))) for _ in range(60)]
    matrix = distances(list(map(shingles, texts)), "jaccard")
    given = [texts, pd.Series(texts), pd.DataFrame({"text": texts})][seed % 3]
    result = solve(given, k=4, metric="jaccard")
    assert result.assign(given).distance == pytest.approx(matrix[:, result.indices].min(axis=1))


def test_text_that_cannot_be_compared_is_refused_with_the_way_out():
    texts = ["what is my name", "what is your name", None]
    with pytest.raises(FmmdError, match="null.* in 1 of 3 rows"):
        solve(texts, k=2, metric="jaccard")
    with pytest.raises(FmmdError, match="metric='jaccard'.*embed them first: see 'Comparing texts'"):
        solve(texts[:2], k=2, metric="cosine")
    with pytest.raises(FmmdError, match="In avoid: .*plain text in the run's input"):
        solve(texts[:2], k=1, metric="jaccard", avoid=[{"what", "is"}])
    with pytest.raises(FmmdError, match="No row is valid"):
        solve(texts[:2], k=1, metric="jaccard", lists="bits")


@pytest.mark.oldest
def test_thin_takes_text_from_a_file_and_from_a_frame(spark, tmp_path):
    (tmp_path / "in.csv").write_text(
        'id,text\n1,The quick brown fox\n2,"the  QUICK brown fox!"\n3,12345 6\n4,Hi\n5,other\n'
    )
    avoid = pd.DataFrame({"text": ["12345 6", "HI"]})
    with thin(tmp_path / "in.csv", "text", metric="jaccard", max_similarity=0.9, avoid=avoid, score="id") as result:
        assert sorted(row.text for row in result.rows.collect()) == ["other", "the  QUICK brown fox!"]
        assert sorted(row.fmmd_distance for row in result.dropped.collect()) == [0, 0, 1 / 16]
