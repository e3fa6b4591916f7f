"""One scan of a CSV input's lines, which tells whether Spark's own reader can take it.

It can if each file has one header and each line is one whole row. Only a look at every line tells, as Spark silently
makes two rows of one that has a quoted line break.
"""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from fmmd_spark.io.csv import numbers, totals
from fmmd_spark.io.csv.dialect import Dialect
from fmmd_spark.spark.sql import MANY

# Ctrl-Z, a byte that is no UTF-8, a byte-order mark, or a no-break space that is not between digits and so is padding.
_NEEDS_CARE = r"[\x1a\ufffd\ufeff]|\xa0(?:(?![0-9])|(?<![0-9]\xa0))"


@dataclass(frozen=True)
class Survey:
    types: list[str | None]  # of the columns that were asked about, as `numbers.sql_type` gives them
    needs_rewriting: bool  # whether any feature may need rewriting, which slows every parse
    may_have_totals: bool  # whether any line is named like a row of totals


def spark_options(dialect: Dialect) -> dict[str, str]:
    trimmed = {"ignoreLeadingWhiteSpace": "true", "ignoreTrailingWhiteSpace": "true"}
    quoting = {"escape": '"'} if dialect.is_quoted else {"quote": "", "escape": ""}
    return {"sep": dialect.delimiter, "maxColumns": str(max(20_480, 2 * len(dialect.header))), **quoting, **trimmed}


def starts_regular(head: bytes, dialect: Dialect) -> bool:
    """Tell whether the first lines leave it open that Spark can read the input, so that a survey is worth its time."""
    if dialect.encoding != "utf-8" or dialect.delimiter == " " or dialect.row_names or not dialect.has_header:
        return False
    first_line = re.split(rb"[\r\n]", head, maxsplit=1)[0].decode("utf-8-sig", "replace")
    return bool(re.match(_start_of_header(dialect), first_line))


def survey(lines: DataFrame, dialect: Dialect, features: Sequence[int], asked: Sequence[int]) -> Survey | None:
    """Give None if Spark would misread a line. features, asked: positions of columns; it finds the latter's types."""
    line = F.col("value")
    bare = _without_quoted_fields(line, dialect)
    schema = ", ".join(f"c{position} string" for position in range(len(dialect.header)))
    cells = F.from_csv(line, schema, spark_options(dialect))
    facts = lines.where(line != "").select(
        _is_irregular(line, bare, dialect).alias("is_irregular"),
        _is_header(line, dialect).alias("is_header"),
        _has_plain_numbers(bare, dialect, features).alias("is_plain"),
        line.rlike(totals.line_pattern(dialect)).alias("may_be_totals"),
        *(cells[f"c{position}"].alias(f"c{position}") for position in asked),
    )
    is_row = ~F.col("is_header")
    irregular, headers, to_rewrite, like_totals, *types = facts.agg(
        F.count_if("is_irregular"),
        F.count_if("is_header"),
        F.count_if(is_row & ~F.col("is_plain")),
        F.count_if(is_row & F.col("may_be_totals")),
        *(numbers.sql_type(F.when(is_row, F.col(f"c{position}")), dialect.decimal) for position in asked),
    ).collect()[0]
    if irregular or headers != len(lines.inputFiles()):
        return None
    return Survey(types, needs_rewriting=to_rewrite > 0, may_have_totals=like_totals > 0)


def _without_quoted_fields(line: Column, dialect: Dialect) -> Column:
    """Put an x in place of each well-quoted field, so that every delimiter that is left separates two fields."""
    delimiter = re.escape(dialect.delimiter)
    in_quotes = r'"[^"]*+(?:""[^"]*+)*+"'
    whole_field = rf"(?<=^|{delimiter}) *{in_quotes} *(?={delimiter}|$)"
    replaced = F.regexp_replace(line, whole_field if dialect.is_quoted else '"', "x")
    return F.when(line.contains('"'), replaced).otherwise(line)


def _is_irregular(line: Column, bare: Column, dialect: Dialect) -> Column:
    delimiter = re.escape(dialect.delimiter)
    is_ragged = F.size(F.split(bare, delimiter)) != len(dialect.header)
    has_stray_quote = bare.contains('"')
    is_blank = line.rlike(rf'^[\s"{delimiter}]*$')
    return is_ragged | has_stray_quote | is_blank | line.rlike(_NEEDS_CARE)


def _is_header(line: Column, dialect: Dialect) -> Column:
    letters = re.sub('[ "]', "", dialect.delimiter.join(dialect.header))
    return line.rlike(_start_of_header(dialect)) & (F.translate(line, ' "', "") == letters)


def _start_of_header(dialect: Dialect) -> str:
    """Give a pattern for its first names only, as Java overflows its stack on a pattern of thousands of parts."""
    delimiter = re.escape(dialect.delimiter)
    names = [rf' *"?{re.escape(name)}"? *' for name in dialect.header[:MANY]]
    return f"^{delimiter.join(names)}(?:{delimiter}|$)"


def _has_plain_numbers(bare: Column, dialect: Dialect, features: Sequence[int]) -> Column:
    """Test a line against a pattern such as (number,){3}(anything,){1}, with one part for each run of like columns."""
    delimiter = re.escape(dialect.delimiter)
    number = numbers.as_it_is(dialect.decimal, dialect.delimiter)
    is_feature = set(features).__contains__
    pattern = ""
    for are_features, run in itertools.groupby(range(len(dialect.header)), is_feature):
        field = number if are_features else f"[^{delimiter}]*+"
        pattern += f"(?:{field}{delimiter}){{{len(list(run))}}}+"
    return F.concat(bare, F.lit(dialect.delimiter)).rlike(f"^{pattern}$")
