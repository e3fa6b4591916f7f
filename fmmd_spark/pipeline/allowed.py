"""What an option may be. A check takes its name and a value, and returns the value as the run uses it."""

import codecs
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from fmmd_spark.core.errors import InputError, listing, suggestion
from fmmd_spark.core.times import Duration
from fmmd_spark.problem import Quotas, is_whole

A_SIZE = "a whole number of at least 1, or a share between 0 and 1"


@dataclass(frozen=True)
class Allowed:
    written_as: str  # in a job: "text", "list", "places", "whole", "size", "number", "switch" or "quotas"
    check: Callable[[str, Any], Any]
    choices: tuple[str, ...] = ()


def one_of(names: Iterable[str]) -> Allowed:
    choices = tuple(names)

    def check(name: str, value: Any) -> str:
        if not (isinstance(value, str) and value in choices):
            raise InputError(f"{name} must be one of {listing(choices)}, not {value!r}.{suggestion(value, choices)}")
        return value

    return Allowed("text", check, choices)


def whole(least: int) -> Allowed:
    def check(name: str, value: Any) -> int:
        if not (is_whole(value) and value >= least):
            raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
        return int(value)  # NumPy's integers overflow

    return Allowed("whole", check)


def number(holds: Callable[[Any], bool], in_words: str) -> Allowed:
    def check(name: str, value: Any) -> Any:
        if not (_is_number(value) and holds(value)):
            raise InputError(f"{name} must be {in_words}, not {value!r}.")
        return value

    return Allowed("number", check)


def as_list(items: Any) -> list[Any]:
    """A single id or name stands for a list of one."""
    if items is None:
        return []
    is_many = np.iterable(items) and not isinstance(items, str | bytes)
    return [_plain(item) for item in (items if is_many else [items])]


def _plain(item: Any) -> Any:
    if hasattr(item, "as_py"):  # one of Arrow's
        return item.as_py()
    return item.item() if isinstance(item, np.generic) else item


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool | np.timedelta64) and -1e300 < _plain(value) < 1e300


def _size(name: str, value: Any) -> int | float:
    if is_whole(value) and value >= 1:
        return int(value)
    if _is_number(value) and 0 < value < 1:
        return float(value)
    error = f"{name} must be {A_SIZE}, not {value!r}."
    if isinstance(value, float) and value >= 1 and value.is_integer():
        error += f" Write {value:.0f}."
    raise InputError(error)


def _distance(name: str, value: Any) -> float:
    duration = Duration.of(value)
    distance = value if duration is None else duration
    if not (_is_number(distance) and distance >= 0):
        raise InputError(f"{name} must be a number of 0 or more, or a duration such as '30min', not {value!r}.")
    return distance


def _quotas(name: str, value: Any) -> Quotas:
    if not isinstance(value, Quotas):
        raise InputError(
            f"{name} must be Quotas.proportional(), .equal(), .each(), .explicit() or .margins(), not {value!r}."
        )
    return value


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} must be text, not {value!r:.100}.")
    return value


def _place(name: str, value: Any) -> Any:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be a path or a name, not {value!r:.100}.")
    return value


def _delimiter(name: str, value: Any) -> str:
    if _text(name, value) in ("tab", r"\t"):
        return "\t"
    if not re.fullmatch(r'[^"\\\r\n]', value):
        raise InputError(f"{name} must be one character or 'tab', not {value!r}.")
    return value


def _encoding(name: str, value: Any) -> str:
    try:
        codecs.lookup(_text(name, value) or "utf-8")
    except LookupError:
        raise InputError(f"{name} {value!r} is not known. Try utf-8, windows-1252 or latin-1.") from None
    return value


def _date_order(name: str, value: Any) -> str:
    """Find the order in a format such as dd/MM/yyyy HH:mm or %m/%d/%Y. The dates themselves show the rest."""
    letters = re.findall("[dmy]", _text(name, value).lower().replace("%b", "m"))
    order = "".join(dict.fromkeys(letters))
    if order not in ("dmy", "mdy", "ymd"):
        raise InputError(f"{name} must be such as dd/mm/yyyy or mm/dd/yyyy, not {value!r}.")
    return order


SIZE = Allowed("size", _size)
DISTANCE = Allowed("number", _distance)
QUOTAS = Allowed("quotas", _quotas)
TEXT = Allowed("text", _text)
PLACE = Allowed("text", _place)
COLUMN = Allowed("text", lambda _, value: value)  # pandas names columns by anything, so only the table can tell
LIST = Allowed("list", lambda _, value: as_list(value))
PLACES = Allowed("places", lambda _, value: list(filter(None, as_list(value))))  # a scheduler passes "" for none
SWITCH = Allowed("switch", lambda _, value: bool(value))
DELIMITER = Allowed("text", _delimiter)
ENCODING = Allowed("text", _encoding)
DATE_ORDER = Allowed("text", _date_order)
