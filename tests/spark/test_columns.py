from fmmd_spark.spark.columns import Columns


def test_a_pattern_takes_the_columns_that_fit_it_and_have_no_other_role(spark):
    names = ["e_id", "e_2", "E_10", "`e[1]`", "`a*`", "ab"]
    columns = Columns(spark.range(1).selectExpr(*(f"id AS {name}" for name in names), "struct(id AS x, id AS y) AS g"))
    assert columns.names.expand(["e_*"], ["E_ID"]) == ["e_2", "E_10"]
    assert columns.names.expand(["e_10", "e*", "*2"], ["e_id"]) == ["e_10", "e_2", "e[1]"]
    assert columns.names.expand(["a*", "e[*", "g*"]) == ["a*", "e[1]", "g.x", "g.y"]
    assert "the pattern 'e_i*', which fits no" in columns.errors(features=columns.names.expand(["e_i*"], ["e_id"]))[0]
