import pytest

from fmmd_spark import FmmdError
from fmmd_spark.io.csv.dialect import Hints
from fmmd_spark.io.csv.numbers import decimal_mark
from fmmd_spark.io.locations import Location
from fmmd_spark.io.roles import Roles
from fmmd_spark.io.sources import read
from fmmd_spark.spark.columns import parse_number
from fmmd_spark.spark.failures import translate_errors

WITH_POINT = {
    **dict.fromkeys(["1,234.5", "1 234.5", "1\xa0234.5", "1\u202f234.5", "1'234.5", "1\u2019234.5"], 1234.5),
    **dict.fromkeys(["\u221212.5", "\u201312.5", "(12.5)", "( 12.5 )", "12.5-", "- 12.5", "-1.25E+1"], -12.5),
    **{"\uff11\uff12\uff0e\uff15": 12.5, "(1,234.50)": -1234.5, "1,234": 1234, "1.234": 1.234, "1.5e\u22121": 0.15},
    **dict.fromkeys(["1 2", "12 34", "1,234 567", "1.2.3", "(-5)", "-5-", "(5", "-", "()", "1-2", "5%", "2\xb2"]),
}
INDIAN = {"12,34,567.5": 1234567.5, "1,00,000": 100000}
SWAP = str.maketrans(".,\uff0e", ",.\uff0c")


@pytest.fixture
def values(spark, tmp_path):
    def values(texts, delimiter=";", **hints):
        lines = [
            f"id{delimiter}x",
            *(f"{i}{delimiter}" + (f'"{text}"' if delimiter in text else text) for i, text in enumerate(texts)),
        ]
        (tmp_path / "t.csv").write_text("\n".join(lines), encoding="utf-8")
        df = read(spark, Location.of(tmp_path / "t.csv"), Roles(["x"]), hints=Hints(**hints)).df
        with translate_errors("Reading"):
            return [row[0] for row in df.select(parse_number(df.x)).collect()]

    return values


def test_numbers_as_spreadsheets_save_them(values):
    assert values(WITH_POINT | INDIAN, ",") == [*WITH_POINT.values(), *INDIAN.values()]
    assert values([text.translate(SWAP) for text in WITH_POINT]) == list(WITH_POINT.values())
    assert values(["1.5", "2-"]) == [1.5, -2]


@pytest.mark.parametrize(
    ("texts", "mark"),
    [(["1.234", "1.234.567"], ","), (["1,234", "0,123"], ","), (["1,234", "1,234,567"], "."), (["1 234", "n/a"], None)],
)
def test_one_clear_value_settles_the_mark(texts, mark):
    assert decimal_mark(texts, ";") == mark


@pytest.mark.parametrize("texts", [["(1,234)"], ["1.234-", "5"], ["1.5", "1,234", "2,5"], ["1,234.5", "1.234,5"]])
def test_an_ambiguous_column_names_the_flag(texts):
    with pytest.raises(FmmdError, match="ambiguous.*--decimal"):
        decimal_mark(texts, ";")


@pytest.mark.parametrize(
    ("first", "late", "decimal", "value"), [("7", "1.234", ",", 1234), ("7", "1,5", ",", 1.5), ("2,5", "1.5", ",", 1.5)]
)
def test_a_value_far_from_the_top_is_never_guessed(values, first, late, decimal, value):
    texts = [first] * 1000 + [late]
    with pytest.raises(FmmdError, match=f"^The value '{late}' makes the feature 'x' ambiguous.*--decimal '.'.$"):
        values(texts)
    assert values(texts, decimal=decimal)[-1] == value
