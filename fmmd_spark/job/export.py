"""The picks as one CSV, Excel or Parquet file. In a spreadsheet, their text stays text."""

import csv
import datetime
import importlib.util
import json
import math
import re
from collections.abc import Iterator
from decimal import Decimal
from itertools import chain, islice
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame

from fmmd_spark.core.errors import InputError, SetupError
from fmmd_spark.inputs.text import NUMBER
from fmmd_spark.pipeline.figures import jsonable
from fmmd_spark.spark.local_rows import in_arrow_tables

MOST_ROWS = 1_000_000
_MEASURED_ROWS = 100  # for the columns' widths
_WIDEST_COLUMN = 60  # characters

_LIKE_A_FORMULA = re.compile(r"\s*[=+@\uff1d\uff0b\uff0d\uff20-]|[\t\r]")
# Excel's limits.
_MOST_COLUMNS = 16_384
_LONGEST_TEXT = 32_767
_MOST_DIGITS = 15
_FIRST_YEAR = 1900
_NEEDS_ESCAPE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def check_libraries(place: str) -> None:
    if place.lower().endswith(".xlsx") and importlib.util.find_spec("openpyxl") is None:
        raise SetupError("An Excel file needs openpyxl. Install it, or export to .csv or .parquet.")


def write_export(picks: DataFrame, count: int, file: Path) -> None:
    """count: of the picks. The file's suffix says its format."""
    if count > MOST_ROWS:
        raise InputError(
            f"export takes up to {MOST_ROWS:,} rows, and this run has {count:,}. Nothing was stored. Leave it out, and "
            "read the output table."
        )
    _WRITERS[file.suffix](picks, file)


def _write_parquet(picks: DataFrame, file: Path) -> None:
    tables = in_arrow_tables(picks)
    first = next(tables)
    with pq.ParquetWriter(file, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def _write_csv(picks: DataFrame, file: Path) -> None:
    with file.open("w", encoding="utf-8-sig", newline="") as text:  # by the mark, Excel knows it for UTF-8
        csv.writer(text).writerows(map(_for_csv, row) for row in _rows(picks))


def _for_csv(value: Any) -> Any:
    """An apostrophe keeps a spreadsheet from evaluating a text. A negative number needs none, even as text."""
    if not isinstance(value, str) or (value.startswith("-") and re.fullmatch(NUMBER, value)):
        return value
    return f"'{value}" if _LIKE_A_FORMULA.match(value) else value


def _write_excel(picks: DataFrame, file: Path) -> None:
    from openpyxl import Workbook

    if len(picks.columns) > _MOST_COLUMNS:
        raise InputError(f"Excel takes up to {_MOST_COLUMNS:,} columns. Export to .csv or .parquet.")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("picks")
    try:
        rows = _rows(picks)
        first = list(islice(rows, _MEASURED_ROWS))
        _lay_out(sheet, first)
        for row in chain(first, rows):
            sheet.append([_for_excel(sheet, value) for value in row])
    finally:
        book.save(file)  # which also closes the sheet's own temporary file


def _lay_out(sheet: Any, first_rows: list[list[Any]]) -> None:
    """Keep the header in view, and widen each column. One that is too narrow for a date shows only ###."""
    from openpyxl.utils import get_column_letter

    sheet.freeze_panes = "A2"
    for number, values in enumerate(zip(*first_rows, strict=True), start=1):
        longest = max(len(str(value)) for value in values)
        sheet.column_dimensions[get_column_letter(number)].width = min(longest + 2, _WIDEST_COLUMN)


def _for_excel(sheet: Any, value: Any) -> Any:
    from openpyxl.cell import WriteOnlyCell

    if isinstance(value, datetime.datetime):
        value = value.replace(tzinfo=None)
    is_too_exact = isinstance(value, int | Decimal) and len(Decimal(value).as_tuple().digits) > _MOST_DIGITS
    is_too_early = isinstance(value, datetime.date) and value.year < _FIRST_YEAR
    if not (isinstance(value, str) or is_too_exact or is_too_early):
        return value
    text = _NEEDS_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", str(value))
    if len(text) > _LONGEST_TEXT:
        raise InputError(
            f"A cell is longer than the {_LONGEST_TEXT:,} characters that Excel takes. Export to .parquet."
        )
    cell = WriteOnlyCell(sheet, text)
    cell.data_type = "s"  # and so no formula
    return cell


def _rows(picks: DataFrame) -> Iterator[list[Any]]:
    """Give the header and then each row, in values that fit one cell."""
    yield picks.columns
    for table in in_arrow_tables(picks):
        columns = (map(_in_one_cell, _as_written(column).to_pylist()) for column in table.columns)
        yield from map(list, zip(*columns, strict=True))


def _as_written(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """A float32 such as 0.1 would otherwise show as 0.10000000149."""
    return column.cast(pa.string()).cast(pa.float64()) if pa.types.is_float32(column.type) else column


def _in_one_cell(value: Any) -> Any:
    if isinstance(value, list | dict):
        return json.dumps(jsonable(value), ensure_ascii=False)
    if isinstance(value, bytes):
        return value.hex()
    if isinstance(value, datetime.datetime) and value.tzinfo is not None:
        return value.astimezone(datetime.UTC)
    is_text = isinstance(value, datetime.timedelta) or (isinstance(value, float) and not math.isfinite(value))
    return str(value) if is_text else value


_WRITERS = {".csv": _write_csv, ".xlsx": _write_excel, ".parquet": _write_parquet}
SUFFIXES = tuple(_WRITERS)
