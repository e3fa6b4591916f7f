"""A spreadsheet's row of totals. It lies far from all other rows, so it would always be picked.

A name alone does not make one, as a shop or a word may be called "Total". Its numbers must be totals too.
"""

import io
import re
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.errors import InputError
from fmmd_spark.io.csv.dialect import Dialect
from fmmd_spark.io.csv.parser import text_of
from fmmd_spark.spark.arrow_rows import Batches
from fmmd_spark.spark.columns import parse_number
from fmmd_spark.spark.shipping import map_batches
from fmmd_spark.spark.sql import MANY

_NAME = r"(?:(?:grand |sub-?)?totals?|sum|summe|gesamt|ergebnis|totale|totaal|итого|合計|合计|总计)(?: \([^)]*\))?:?"
_NAMED_WITHIN = 3  # the first cells of a row
_ROUNDING = 1e-3  # of a sum, as a spreadsheet shows it
_SHARE_OF_FEATURES = 0.1  # that must look like totals. Others may be means, and among many one fits by chance
_LARGEST_FILE = 2**28  # bytes. A task holds it to number its lines


def line_pattern(dialect: Dialect) -> str:
    """Give a pattern for a line that is named like a row of totals. It means the same to Python and to Java."""
    delimiter = re.escape(dialect.delimiter)
    return rf'(?iu)^(?:[^{delimiter}]*+{delimiter}){{0,{_NAMED_WITHIN - 1}}} *"?({_NAME})"? *(?:{delimiter}|$)'


def named_lines(files: DataFrame, dialect: Dialect) -> dict[str, str]:
    """Say where each such name last occurs. files: as Spark reads binary ones."""
    found = map_batches(files.select("path", "content"), partial(_named_lines, dialect), "name string, place string")
    return dict(sorted(map(tuple, found.collect())))


def _named_lines(dialect: Dialect, batches: Batches) -> Batches:
    pattern = re.compile(line_pattern(dialect))
    places = {}
    for batch in batches:
        for path, content in zip(batch["path"].to_pylist(), batch["content"].to_pylist(), strict=True):
            file = path.rsplit("/", 1)[-1]
            for number, line in enumerate(io.StringIO(text_of(dialect, file, content), newline=None), 1):
                if found := pattern.match(line):
                    places[found[1]] = f"Line {number:,} of {file}"
    yield pa.RecordBatch.from_arrays(
        [pa.array(texts, pa.string()) for texts in (places, places.values())], ["name", "place"]
    )


def refuse_totals(
    cells: DataFrame, wanted: DataFrame, features: Sequence[int], files: DataFrame, dialect: Dialect
) -> None:
    """cells: all rows. wanted: those that the filter leaves, with the same columns. features: their positions."""
    for name in _names_of_totals(cells, features[:MANY]):
        if not wanted.where(_name_of_row(wanted) == name).isEmpty():
            place = named_lines(files.where(F.col("length") < _LARGEST_FILE), dialect).get(name, "A line of the input")
            raise InputError(
                f"{place} is a row of totals: it is named {name!r}, and its numbers sum up or dwarf those of the other "
                "rows. Remove it, or leave it out with where (--where). If it is a row like the others, rename it."
            )


def _name_of_row(cells: DataFrame) -> Column:
    return F.coalesce(
        *(F.when(F.col(name).rlike(f"(?iu)^{_NAME}$"), F.col(name)) for name in cells.columns[:_NAMED_WITHIN])
    )


def _names_of_totals(cells: DataFrame, features: Sequence[int]) -> Iterator[str]:
    numbers = [parse_number(F.col(f"c{position}")) for position in features]
    measures = [F.array(*map(measure, numbers)) for measure in (F.sum, _largest, _count_of_nonzero)]
    rows = cells.groupBy(_name_of_row(cells)).agg(*measures).collect()
    by_name = {name: np.array(measured, float) for name, *measured in rows}
    if (others := by_name.pop(None, None)) is not None:
        yield from (name for name in sorted(by_name) if _are_totals(by_name[name], others))


def _largest(number: Column) -> Column:
    return F.max(F.abs(number))


def _count_of_nonzero(number: Column) -> Column:
    return F.count_if(number != 0)


def _are_totals(named: Array, others: Array) -> bool:
    """Each has the features' sums, largest sizes and counts. Subtotals share a name, and add up to the total."""
    (named_sums, named_largest, _), (sums, largest, counts) = named, others
    is_sum = (np.abs(named_sums - sums) <= _ROUNDING * np.abs(sums)) & (sums != 0)
    is_total = (is_sum | (named_largest > 2 * largest)) & (counts > 1)
    return bool(is_total.mean() >= _SHARE_OF_FEATURES)
