import pandas as pd
import pytest

from fmmd_spark import FmmdError, solve
from fmmd_spark.inputs.places import longitude_first


@pytest.mark.parametrize(
    "names",
    [
        "lon lat",
        "LNG LAT",
        "decimalLongitude decimalLatitude",
        "geo.long geo.lat",
        "lon1 y",
        "X_COORD Y_COORD",
        "xcoord ycoord",
        "pointX pointY",
        "x.x1 x.y1",
        "x latitud",
        "lat_lon.lon lat_lon.lat",
    ],
)
def test_names_that_say_which_is_which(names):
    assert longitude_first(names.split()) is True and longitude_first(names.split()[::-1]) is False


def test_names_of_arrays_and_names_that_do_not_say():
    assert [longitude_first([name]) for name in ("lon_lat", "lnglat", "LatLng", "latlong", "lat")] == [
        True,
        True,
        False,
        False,
        None,
    ]
    assert [longitude_first(names.split()) for names in ("a b", "salon plate", "lat lat2", "0 1")] == [None] * 4


def test_frames_go_by_their_names_and_arrays_by_the_inputs_order():
    places = pd.DataFrame({"lon": [100.0, 101.0], "lat": [60.0, 60.0]})
    result = solve(places, k=2, metric="haversine")
    assert result.diversity == pytest.approx(55.6, abs=0.01)
    for same in (places[["lat", "lon"]], places.to_numpy()):
        assert result.assign(same).distance.tolist() == [0, 0]
    avoiding = solve([[60, 100]], k=1, metric="haversine", avoid=places[1:])
    assert avoiding.diversity == pytest.approx(55.6, abs=0.01)
    with pytest.raises(FmmdError, match="'lat' is a latitude outside.*99"):
        solve(places.assign(lat=99), k=2, metric="haversine")


@pytest.mark.parametrize("name", ["geometry.coordinates", "location.coordinates", "a.b.Coordinates"])
def test_geojson_has_the_longitude_first_under_any_name(name):
    paris_and_berlin = pd.DataFrame({name: [[2.3522, 48.8566, 35], [13.405, 52.52, 34]]})
    assert solve(paris_and_berlin, k=2, metric="haversine").diversity == pytest.approx(877.5, abs=0.1)
