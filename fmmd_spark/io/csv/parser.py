"""Parsing whole files in Python, one task each, for those that Spark's reader would misread."""

import bz2
import csv
import gzip
import io
import itertools
from collections.abc import Iterator

import pyarrow as pa

from fmmd_spark.core.errors import InputError, listing
from fmmd_spark.inputs.names import folded
from fmmd_spark.io.csv.dialect import WORDY, Dialect, reader_of
from fmmd_spark.io.encoding import decode
from fmmd_spark.spark.arrow_rows import Batches

_UNQUOTED = " If the file has no quoting, set --quote none."
_UNPACK = {".gz": gzip.decompress, ".bz2": bz2.decompress}


def parse_files(dialect: Dialect, batches: Batches) -> Batches:
    """Batches of (path, content) as batches of text columns."""
    csv.field_size_limit(2**30)
    names = [f"c{i}" for i in range(len(dialect.header))]
    for batch in batches:
        for path, content in zip(batch["path"].to_pylist(), batch["content"].to_pylist(), strict=True):
            rows = _rows(dialect, path.rsplit("/", 1)[-1], content)
            while chunk := list(itertools.islice(rows, 10_000)):
                columns = [pa.array(column, pa.string()) for column in zip(*chunk, strict=True)]
                yield pa.RecordBatch.from_arrays(columns, names)


def text_of(dialect: Dialect, name: str, content: bytes) -> str:
    content = _UNPACK.get(name[name.rfind(".") :], bytes)(content)
    # A final Ctrl-Z is how old Windows programs end a file.
    return decode(content, dialect.encoding, name).rstrip("\x1a")


def _rows(dialect: Dialect, name: str, content: bytes) -> Iterator[list[str]]:
    text = text_of(dialect, name, content)
    if dialect.row_names and dialect.is_quoted:
        text = text.replace('\\"', '""')  # as R writes a quote
    lines = list(io.StringIO(text, newline=""))
    # Only a quote that never closes takes in this last line, which is otherwise read as an empty row.
    reader = reader_of([*lines, "\n", '""' if dialect.is_quoted else ""], dialect.delimiter, dialect.quote)
    unnamed = [""] if dialect.row_names else []
    expected = list(map(folded, dialect.header))
    header = None if dialect.has_header else dialect.header
    order = list(range(len(expected)))
    cells = list[str]()
    line = 0
    for row in reader:
        cells = [cell.strip() for cell in row]
        start = line + 1
        line = reader.line_num
        if header is not None and line > start and _are_rows(lines[start - 1 : line], dialect, order):
            raise InputError(
                f"A quote on line {start:,} of {name} takes in the lines up to {min(line, len(lines)):,}, which each "
                f"look like a row.{_UNQUOTED} If they are one row, set --quote '\"'."
            )
        if not any(cells) or unnamed + cells == header:
            continue
        if not dialect.has_header and cells[0].startswith("#"):  # a comment, as NumPy writes it
            cells = []
            continue
        if header is None:
            found = list(map(folded, unnamed + cells))
            if sorted(found) == sorted(expected):
                header = unnamed + cells
                order = list(range(len(found))) if found == expected else [found.index(name) for name in expected]
        elif len(cells) < len(header) or any(cells[len(header) :]):
            raise InputError(
                f"Line {start:,} of {name} has {len(cells)} fields where the header has {len(header)}: "
                f"{listing([cell[:30] for cell in cells], 6)}. Mend or remove the line, or check --delimiter."
                + _UNQUOTED
                * ('"' in "".join(lines[start - 1 : line]))
            )
        else:
            yield [cells[position] for position in order]
    if any(cells):
        raise InputError(f"A quote on line {start:,} of {name} is never closed. Close it, or double it.{_UNQUOTED}")
    if header is None and text.strip():
        raise InputError(f"{name} lacks the header of the other files, {listing(dialect.header)}. Move or mend it.")


def _are_rows(lines: list[str], dialect: Dialect, order: list[int]) -> bool:
    """Whether lines that quotes have joined are each a full row, mostly with numbers where those belong."""
    rows = [line.rstrip("\r\n").split(dialect.delimiter) for line in lines if line.strip()]
    if dialect.quote or len(order) < 2 or len(rows) < 2 or any(len(row) != len(order) for row in rows):
        return False
    cells = [
        row[place].strip() for row in rows for column, place in enumerate(order) if column not in dialect.text_columns
    ]
    return 2 * sum(bool(WORDY.search(cell)) for cell in cells) < max(1, len(cells))
