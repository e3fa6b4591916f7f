"""Rows as sets. A list holds a set's members; or for each position a bit, a count, or under `hamming` any value."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fmmd_spark.core.arrays import Array, scramble
from fmmd_spark.core.errors import InputError
from fmmd_spark.distance import WHOLE_ROW, RowError, Sparse
from fmmd_spark.distance.sparse import COLUMNS
from fmmd_spark.inputs.columns import Encoded, Lists, as_whole, hash_texts, is_list
from fmmd_spark.inputs.fields import Field, Kind, Layout, is_missing, kind_of

LISTS = ("members", "bits", "counts")  # what users can say that theirs are
_ZERO_OR_ONE = "zero or one"  # bits that nobody has vouched for, so that any other value is invalid
_BY_POSITION = "by position"
_MOST_COUNTED = 20_000  # in one row, as each costs as much as a member
_SAY = "Say what they are with lists='members', 'bits' or 'counts' (--lists)."
_REASONS = {
    _ZERO_OR_ONE: "not all 0 or 1, as bits must be (or set lists to 'counts' or 'members')",
    "bits": "holds a null",
    "counts": f"not whole counts of at most {_MOST_COUNTED:,} in all (lists='bits' takes any numbers)",
}


@dataclass(frozen=True)
class SetFormat:
    """How an input's rows give their sets."""

    lists: str  # one of LISTS, _ZERO_OR_ONE or _BY_POSITION
    length: int | None = None  # of a row of bits or counts, where all must have the same
    warning: str | None = None  # if this is a guess

    @property
    def is_by_position(self) -> bool:
        return self.lists == _BY_POSITION

    def decode(self, rows: Lists) -> tuple[Any, dict[RowError, Array]]:
        """Give the sets, and a mask of the invalid rows if there are any."""
        is_invalid = rows.with_nulls()
        if self.lists in ("members", _BY_POSITION):
            members, is_gap = _member_codes(rows.items)
            is_invalid[rows.rows_of_items[is_gap]] = True
            reason = "null, not a collection, or holds a null"
            if self.is_by_position:
                members = self._with_positions(members, rows)
                is_invalid |= rows.lengths != self.length
                reason = f"null, not a row of {self.length} bits or numbers like most, or holds a null"
            sets = Sparse.of(rows.starts, members)
        else:
            if rows.positions is None and self.length is not None:
                is_invalid |= rows.lengths != self.length
            is_invalid |= self._has_wrong_values(rows)
            sets = self._by_position(rows, is_invalid)
            reason = f"null, of another length, or {_REASONS[self.lists]}"
        return sets, {RowError(WHOLE_ROW, reason): is_invalid} if is_invalid.any() else {}

    def _with_positions(self, values: Array, rows: Lists) -> Array:
        """Make one member of each value and its position. Bits give small numbers, which are quicker to look up."""
        if self.length is None and len(values):
            raise InputError("The first rows are all null or empty, so they show no length. Filter such rows out.")
        length = self.length or 1
        hashed = (scramble(values) // np.uint64(2**64 // COLUMNS * length)).astype(np.int64)
        return np.where(values < 2**32, values, hashed) * length + rows.positions_of_items % length

    def _has_wrong_values(self, rows: Lists) -> Array:
        values = rows.numbers().astype(np.float64)
        count = len(rows.is_null)
        if self.lists == "counts":
            is_wrong = ~(values >= 0) | (values != np.floor(values))
            return np.bincount(rows.rows_of_items, np.where(is_wrong, np.inf, values), count) > _MOST_COUNTED
        is_wrong = np.isnan(values) if self.lists == "bits" else (values != 0) & (values != 1)
        return np.bincount(rows.rows_of_items, is_wrong, count) > 0

    def _by_position(self, rows: Lists, is_invalid: Array) -> Any:
        """A count of three becomes three members, so that two rows share the lesser of their counts."""
        values = rows.numbers() if self.lists == "counts" else rows.numbers() != 0
        counts = np.where(is_invalid[rows.rows_of_items], 0, values).astype(np.int64)
        before = np.append(0, np.cumsum(counts))
        copies = np.arange(before[-1]) - np.repeat(before[:-1], counts)
        positions = np.repeat(rows.positions_of_items.astype(np.int64), counts)
        return Sparse.of(before[rows.starts], positions + (copies << 40))


def _member_codes(items: Array | Encoded) -> tuple[Array, Array]:
    """Give each member a column, and a mask of the nulls. A whole number is its own column, and so equals that bit."""
    if isinstance(items, np.ndarray) and (items.dtype.kind in "iub" or _are_whole(items)):
        return items.astype(np.int64) % COLUMNS, np.zeros(len(items), bool)
    encoded = Encoded.of(items)
    members = encoded.distinct
    codes = np.zeros(len(members), np.int64)
    is_gap = np.zeros(len(members), bool)
    texts = {}
    for place, member in enumerate(members):
        if isinstance(member, str):
            texts[place] = member
        elif member is not np.ma.masked and not isinstance(member, Hashable):
            name = type(member).__name__
            raise InputError(f"A set's members are numbers or text, not a {name}. Give one flat list for each row.")
        elif is_missing(member):
            is_gap[place] = True
        elif isinstance(whole := as_whole(member), int):
            codes[place] = whole % COLUMNS
        else:
            texts[place] = f"\0{member}"
    codes[list(texts)] = hash_texts(list(texts.values())) % np.uint64(COLUMNS)
    return codes[encoded.positions], is_gap[encoded.positions]


def _are_whole(items: Array) -> bool:
    return items.dtype.kind == "f" and bool(((items == np.trunc(items)) & (np.abs(items, dtype=float) < COLUMNS)).all())


def format_by_position(fields: Sequence[Field], like: SetFormat | None) -> SetFormat:
    """Give the format for `hamming`, where all rows have one length."""
    if fields[0].layout is Layout.SCALAR:
        return SetFormat(_BY_POSITION, len(fields))
    lengths = Counter(len(row) for row in fields[0].sample() if is_list(row) and len(row))
    usual = max(lengths, key=lengths.__getitem__, default=None if like is None else like.length)
    return SetFormat(_BY_POSITION, fields[0].length or usual)


def find_set_format(fields: Sequence[Field], lists: str | None, like: SetFormat | None) -> SetFormat:
    """lists: what the user says that they are. like: the run's format, for rows that are measured against its own."""
    field = fields[0]
    usual = "counts" if like is not None and like.lists == "counts" else _ZERO_OR_ONE
    if field.layout is Layout.SET:
        return SetFormat("members")
    if field.layout is Layout.LIST:
        return _format_of_lists(field, lists, like, usual)
    if lists == "members" and like is None:
        raise InputError("lists='members' needs one list of members for each row. Make one column, with array().")
    if field.layout is Layout.SPARSE:
        usual = "bits" if usual == _ZERO_OR_ONE else usual
    length = field.length if field.layout is Layout.SPARSE else len(fields)
    return SetFormat(lists if lists in ("bits", "counts") else usual, length)


def _format_of_lists(field: Field, lists: str | None, like: SetFormat | None, usual: str) -> SetFormat:
    if field.kind is Kind.TEXT and lists in ("bits", "counts"):
        raise InputError(f"Feature {field.name!r} is of type {field.type_name}, so it cannot list {lists}. Cast it.")
    if field.kind is Kind.TEXT or lists == "members":
        return SetFormat("members")

    sample = [list(row) for row in field.sample() if is_list(row) and len(row)]
    lengths = Counter(map(len, sample))
    length = field.length or max(lengths, key=lengths.__getitem__, default=None)
    kind = kind_of([item for row in sample for item in row])
    if lists is not None:
        return SetFormat(lists, length)
    if kind is Kind.BOOLEAN:
        return SetFormat(usual, length)
    if like is not None and (like.lists == "members" or (like.lists == "counts" and set(lengths) <= {like.length})):
        return SetFormat(like.lists, like.length)
    if kind is Kind.NUMBER and len(lengths) == 1:
        return SetFormat(usual, length)
    if kind in (Kind.INTEGER, Kind.NUMBER):
        return _guess([row for row in sample if not any(map(is_missing, row))], length)
    return SetFormat("members")


def _guess(sample: Sequence[Sequence[Any]], length: int | None) -> SetFormat:
    """Tell lists of members from rows of counts. A set has no repeats, and any length."""
    repeating = sum(len(set(row)) < len(row) for row in sample)
    lengths = Counter(map(len, sample))
    are_bits = max(lengths, default=0) > 1 and all(set(row) <= {0, 1} for row in sample)
    if are_bits and (repeating or len(lengths) == 1):
        return SetFormat("counts", length)
    if not repeating or 2 * max(lengths.values()) <= len(sample):
        return SetFormat("members")
    if 2 * repeating > len(sample) and all(min(row) >= 0 and sum(row) <= _MOST_COUNTED for row in sample):
        warning = f"The lists are of one length and full of repeats, so they were read as counts. {_SAY}"
        return SetFormat("counts", length, warning)
    warning = f"The lists were read as the members of sets, though they are of one length and repeat. {_SAY}"
    return SetFormat("members", None, warning)
