"""How a CSV file is written, worked out from its first lines. What they leave open is an error, not a guess."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.errors import InputError, listing
from fmmd_spark.inputs.fields import Content
from fmmd_spark.inputs.text import content_of_texts
from fmmd_spark.io.csv.numbers import decimal_mark
from fmmd_spark.io.encoding import decode, encoding_of
from fmmd_spark.io.roles import Roles

DELIMITERS = ",;\t| "
WORDY = re.compile(r"[^0-9.,eE+-]")
_TITLE_LINES = 50

_MAY_BE_CHANCE = 4  # so few numbers are often in order


@dataclass(frozen=True)
class Hints:
    """What the user has settled."""

    delimiter: str | None = None  # or several, to choose among
    encoding: str | None = None
    decimal: str | None = None
    quote: str | None = None  # a double quote, or "none"
    date_format: str | None = None  # "dmy", "mdy" or "ymd"


@dataclass(frozen=True)
class Dialect:
    encoding: str
    delimiter: str
    header: list[str]  # as written, less the spaces around each name
    decimal: str | None  # None if the first lines do not show it
    text_columns: frozenset[int]  # the columns in which they show text that is no number
    contents: dict[int, Content]  # of those where they show mostly something other than numbers
    quote: str | None  # as in Hints
    row_names: bool  # whether the file's header lacks the first name, which is "" here
    has_header: bool  # or else all names are ""

    @property
    def is_quoted(self) -> bool:
        return self.quote != "none"

    @property
    def names(self) -> list[str]:
        return _names(self.header)


def _names(header: list[str]) -> list[str]:
    return [name or f"_c{position}" for position, name in enumerate(header)]


def sniff(head: bytes, roles: Roles, hints: Hints) -> Dialect:
    encoding = encoding_of(head, hints.encoding)
    # The first lines were cut at a byte, which in UTF-16 may lie within a character. The parser sees them whole.
    text = decode(head, encoding, "the input", "strict" if encoding.startswith("utf-8") else "ignore")
    delimiter, header, body = _split(text, roles, hints)
    has_header = roles.names_any_of(header) or not is_data(header, body)
    if not has_header:
        header, body = [""] * len(header), [header, *body]
    if row_names := has_header and _has_row_names(header, body, delimiter == "," and not re.search('[".]', text)):
        header = ["", *header]
    rows = [row for row in body if len(row) == len(header) and row != header]
    contents = {i: kind for i in range(len(header)) if (kind := content_of_texts({row[i] for row in rows} - {""}))}
    numbers = [i for i in roles.numeric(_names(header)) if i not in contents]
    values = [row[i] for row in body for i in numbers if i < len(row)]
    text_columns = frozenset(i for i in range(len(header)) if any(WORDY.search(row[i]) for row in rows))
    return Dialect(
        encoding.removesuffix("-sig"),
        delimiter,
        header,
        hints.decimal or decimal_mark(values, delimiter),
        text_columns,
        contents,
        hints.quote,
        row_names,
        has_header,
    )


def _split(text: str, roles: Roles, hints: Hints) -> tuple[str, list[str], list[list[str]]]:
    """The header is the first line with the most of the job's columns, under whichever delimiter gives that.

    Spaces, as R writes them, count only for a line that has no other delimiter.
    """
    candidates = []
    for delimiter in hints.delimiter or DELIMITERS:
        rows = _rows(text, delimiter, hints.quote)
        usual = Counter(map(len, rows)).most_common(1)
        for line, row in enumerate(rows[:_TITLE_LINES]):
            is_full = usual[0][0] - len(row) in (0, 1)
            if delimiter != " " or hints.delimiter == " " or (is_full and not re.search("[,;\t|]", "".join(row))):
                score = roles.found_in(row), delimiter != " ", is_full, usual[0][0], -line
                candidates.append((score, delimiter, row, rows[line + 1 :]))
    if not candidates:
        raise InputError("The CSV input has no header and no rows.")
    return max(candidates, key=lambda candidate: candidate[0])[1:]


def _has_row_names(header: list[str], body: list[list[str]], may_be_decimals: bool) -> bool:
    """Tell whether each row starts with a name that the header has no field for, as from R's write.table."""
    rows = [row for row in body if row != header]
    named = [row for row in rows if len(row) == len(header) + 1]
    names = [row[0] for row in named]
    if 2 * len(named) <= len(rows) or not any(row[-1] for row in named) or not all(names):
        return False
    if may_be_decimals and all(map(str.isdigit, names)):  # 1,5 may be one number
        return names == [str(number + 1) for number in range(len(names))]
    return 2 * len(set(names)) > len(names)  # several files may each start anew


def reader_of(lines: Iterable[str], delimiter: str, quote: str | None) -> Any:
    quoting = csv.QUOTE_NONE if quote == "none" else csv.QUOTE_MINIMAL
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, quoting=quoting)  # type: ignore[arg-type]


def _rows(text: str, delimiter: str, quote: str | None) -> list[list[str]]:
    reader = reader_of(io.StringIO(text, newline=""), delimiter, quote)
    rows = []
    try:
        for row in itertools.islice(reader, 1000):
            if any(cells := [cell.strip() for cell in row]):
                rows.append(cells)
    except csv.Error:
        pass  # under a wrong delimiter a quote may never close; the lines so far are evidence enough
    return rows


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
