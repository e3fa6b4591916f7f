"""Data as other libraries hold it gives the result of the clean form."""

import datetime
import json
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from fmmd_spark import FmmdError, FmmdWarning, Quotas, select, select_each, solve, thin
from tests.oracles import distances

gpd, pl, shapely = map(pytest.importorskip, ["geopandas", "polars", "shapely"])  # the oldest stack has none
rng = np.random.default_rng(0)
DAY = datetime.date(2026, 1, 1)
FRAME = pd.DataFrame(
    {
        "a": rng.random(12),
        "b": 50 * rng.random(12),
        "day": [DAY + datetime.timedelta(int(days)) for days in rng.integers(30, size=12)],
        "at": pd.Timestamp("2026-01-01") + pd.to_timedelta(rng.integers(900, size=12), "h"),
        "kind": pd.Categorical(list("xyz") * 4),
        "name": list("pq") * 6,
        "worth": rng.random(12),
    }
)
OTHERS = [pytest.param(pl.from_pandas, id="polars"), pytest.param(pa.table, id="arrow")]
LON, LAT = rng.uniform(-85, 85, 12), rng.uniform(-80, 80, 12)
KILOMETRES = distances(np.column_stack([LAT, LON]), "haversine")
POINTS = shapely.points(LON, LAT)
PLACES = {
    "wkt": {"p": shapely.to_wkt(POINTS, rounding_precision=-1)},
    "wkb": {"p": shapely.to_wkb(POINTS)},
    "big-endian with a height": {"p": shapely.to_wkb(shapely.force_3d(POINTS), byte_order=0, flavor="iso")},
    "with an srid": {"p": shapely.to_wkb(shapely.set_srid(POINTS, 4326), include_srid=True)},
    "geojson": {"p": [json.loads(shapely.to_geojson(point)) for point in POINTS]},
    "geojson's coordinates": {"geometry.coordinates": np.column_stack([LON, LAT, LAT]).tolist()},
    "geoarrow": {"p": [{"x": x, "y": y} for x, y in zip(LON, LAT, strict=True)]},
    "x, y": {"x": LON, "y": LAT},
    "y, x": {"POINT_Y": LAT, "POINT_X": LON},
}


def same(result, other):
    return (result.indices.tolist(), result.diversity, result.counts) == (
        other.indices.tolist(),
        other.diversity,
        other.counts,
    )


@pytest.mark.parametrize("convert", OTHERS)
@pytest.mark.parametrize("metric", ["euclidean", "gower"])
def test_solve_takes_names_types_and_nulls(convert, metric):
    frame = (FRAME if metric == "gower" else FRAME.drop(columns="name")).assign(a=FRAME.a.mask(FRAME.index == 3))
    avoid, options = frame.iloc[:2, ::-1], {"k": 3, "metric": metric, "score": "worth", "on_invalid": "drop"}
    result, clean = (
        solve(convert(frame), "kind", avoid=convert(avoid), **options),
        solve(frame, "kind", avoid=avoid, **options),
    )
    assert same(result, clean) and result.to_dict()["dropped_rows"] == 1
    assert result.assign(convert(avoid)).distance.tolist() == clean.assign(avoid).distance.tolist()
    assert solve(convert(FRAME[["day"]]), k=2).diversity == (FRAME.day.max() - FRAME.day.min()).days


@pytest.mark.parametrize("column", [pl.Series, pa.array, lambda values: pa.chunked_array([values])])
def test_solve_takes_columns_for_labels_scores_and_keep(column):
    result = solve([0, 1, 5, 9], column([0, 0, 1, None]), 3, score=column([1.0, 2, 3, 4]), keep=column([0]))
    assert result.counts == {0: 1, 1: 1, None: 1} and result.mean_score == pytest.approx(8 / 3)


