"""What the decoder is told of a column, whether that is a DataFrame's, a file's or an array's."""

import datetime
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import Decimal
from enum import Enum, auto
from numbers import Integral, Real
from typing import Any

import numpy as np

SAMPLE_ROWS = 200  # so many first rows show what a column holds, where its type does not


class Kind(Enum):
    """The type of a cell, or of the items in it."""

    BOOLEAN = auto()
    INTEGER = auto()
    NUMBER = auto()
    TIME = auto()
    TEXT = auto()
    POINT = auto()  # bytes, which may be WKB; or a struct or an object with coordinates
    UNKNOWN = auto()  # there are no values, or they are of several kinds
    UNUSABLE = auto()


class Layout(Enum):
    """How many values a cell has."""

    SCALAR = auto()
    LIST = auto()
    SET = auto()
    SPARSE = auto()  # a row of a sparse matrix, or an ML vector


class Content(Enum):
    """What a column's cells mean. Text can mean any of these."""

    NUMBERS = auto()
    BOOLEANS = auto()
    WORDS = auto()
    CODES = auto()  # categories, whatever their type
    DATES = auto()  # that need no order of day and month
    DAY_FIRST = auto()
    MONTH_FIRST = auto()
    EITHER_FIRST = auto()  # nothing shows the order
    BOTH_FIRST = auto()  # some show one order, and some the other
    LISTS = auto()
    VECTOR_TEXT = auto()  # such as "[0.1, 0.2]"
    BITS_TEXT = auto()  # such as "01101001"
    BYTES = auto()  # or their hex digits, such as "ff80c3"
    POINTS = auto()
    TEXTS = auto()  # each of which is the set of its shingles

    @property
    def is_dates(self) -> bool:
        return self in (Content.DATES, Content.DAY_FIRST, Content.MONTH_FIRST, Content.EITHER_FIRST, Content.BOTH_FIRST)

    @property
    def is_several(self) -> bool:
        """Whether one cell holds all of a row's features."""
        return self in (
            Content.LISTS,
            Content.VECTOR_TEXT,
            Content.BITS_TEXT,
            Content.BYTES,
            Content.POINTS,
            Content.TEXTS,
        )


@dataclass(frozen=True)
class Field:
    name: Any  # its position, where the input has no names
    kind: Kind
    type_name: str  # as its source calls it
    sample: Callable[[], list[Any]]  # gives its first SAMPLE_ROWS cells. On Spark that takes a job
    layout: Layout = Layout.SCALAR
    content: Content | None = None  # where the source knows more than the type tells, as a file's reader does
    length: int | None = None  # of most of its lists, where the source knows that


def is_missing(cell: Any) -> bool:
    return cell is None or cell is np.ma.masked or type(cell).__name__ == "NAType" or cell != cell


def kind_of(cells: Iterable[Any]) -> Kind:
    """Find the kind of some Python objects. Whatever is no quantity counts as text."""
    kinds = {_kind_of_type(cell_type) for cell_type in set(map(type, cells))} - {None}
    if kinds == {Kind.BOOLEAN, Kind.NUMBER} and all(cell != cell for cell in cells if isinstance(cell, float)):
        return Kind.BOOLEAN  # with NaN for a gap
    for kind in (Kind.TEXT, Kind.TIME, Kind.NUMBER, Kind.INTEGER, Kind.BOOLEAN):
        if kind in kinds:
            return kind
    return Kind.UNKNOWN


def _kind_of_type(cell_type: type) -> Kind | None:
    if cell_type.__name__ in ("NoneType", "NAType", "NaTType", "MaskedConstant"):
        return None
    if issubclass(cell_type, datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64):
        return Kind.TIME
    if issubclass(cell_type, bool | np.bool_):
        return Kind.BOOLEAN
    if issubclass(cell_type, Integral):
        return Kind.INTEGER
    return Kind.NUMBER if issubclass(cell_type, Real | Decimal) else Kind.TEXT
