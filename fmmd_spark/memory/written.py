"""One column whose cells each hold several features, as rows of numbers."""

import re
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

from fmmd_spark.arrays import Array
from fmmd_spark.distance import written
from fmmd_spark.distance.lists import LOOKED_AT
from fmmd_spark.errors import InputError
from fmmd_spark.memory.values import as_number

_NOWHERE = np.nan, np.nan
_HAS_SRID = 0x20000000  # in PostGIS's WKB


def kind_of(points: Any) -> str | None:
    return written.kind_in(_first_texts(_cells(points)))


def _first_texts(cells: Any) -> list[str]:
    return [cell for cell in cells[:LOOKED_AT] if isinstance(cell, str)]


def vectors_in(points: Any, as_sets: bool = False) -> list[Any] | None:
    """If they are vectors or bits in text. A cell that is neither gives None."""
    cells = _cells(points)
    texts = _first_texts(cells)
    kind = written.kind_in(texts)
    if kind == written.BITS:
        return [
            np.array(list(cell), float) if isinstance(cell, str) and re.fullmatch("[01]+", cell) else None
            for cell in cells
        ]
    if kind != written.VECTOR:
        return None
    vectors = [_vector(cell, row) for row, cell in enumerate(cells)]
    if as_sets and written.are_whole(texts):
        return [None if own is None or np.isnan(own).any() else own.astype(np.int64) for own in vectors]
    return vectors


def places_in(points: Any) -> Array | None:
    """(n, 2) with the longitude first, if they are points as WKT, WKB, GeoJSON, GeoArrow's structs or Shapely's."""
    cells = _cells(points)
    first = cells[:LOOKED_AT]
    are_objects = any(isinstance(cell, bytes | Mapping) or hasattr(cell, "__geo_interface__") for cell in first)
    if not are_objects and written.kind_in(_first_texts(cells)) != written.WKT:
        return None
    return np.array([_place(cell, row) for row, cell in enumerate(cells)], float)


def _cells(points: Any) -> Any:
    """Those of a single column of objects or of text; or else none."""
    if isinstance(points, list | tuple):
        return points
    if not hasattr(points, "__array__") or getattr(points, "shape", (0, 0))[1:] not in ((), (1,)):
        return []
    cells = np.asarray(points).reshape(-1)
    return cells if cells.dtype.kind in "OU" else []


def _vector(cell: Any, row: int) -> Array | None:
    if not isinstance(cell, str) or not cell.rstrip().endswith("]"):
        return None
    if "..." in cell:
        raise InputError(f"Row {row} {written.CUT_SHORT}")
    return np.array([as_number(word) for word in re.split(written.BETWEEN_NUMBERS, cell) if word])


def _place(cell: Any, row: int) -> tuple[float, float]:
    cell = getattr(cell, "__geo_interface__", cell)
    if isinstance(cell, str) and not re.match(written.SHAPE, cell):
        found = re.match(written.POINT, cell)
        return _NOWHERE if found is None else (as_number(found[1]), as_number(found[2]))
    if isinstance(cell, Mapping) and cell.get("type", "Point") == "Point":
        pair = (
            [*cell["coordinates"], *_NOWHERE] if cell.get("coordinates") is not None else [cell.get("x"), cell.get("y")]
        )
        return as_number(pair[0]), as_number(pair[1])
    if isinstance(cell, bytes) and len(cell) >= 21:
        order = "<" if cell[0] else ">"
        (kind,) = struct.unpack_from(f"{order}I", cell, 1)
        start = 9 if kind & _HAS_SRID else 5
        if (kind & 0xFFFF) % 1000 == 1 and len(cell) >= start + 16:
            return struct.unpack_from(f"{order}dd", cell, start)
    elif not isinstance(cell, str | Mapping):
        return _NOWHERE
    raise InputError(f"Row {row} {written.NO_POINT}")