@pytest.mark.parametrize("convert", OTHERS)
def test_every_function_on_spark_takes_them(spark, convert):
    frame, features = (
        FRAME.assign(v=list(rng.random((12, 2)).astype(np.float32)), s=[{"t": "u"}] * 12),
        ["a", "b", "at"],
    )
    result, clean = (
        select(own(frame), 3, features, "kind", avoid=own(frame.iloc[:2, ::-1])) for own in (convert, pd.DataFrame)
    )
    assert result.rows.collect() == clean.rows.collect() and result.assign(convert(frame)).count() == 12
    assert select_each(convert(frame), "name", 2, "v").rows.count() == 4
    assert thin(convert(frame), "b", k=6).k == 6


@pytest.mark.parametrize("function", [solve, select])
def test_what_is_one_call_from_a_frame_is_told_that_call(function):
    options = {"k": 1} | ({"features": "a"} if function is select else {})
    with pytest.raises(FmmdError, match=r"Hugging Face Dataset.*dataset.to_pandas\(\)"):
        function(type("Dataset", (), {"__module__": "datasets.arrow_dataset"})(), **options)
    with pytest.raises(FmmdError, match=r"collect\(\)"):
        function(pl.LazyFrame({"a": [1]}), **options)


def check_places(result, picks):
    assert result.diversity == pytest.approx(min(KILOMETRES[a, b] for a in picks for b in picks if a < b), rel=1e-12)
    assert not result.to_dict()["warnings"]


@pytest.mark.parametrize("form", PLACES)
def test_points_have_the_longitude_first(spark, form):
    frame = pd.DataFrame(PLACES[form])
    for result in (solve(frame, k=4, metric="haversine"), solve(pa.table(frame), k=4, metric="haversine")):
        check_places(result, result.indices)
    result = select(frame.reset_index(), 4, list(frame), metric="haversine", id_col="index")
    check_places(result, result.to_dict()["ids"])


def test_geopandas_frames_and_files(spark, tmp_path):
    frame = gpd.GeoDataFrame({"id": range(12), "g": "a"}, geometry=POINTS, crs=4326)
    result = solve(frame[["g", "geometry"]], "g", 4, metric="haversine")
    check_places(result, result.indices)
    frame.to_parquet(tmp_path / "wkb.parquet")
    frame.to_parquet(tmp_path / "native.parquet", geometry_encoding="geoarrow")
    frame.to_csv(tmp_path / "wkt.csv", index=False)
    (tmp_path / "lines.json").write_text("\n".join(json.dumps(own | own["properties"]) for own in frame.iterfeatures()))
    inputs = [(frame, "geometry"), *((path, "geometry") for path in sorted(tmp_path.iterdir()))]
    for data, features in [*inputs, (tmp_path / "lines.json", "geometry.coordinates")]:
        result = select(data, 4, features, metric="haversine", id_col="id")
        check_places(result, [int(own) for own in result.to_dict()["ids"]])


@pytest.mark.parametrize("write", [shapely.to_wkt, shapely.to_wkb])
def test_a_missing_point_is_invalid_and_another_shape_is_refused(spark, write):
    cells = write(np.array([*POINTS[:3], None, shapely.Point(), POINTS[4].buffer(1)]))
    for run in (solve, lambda frame, **options: select(frame, features="p", **options)):
        options = {"k": 3, "metric": "haversine", "on_invalid": "drop"}
        assert run(pd.DataFrame({"p": cells[:5]}), **options).to_dict()["dropped_rows"] == 2
        with pytest.raises(FmmdError, match="not a point.*centroid"):
            run(pd.DataFrame({"p": cells}), **options)


def test_names_that_give_no_order_get_a_warning(spark):
    frame = pd.DataFrame({"a": LAT, "b": LON})
    for run in (solve, lambda frame, **options: select(frame, features=["a", "b"], **options)):
        with pytest.warns(FmmdWarning, match="do not say which is the latitude"):
            run(frame, k=2, metric="haversine")


