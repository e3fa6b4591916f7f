"""Which of two features is the latitude, by their names."""

import re
from collections.abc import Sequence
from typing import Any

from fmmd_spark.errors import listing

_AXIS = re.compile(r"(?<![a-z])(lat|lon|long|lng)(?![a-z])|(lat|long)itud")


def longitude_first(names: Sequence[Any]) -> bool | None:
    """None if the names do not say. One name, that of an array, says it by naming both, as `lon_lat` does."""
    if len(names) == 1 and is_geometry(names[0]):
        return True
    if (letters := [_words(name).rpartition(" ")[2] for name in names]) in (["x", "y"], ["y", "x"]) and not any(
        map(_are_longitudes, names)
    ):
        return letters[0] == "x"
    axes = [_are_longitudes(name) for name in names]
    if len(axes) == 1:
        return axes[0][0] if axes[0] in ([True, False], [False, True]) else None
    if len(axes) != 2:
        return None
    first, second = (own[-1] if own else None for own in axes)
    return None if first == second else first if first is not None else not second


def is_geometry(name: Any) -> bool:
    """Whether an array of this name is GeoJSON's or GeoArrow's."""
    return str(name).lower().split(".")[-2:] in (["geometry"], ["geometry", "coordinates"])


def unknown_order(names: Sequence[Any]) -> str:
    example = "lat_lon or lon_lat" if len(names) == 1 else "lat and lon"
    return (
        f"The names {listing(names)} do not say which is the latitude, so the first number was taken for that. "
        f"To settle it, use names such as {example}."
    )


def _words(name: Any) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|[._]", " ", str(name)).lower()


def _are_longitudes(name: Any) -> list[bool]:
    """For each mention of an axis."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=^lat)(?=lo|ln)|(?<=^lon|^lng)(?=lat)", " ", str(name)).lower()
    return [not found[0].startswith("lat") for found in _AXIS.finditer(words)]
