"""Places for `haversine`: points in one cell, and which of two features is the latitude."""

import math
import re
import struct
from collections.abc import Mapping, Sequence
from typing import Any

from fmmd_spark.core.errors import InputError, listing

_AXIS = re.compile(r"(?<![a-z])(lat|lon|long|lng)(?![a-z])|(lat|long)itud")
_WKT = r"(?i)\s*(?:SRID=\d+;)?\s*(?:{})\s*(?:ZM|Z|M)?\s*\("
_WKT_POINT = re.compile(_WKT.format("POINT") + r"\s*([^\s)]+)\s+([^\s)]+)")
_WKT_SHAPE = re.compile(_WKT.format("MULTIPOINT|(?:MULTI)?(?:LINESTRING|POLYGON)|GEOMETRYCOLLECTION"))
_HAS_SRID = 0x20000000  # in PostGIS's WKB
_NOWHERE = math.nan, math.nan
_NO_POINT = "A feature holds a shape that is not a point. Give a point for each row, such as its centroid."


def is_wkt(text: str) -> bool:
    return bool(_WKT_POINT.match(text) or _WKT_SHAPE.match(text))


def parse_point(cell: Any) -> tuple[Any, Any]:
    """Give the longitude and the latitude of a point as WKT, WKB, GeoJSON, GeoArrow's struct or Shapely's object."""
    cell = getattr(cell, "__geo_interface__", cell)
    if isinstance(cell, str):
        if _WKT_SHAPE.match(cell):
            raise InputError(_NO_POINT)
        found = _WKT_POINT.match(cell)
        return _NOWHERE if found is None else (found[1], found[2])
    if isinstance(cell, Mapping):
        return _parse_struct({str(name).lower(): value for name, value in cell.items()})
    return _parse_wkb(cell) if isinstance(cell, bytes) and len(cell) >= 21 else _NOWHERE


def _parse_struct(parts: Mapping[str, Any]) -> tuple[Any, Any]:
    if "x" in parts and "y" in parts:
        return parts["x"], parts["y"]
    if parts.get("type") not in (None, "Point"):
        raise InputError(_NO_POINT)
    coordinates = _NOWHERE if parts.get("coordinates") is None else [*parts["coordinates"], *_NOWHERE]
    return coordinates[0], coordinates[1]


def _parse_wkb(cell: bytes) -> tuple[Any, Any]:
    """Read a point from a byte for the byte order, four for the type, perhaps four for the SRID, and two doubles."""
    order = "<" if cell[0] else ">"
    (shape,) = struct.unpack_from(f"{order}I", cell, 1)
    start = 9 if shape & _HAS_SRID else 5
    if (shape & 0xFFFF) % 1000 != 1 or len(cell) < start + 16:
        raise InputError(_NO_POINT)
    return struct.unpack_from(f"{order}dd", cell, start)


def longitude_first(names: Sequence[Any]) -> bool | None:
    """Tell the order from the names; None if they do not say. An array's one name says it as `lon_lat` does."""
    if len(names) == 1 and is_geometry(names[0]):
        return True
    letters = [_letters_of_axes(name) for name in names]
    if letters in ([["x"], ["y"]], [["y"], ["x"]]) and not any(map(_are_longitudes, names)):
        return letters[0] == ["x"]
    axes = [_are_longitudes(name) for name in names]
    if len(axes) == 1:
        return axes[0][0] if axes[0] in ([True, False], [False, True]) else None
    if len(axes) != 2:
        return None
    first, second = (found[-1] if found else None for found in axes)
    return None if first == second else first if first is not None else not second


def is_geometry(name: Any) -> bool:
    """Whether an array of this name is GeoJSON's or GeoArrow's."""
    *parents, last = str(name).lower().split(".")
    return last == "geometry" or (last == "coordinates" and bool(parents))


def unknown_order(names: Sequence[Any]) -> str:
    example = "lat_lon or lon_lat" if len(names) == 1 else "lat and lon"
    return (
        f"The names {listing(names)} do not say which is the latitude, so the first number was taken for that. "
        f"To settle it, use names such as {example}."
    )


def _letters_of_axes(name: Any) -> list[str]:
    """Find the x or the y in a name such as X_COORD, pointY, xcoord or geo.x1."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).lower()
    return re.findall(r"(?:(?<![a-z])|(?<=coord))([xy])(?=coord|[^a-z]|$)", words)[-1:]


def _are_longitudes(name: Any) -> list[bool]:
    """For each mention of an axis."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=^lat)(?=lo|ln)|(?<=^lon|^lng)(?=lat)", " ", str(name)).lower()
    return [not found[0].startswith("lat") for found in _AXIS.finditer(words)]
