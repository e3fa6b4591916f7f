"""Several features that are written in one cell. Arrays and DataFrames share these patterns and refusals."""

import re
from collections.abc import Collection

VECTOR, BITS, WKT = KINDS = "vector in text", "bits in text", "point in text"

BETWEEN_NUMBERS = r"(?:np\.\w+\(|[\[\],)\s])+"  # NumPy 2 prints each number of a list as np.float32(0.1)
_WKT = r"(?i)^\s*(?:SRID=\d+;)?\s*(?:{})\s*(?:ZM|Z|M)?\s*\("
POINT = _WKT.format("POINT") + r"\s*([^\s)]+)\s+([^\s)]+)"
SHAPE = _WKT.format("MULTIPOINT|(?:MULTI)?(?:LINESTRING|POLYGON)|GEOMETRYCOLLECTION")
_VECTOR = r"\s*\[[-+\d.eE,\s)]*\]\s*"
_WORDS_IN_VECTOR = r"np\.\w+\(|nan|NaN|inf|None|null"
_FEWEST_BITS, _MOST_DIGITS = 8, 15  # a float64 holds so many digits

CUT_SHORT = (
    "holds a vector that NumPy has cut short with '...', so its numbers are lost. Save it again, as Parquet or with "
    "tolist() on each vector."
)
NO_POINT = "holds a shape that is not a point. Give a point for each row, such as its centroid."


def kind_in(cells: Collection[str]) -> str | None:
    """What most of these texts are, if that is one of the kinds."""
    if not cells:
        return None
    if 2 * sum(map(_is_vector, cells)) > len(cells):
        return VECTOR
    if 2 * sum(bool(re.match(POINT, cell) or re.match(SHAPE, cell)) for cell in cells) > len(cells):
        return WKT
    bits = [cell for cell in cells if re.fullmatch("[01]+", cell)]
    lengths = sorted(map(len, bits))
    if 2 * len(bits) <= len(cells) or (usual := lengths[len(bits) // 2]) < _FEWEST_BITS:
        return None
    is_no_number = usual > _MOST_DIGITS or any(cell[0] == "0" for cell in bits)
    return BITS if is_no_number and 2 * lengths.count(usual) > len(cells) else None


def _is_vector(cell: str) -> bool:
    return "[" in cell[:9] and bool(re.fullmatch(_VECTOR, re.sub(_WORDS_IN_VECTOR, "", cell)))


def are_whole(cells: Collection[str]) -> bool:
    """Whether vectors in text hold only whole numbers, and so may be the members of sets."""
    return not any(re.search("[.eE]", re.sub(_WORDS_IN_VECTOR, "", cell)) for cell in cells)
