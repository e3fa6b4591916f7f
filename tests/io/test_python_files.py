"""Files as pandas and NumPy write them."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.spatial.distance import pdist

from fmmd_spark import FmmdError, select
from fmmd_spark.io.csv.dialect import is_data

VALUES = np.random.default_rng(0).random((8, 3))


@pytest.mark.oldest
def test_nanoseconds_are_read_and_stored_as_timestamps_from_any_file_system(spark, mounted, tmp_path):
    at = pd.to_datetime(
        ["2026-01-01", "2026-01-04T12:00:00.000000999", None], format=None if pd.__version__ < "2" else "ISO8601"
    )
    frame = pd.DataFrame({"at": at, "utc": at.tz_localize("UTC"), "g": ["a", "b", "b"]})
    frame.to_parquet(tmp_path / "in 1", partition_cols=["g"], version="2.6")
    for folder in (str(tmp_path), f"{mounted}/data"):
        result = select(f"{folder}/in 1", 2, "at", "g", on_invalid="drop")
        assert (result.diversity, result.counts) == (3.5, {"a": 1, "b": 1})
    result.write(tmp_path / "out")
    types = dict(spark.read.format("delta").load(str(tmp_path / "out")).dtypes)
    assert (types["at"], types["utc"]) == ("timestamp_ntz", "timestamp")


@pytest.mark.skipif(int(pa.__version__.split(".")[0]) < 15, reason="older releases of PyArrow cannot write it")
def test_float16_embeddings(spark, tmp_path):
    half = VALUES.astype(np.float16)
    pq.write_table(
        pa.table({"v": pa.FixedSizeListArray.from_arrays(half.ravel(), 3), "id": range(8)}), tmp_path / "in.parquet"
    )
    result = select(tmp_path / "in.parquet", 2, "v", where="id > 0")
    assert result.diversity == pytest.approx(pdist(half[1:].astype(float)).max(), rel=1e-12)


@pytest.mark.parametrize("name", ["in.csv", "in.parquet", "in.orc"])
def test_a_pattern_does_not_take_the_index(spark, tmp_path, name):
    frame = pd.DataFrame(VALUES, 1000 * np.arange(8) ** 2, ["0", "1", "2"])
    if name == "in.orc":
        spark.createDataFrame(frame).write.orc(str(tmp_path / name))
    else:
        getattr(frame, f"to_{name[3:]}")(tmp_path / name)
    assert select(tmp_path / name, 2, "*").diversity == pytest.approx(pdist(VALUES).max())


@pytest.mark.parametrize("options", [{}, {"delimiter": ",", "fmt": "%.17f"}, {"header": "three numbers a row"}])
def test_a_file_without_a_header_keeps_its_first_row(spark, tmp_path, options):
    np.savetxt(tmp_path / "in.csv", np.sort(VALUES), **options)
    result = select(tmp_path / "in.csv", 8, "*")
    assert result.rows.columns == ["_c0", "_c1", "_c2"] and result.diversity == pytest.approx(
        pdist(np.sort(VALUES)).min()
    )


def test_a_header_of_numbers_stays_one_and_a_doubt_is_named():
    body = [["3", "9", "4"], ["7", "2", "5"]]
    assert is_data(["8", "1", "6"], body)
    assert not any(is_data(first.split(), body) for first in ["0 1 2", "2019 2020 2021", "a 1 2"])
    with pytest.raises(FmmdError, match="could be a header or a row"):
        is_data(["2", "4", "6"], body)


@pytest.mark.parametrize(
    "name, words", [("a.xlsx", "Excel.*read_excel"), ("a.arrow", "Arrow IPC"), ("a.geojson", "GeoJSON.*read_file")]
)
def test_another_format_is_named(spark, tmp_path, name, words):
    (tmp_path / name).write_bytes(b"\x93")
    with pytest.raises(FmmdError, match=words):
        select(tmp_path / name, 2, "*")


def test_the_line_that_converts_a_numpy_file_works(spark, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("it's.npy", VALUES)
    with pytest.raises(FmmdError, match="a NumPy array") as caught:
        select("it's.npy", 2, "*")
    exec(str(caught.value).partition("in Python: ")[2], {"pandas": pd, "numpy": np})
    assert select("rows.parquet", 2, "*").diversity == pytest.approx(pdist(VALUES).max())


@pytest.mark.oldest
def test_each_partition_column_comes_once_whatever_it_is_called(spark, tmp_path):
    for number in (1, 2):
        folder = tmp_path / f"in 100%/length={number}/path=a%2F{number}/content=c/day={number}"
        folder.mkdir(parents=True)
        pq.write_table(pa.table({"at": pa.array([number], pa.timestamp("ns")), "Day": [number]}), folder / "a.parquet")
    rows = select(tmp_path / "in 100%", 2, "length").rows
    assert rows.columns == ["at", "length", "path", "content", "day"]
    assert sorted(row[1:] for row in rows.collect()) == [(1, "a/1", "c", 1), (2, "a/2", "c", 2)]
