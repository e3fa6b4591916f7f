import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import pdist

from fmmd_spark import FmmdError, select, solve, thin

BITS = np.random.default_rng(0).integers(2, size=(9, 64))
BYTES = [bytes(row) for row in np.packbits(BITS, axis=1)]
FORMS = {
    "lists": BITS.tolist(),
    "booleans": list(BITS > 0),
    "bytes": BYTES,
    "hex": [row.hex() for row in BYTES],
    "HEX": ["0x" + row.hex().upper() for row in BYTES],
    "bits": ["".join(map(str, row)) for row in BITS],
    "vectors in text": [str(row) for row in BITS.tolist()],
}
LEAST = pdist(BITS, "hamming").min()


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_hash_counts_by_the_bit(form):
    for points in (FORMS[form], pd.Series(FORMS[form])):
        result = solve(points, k=9, metric="hamming")
        assert result.diversity == LEAST
        for other in (BITS, FORMS["hex"], FORMS["bits"], BYTES):
            assert not result.assign(other).distance.any()


@pytest.mark.parametrize("form", ["lists", "bytes", "hex", "bits"])
@pytest.mark.oldest
def test_a_table_has_the_same_forms(spark, form):
    frame = pd.DataFrame({"hash": FORMS[form]})
    result = select(frame, 9, "hash", metric="hamming")
    assert result.diversity == LEAST and len(result.rows.distinct().collect()) == 9


def test_files_of_hashes_and_of_unsigned_signatures(spark, tmp_path):
    (tmp_path / "in.csv").write_text("hash\n0000\n0001\n1e10\n00ff\n")
    assert thin(tmp_path / "in.csv", "hash", metric="hamming", min_distance=2 / 16).k == 3
    signatures = np.array([[2**64 - 1, 5], [2**64 - 2, 5]], np.uint64)
    pd.DataFrame({"hash": list(signatures)}).to_parquet(tmp_path / "in.parquet")
    assert select(tmp_path / "in.parquet", 2, "hash", metric="hamming").diversity == 0.5


def test_a_signature_counts_by_position():
    rows = np.random.default_rng(1).integers(2**61, size=(3, 128))
    rows[1, :109] = rows[0, :109]
    rows[2] = np.roll(rows[0], 1)
    assert len(solve(rows, metric="hamming", max_similarity=0.8).indices) == 2
    assert solve(rows.tolist(), metric="hamming", max_similarity=109 / 128).diversity == 19 / 128


def test_hex_digits_to_avoid_may_happen_to_be_0_and_1():
    assert solve(["00f", "fff"], k=1, metric="hamming", avoid=["001"]).diversity == 11 / 12


@pytest.mark.parametrize(
    "points, cause",
    [
        ([3, 5], "lpad"),
        ([{1}, {2}], "jaccard"),
        (["red", "green"], "gower"),
        (sparse.csr_matrix(BITS), "toarray"),
        (["ff", "0f", "f"], "not a row of 8 bits.* 'f' in row 2"),
        (["ff", "0f", "no"], "'no' in row 2"),
        ([[1, 2], [3, 4], [5, None]], "holds a null in 1 of 3"),
    ],
)
def test_what_has_no_row_of_positions_is_refused(points, cause):
    with pytest.raises(FmmdError, match=cause):
        solve(points, k=2, metric="hamming")
