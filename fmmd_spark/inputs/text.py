"""Numbers, dates, vectors and bits that are written as text. The patterns mean the same to Python and to Java."""

import datetime
import math
import re
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.errors import InputError
from fmmd_spark.inputs.fields import Content
from fmmd_spark.inputs.places import is_wkt

NUMBER = r"\s*[+-]?(?:[0-9]+[.]?[0-9]*|[.][0-9]+)(?:[eE][+-]?[0-9]+)?\s*"
_NUMBER = re.compile(NUMBER, re.ASCII)

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d([.]\d+)?)?(Z|[+-]\d\d:?\d\d)?)?")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = rf"((?i:{'|'.join(_MONTHS)}))(?i:t|uary|ruary|ch|il|e|y|ust|tember|ober|ember)?[.]?"
_TIME = r"(?:(?:T|,? +)(\d\d?):(\d\d)(?::(\d\d(?:[.]\d+)?))?[ \u202f]?([AaPp][Mm])?)?"
UNORDERED_DATE = r"(\d\d?)[/-](\d\d?)[/-](\d{4})"
# Each with the order of its year, month and day. With "..y", day and month are in the column's order.
_DATES = [
    (re.compile(r"(\d{4})[/.-](\d\d?)[/.-](\d\d?)" + _TIME), "ymd"),
    (re.compile(rf"(\d\d?)[.]?[ -]{_MONTH}[ -](\d{{4}})" + _TIME), "dmy"),
    (re.compile(rf"{_MONTH} (\d\d?),? (\d{{4}})" + _TIME), "mdy"),
    (re.compile(r"(\d\d?)[.] ?(\d\d?)[.] ?(\d{4})" + _TIME), "..y"),
    (re.compile(UNORDERED_DATE + _TIME), "..y"),
]

_BETWEEN_NUMBERS = re.compile(r"(?:np\.\w+\(|[\[\],)\s])+")  # NumPy 2 prints each number of a list as np.float32(0.1)
_VECTOR = r"\s*\[[-+\d.eE,\s)]*\]\s*"
_WORDS_IN_VECTOR = r"np\.\w+\(|nan|NaN|inf|None|null"
_HEX = re.compile("(?:0[xX])?([0-9a-fA-F]+)")
_FEWEST_BITS = 8
_MOST_DIGITS = 15  # that a float64 holds


def parse_number(text: str) -> float:
    """Give NaN for anything but plain decimal notation. Python alone would also take "1_000" and "infinity"."""
    return float(text) if _NUMBER.fullmatch(text) else math.nan


def parse_exactly(text: str) -> int | float:
    """Parse a number, and keep every digit of a whole one."""
    return int(text) if re.fullmatch("[+-]?[0-9]{1,20}", text) else parse_number(text)


def is_date(text: str) -> bool:
    return bool(_ISO_DATE.fullmatch(text)) or any(pattern.fullmatch(text) for pattern, _ in _DATES)


def parse_date(text: str, content: Content) -> datetime.datetime | None:
    """Parse a date in any of the usual spellings. content: which of day and month comes first in its column."""
    try:
        if _ISO_DATE.fullmatch(text):
            return datetime.datetime.fromisoformat(text)
        if content is Content.DATES and re.match(UNORDERED_DATE, text):
            return None
        for pattern, order in _DATES:
            if found := pattern.fullmatch(text):
                order = order.replace("..", "md" if content is Content.MONTH_FIRST else "dm")
                return _moment(*(found[1 + order.index(part)] for part in "ymd"), *found.groups("")[3:])
    except ValueError:  # such as the 31st of February
        pass
    return None