VECTORS, BITS = rng.normal(size=(6, 40)).round(6), rng.integers(2, size=(6, 128))
TEXTS = {
    "lists": ([str(own.tolist()) for own in VECTORS], "cosine", VECTORS),
    "arrays": ([str(own) for own in VECTORS], "euclidean", VECTORS),
    "lists of NumPy's numbers": ([str(list(own)) for own in VECTORS], "euclidean", VECTORS),
    "bits": (["".join(map(str, own)) for own in BITS], "manhattan", BITS),
    "bits as sets": (["".join(map(str, own)) for own in BITS], "jaccard", BITS),
    "members": ([str(np.flatnonzero(own).tolist()) for own in BITS], "jaccard", BITS),
}


@pytest.mark.parametrize("form", TEXTS)
def test_a_vector_in_a_cell_of_text_is_an_array(spark, tmp_path, form):
    texts, metric, clean = TEXTS[form]
    frame, options = pd.DataFrame({"v": [*texts, None], "g": "a"}), {"k": 3, "metric": metric, "on_invalid": "drop"}
    frame.to_csv(tmp_path / "in.csv")
    expected = solve(clean[1:], k=3, metric=metric, avoid=clean[:1]).diversity
    assert solve(frame, "g", avoid=frame[:1], **options).diversity == pytest.approx(expected)
    for data in (frame, tmp_path / "in.csv"):
        result = select(data, features="*", labels="g", avoid=frame[:1], **options)
        assert result.diversity == pytest.approx(expected) and {row.v for row in result.rows.collect()} < set(texts)


def test_a_vector_that_was_cut_short_is_refused_and_so_is_gower(spark, tmp_path):
    cut, whole = (
        pd.DataFrame({"v": [str(own) for own in rng.random((3, 1536))]}),
        pd.DataFrame({"v": TEXTS["lists"][0]}),
    )
    cut.to_csv(tmp_path / "in.csv")
    for run in (lambda: solve(cut, k=2), lambda: select(tmp_path / "in.csv", 2, "v", on_invalid="drop")):
        with pytest.raises(FmmdError, match="NumPy has cut short"):
            run()
    for run in (lambda: solve(whole, k=2, metric="gower"), lambda: select(whole, 2, "v", metric="gower")):
        with pytest.raises(FmmdError, match="takes columns"):
            run()
    assert solve(["10000000", "11000000"], k=2).diversity == 1e6


def test_a_polars_frame_is_refused_without_pyarrow(monkeypatch):
    frame = pl.DataFrame({"x": [0, 1], "kind": [5, 6]})
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(FmmdError, match="needs pyarrow.*to_numpy"):
        solve(frame, k=2)


def test_bands_from_cut_are_labels(spark):
    frame = pd.DataFrame({"income": np.arange(9.0)})
    frame["band"] = pd.cut(frame.income, [0, 3, np.inf])
    quotas = Quotas.explicit({frame.band[1]: (3, 3)}, default=(1, 1))
    assert select(frame, 5, "income", "band", quotas=quotas).counts == {"(0.0, 3.0]": 3, "(3.0, inf]": 1, None: 1}


class BitVector:
    """As much of RDKit's ExplicitBitVect as matters: it has a length, and no __iter__."""

    def __init__(self, length, bits):
        self.length, self.bits = length, bits

    def __len__(self):
        return self.length

    def GetOnBits(self):
        return iter(self.bits)


@pytest.mark.parametrize(
    "length, metric, wanted", [(64, "jaccard", 0.5), (64, "hamming", 1 / 32), (2**32, "jaccard", 0.5)]
)
def test_bit_vectors(spark, length, metric, wanted):
    vectors = [BitVector(length, [1, 2, 3]), BitVector(length, [1, 2, 4]), None]
    frame, options = pd.DataFrame({"print": vectors}), {"k": 2, "metric": metric, "on_invalid": "drop"}
    results = solve(vectors, **options), solve(frame, **options), select(frame, features="print", **options)
    assert [result.diversity for result in results] == [wanted] * 3
