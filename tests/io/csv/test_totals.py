import pytest

from fmmd_spark import FmmdError, select

ROWS = "name,x,y\na,1,-20\nb,2,30\nc,90,-11\n"


@pytest.mark.parametrize(
    "text, encoding, line",
    [
        (ROWS + "Total,93,0\n", "utf-8", 5),
        (ROWS + '"GRAND TOTAL:",999,\n', "utf-8", 5),
        ("A title\r\n\r\n" + ROWS.replace("\n", "\r\n") + "Summe,93,-1\r\n", "utf-16", 7),
        ("name,x,y\na,2,1\nb,2,1\nSubtotal,4,2\nc,5,3\nSubtotal,5,3\n", "utf-8", 6),
    ],
)
def test_a_row_of_totals_is_refused_by_its_line(spark, tmp_path, text, encoding, line):
    (tmp_path / "in.csv").write_bytes(text.encode(encoding))
    with pytest.raises(FmmdError, match=f"Line {line} of in.csv is a row of totals"):
        select(tmp_path / "in.csv", 2, ["x", "y"])


@pytest.mark.parametrize("last, where, rows", [("Total,100,5", None, 4), ("Total,93,-1", "name != 'Total'", 3)])
def test_a_row_that_is_only_called_so_or_is_filtered_out_is_not(spark, tmp_path, last, where, rows):
    (tmp_path / "in.csv").write_text(ROWS + last)
    assert select(tmp_path / "in.csv", 2, ["x", "y"], where=where).to_dict()["input_rows"] == rows