def _moment(year: str, month: str, day: str, hour: str, minute: str, second: str, half: str) -> datetime.datetime:
    month_number = int(month) if month.isdigit() else 1 + _MONTHS.index(month.lower())
    hours = int(hour or 0)
    if half:
        hours = hours % 12 + (12 if half.lower() == "pm" else 0)
    seconds, fraction = divmod(float(second or 0), 1)
    moment = datetime.datetime(int(year), month_number, int(day), hours, int(minute or 0), int(seconds))
    return moment + datetime.timedelta(seconds=fraction)


def parse_vector(cell: Any, parse_item: Callable[[str], float] = parse_number) -> list[float] | None:
    if not isinstance(cell, str) or not cell.rstrip().endswith("]"):
        return None
    if "..." in cell:
        raise InputError(
            "A feature holds a vector that NumPy has cut short with '...', so its numbers are lost. Save it again, as "
            "Parquet or with tolist() on each vector."
        )
    return [parse_item(word) for word in _BETWEEN_NUMBERS.split(cell) if word]


def parse_bits(cell: Any) -> Array | None:
    if not (isinstance(cell, str) and re.fullmatch("[01]+", cell)):
        return None
    return np.frombuffer(cell.encode(), np.uint8) - np.uint8(ord("0"))


def parse_bytes(cell: Any) -> Array | None:
    """Give the bits of bytes, or of hex digits, the highest first."""
    if isinstance(cell, bytes | bytearray):
        return np.unpackbits(np.frombuffer(cell, np.uint8))
    if not (isinstance(cell, str) and (found := _HEX.fullmatch(cell))):
        return None
    digits = found[1]
    return np.unpackbits(
        np.frombuffer(bytes.fromhex(digits + "0" * (len(digits) % 2)), np.uint8), count=4 * len(digits)
    )


def content_of_hashes(cells: Collection[Any]) -> Content:
    """Say what a lone column of text or bytes holds, where that is to be compared position by position."""
    texts = [cell for cell in cells if isinstance(cell, str)]
    if _most(texts, _is_vector):
        return Content.VECTOR_TEXT
    digits = [text for text in texts if _HEX.fullmatch(text)]
    if texts and not digits:
        return Content.WORDS
    return Content.BITS_TEXT if digits and set("".join(digits)) <= {"0", "1"} else Content.BYTES


def content_of_texts(texts: Collection[str]) -> Content | None:
    """Say what most of a column's texts are; None for numbers.

    texts: its distinct ones, so that a column of numbers stays one however often it says NA.
    """
    if several := several_in(texts):
        return several
    if _most(texts, is_date):
        return Content.EITHER_FIRST if any(re.match(UNORDERED_DATE, text) for text in texts) else Content.DATES
    if _most(texts, lambda text: text.lower() in ("true", "false")):
        return Content.BOOLEANS
    return Content.WORDS if _most(texts, re.compile(r"[^\W\deE]|^\D+$").search) else None


def several_in(texts: Collection[str]) -> Content | None:
    """Say whether most of these texts are vectors, points or rows of bits."""
    if _most(texts, _is_vector):
        return Content.VECTOR_TEXT
    if _most(texts, is_wkt):
        return Content.POINTS
    return Content.BITS_TEXT if _are_bits(texts) else None


def _most(texts: Collection[str], test: Callable[[str], object]) -> bool:
    return 2 * sum(bool(test(text)) for text in texts) > len(texts)


def _is_vector(text: str) -> bool:
    return "[" in text[:9] and bool(re.fullmatch(_VECTOR, re.sub(_WORDS_IN_VECTOR, "", text)))


def _are_bits(texts: Collection[str]) -> bool:
    """Most must have one length, and they must be too long for numbers or have leading zeros."""
    bits = [text for text in texts if re.fullmatch("[01]+", text)]
    if not bits:
        return False
    lengths = sorted(map(len, bits))
    usual = lengths[len(bits) // 2]
    are_no_numbers = usual > _MOST_DIGITS or any(text[0] == "0" for text in bits)
    return usual >= _FEWEST_BITS and are_no_numbers and 2 * lengths.count(usual) > len(texts)
