import numpy as np
import pandas as pd
import pytest

from fmmd_spark import FmmdError, select, select_each


@pytest.mark.connect
@pytest.mark.oldest
def test_an_id_that_has_been_a_float_is_the_same_id(spark, tmp_path):
    (tmp_path / "in.csv").write_text("id,x\n20,0\n30.0,1\n100000,2\n12000000,3\n007,4\n20.5,5\nv2.0,6\n8,7\n")
    (tmp_path / "old.csv").write_text("id,note\n20.0,\n30,\n,gap\n1e+05,\n1.2E7,\n7,\nv2,\n8.00,\n")
    result = select(tmp_path / "in.csv", None, "x", min_distance=1, id_col="id", exclude=tmp_path / "old.csv")
    assert sorted(result.to_dict()["ids"]) == ["007", "20.5", "v2.0"]


def test_gaps_among_the_ids_are_left_out(people):
    for exclude in (pd.Series([0, None, 39.0]), ["0.0", "", None, 39]):
        assert sorted(select(people, 2, "id", id_col="id", exclude=exclude).to_dict()["ids"]) == [1, 38]


@pytest.mark.parametrize(
    ("exclude", "message"),
    [
        ([1, "A7"], "In exclude: The id 'A7' cannot be read as the input's 'id', which is bigint"),
        ([2.5], "The id '2.5' cannot be read"),
        ([float(2**60 + 1)], "too large to be exact"),
        (np.float32([2**24 + 1]), "too large to be exact"),
    ],
    ids=["text", "a fraction", "float64", "float32"],
)
def test_an_id_that_could_bar_nobody_is_refused(people, exclude, message):
    with pytest.raises(FmmdError, match=message):
        select(people, 2, "x", id_col="id", exclude=exclude)


def test_so_is_an_input_whose_own_ids_have_been_rounded(people):
    rounded = people.selectExpr("string(double(id + 1234567890123456789)) AS id", "team", "x")
    with pytest.raises(FmmdError, match="too large to be exact"):
        select_each(rounded, "team", 2, "x", id_col="id", exclude=[1234567890123456789]).summary()


def test_rows_to_avoid_find_a_group_that_has_been_a_float(spark):
    source = pd.DataFrame({"store": "20", "x": [0, 1, 9]})
    result = select_each(source, "store", 1, "x", avoid=pd.DataFrame({"store": ["20.0"], "x": [9]}))
    assert result.to_dict()["diversity"] == 9
