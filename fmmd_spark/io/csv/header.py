"""Whether a CSV file's first row is a header, where it holds only numbers."""

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.errors import InputError, listing

_MAY_BE_CHANCE = 4  # so few numbers are often in order


def is_data(first: list[str], body: list[list[str]]) -> bool:
    """Headers of numbers, such as pandas' 0, 1, 2 or years, are in order and unlike the rows below them."""
    numbers = _numbers(first)
    if numbers is None or first == [str(position) for position in range(len(first))]:
        return False
    if len(first) == 1 or "e" in "".join(first).lower() or not _is_in_order(numbers):
        return True
    rows = [parsed for row in body if len(row) == len(first) and (parsed := _numbers(row)) is not None]
    if not rows:
        return False
    finite = np.array(rows)[np.isfinite(rows)]
    least = finite.min(initial=np.inf)
    most = finite.max(initial=-np.inf)
    if numbers.min() < least - (most - least) or numbers.max() > most + (most - least):
        return False
    if "." in "".join(first) and (len(first) <= _MAY_BE_CHANCE or any(map(_is_in_order, rows))):
        return True
    raise InputError(
        f"The first line, {listing(first, 6)}, could be a header or a row of numbers. If it is a header, name one of "
        "its columns among the features. If not, put a header above it."
    )


def _numbers(cells: list[str]) -> Array | None:
    try:
        return np.array([float(cell) for cell in cells])
    except ValueError:
        return None


def _is_in_order(numbers: Array) -> bool:
    return bool((numbers[1:] > numbers[:-1]).all() or (numbers[1:] < numbers[:-1]).all())
