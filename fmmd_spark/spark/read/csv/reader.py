"""CSV files as a DataFrame of text, so that `NA` and `007` stay as they were typed."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from fmmd_spark.inputs.names import folded
from fmmd_spark.spark.read.csv import numbers
from fmmd_spark.spark.read.csv.dialect import Dialect, Hints, sniff
from fmmd_spark.spark.read.csv.parser import parse_files
from fmmd_spark.spark.read.roles import Roles
from fmmd_spark.spark.shipping import map_batches
from fmmd_spark.spark.table.columns import parse_number
from fmmd_spark.spark.table.wide import MANY, rewritten

_WHOLE = r"^-?(0|[1-9][0-9]{0,17})$"
_REAL = r"^[+-]?(0|[1-9][0-9]{0,17})?([.][0-9]*)?([eE][+-]?[0-9]+)?$"
_LINE_BYTES = 2**20  # of the first lines, and of each
_FEWEST_LINES = 60  # more than a title may have


@dataclass(frozen=True)
class Text:
    frame: DataFrame  # columns c0, c1, ...
    dialect: Dialect
    features: list[int]
    numeric: dict[int, str]  # the filter's other columns that hold only plain numbers, and their types

    def filtered(self, where: str | None) -> DataFrame:
        """The rows under their own column names. The filter sees columns of plain numbers as numbers."""
        names, columns = self.dialect.names, self.frame.columns
        if not where:
            return self.frame.toDF(*names)
        condition = folded(where).replace("``", "`")
        view = {i: parse_number(F.col(columns[i])) for i in self.features if folded(names[i]) in condition}
        # Compared as text, Spark 3.5 finds '30.5' > 30 false and Spark 4 fails.
        for i, kind in self.numeric.items():
            view[i] = numbers.with_point(F.col(columns[i]), self.dialect.decimal or ".").cast(kind)
        hidden = {i: f"fmmd_text_{i}" for i in view}
        both = self.frame.select("*", *view.values())
        both = both.toDF(*(hidden.get(i, name) for i, name in enumerate(names)), *(names[i] for i in view))
        result = both.where(where).toDF(*columns, *hidden.values()).drop(*hidden.values()).toDF(*names)
        result.schema  # noqa: B018 (Spark Connect analyses only when asked)
        return result


@dataclass(frozen=True)
class _Survey:
    plain: list[bool]  # the answers to `_plain_checks`
    rewrite: bool  # whether any feature may need it, as it slows every parse


def read_csv(spark: SparkSession, pattern: str, roles: Roles, hints: Hints, where: str | None) -> Text:
    """Reads the first lines, and of the whole input only what they cannot tell."""
    raw = spark.read.text(pattern, lineSep="\n").select(F.substring(F.col("value").cast("binary"), 1, _LINE_BYTES))
    head = _head([row[0] for row in raw.limit(1000).collect()])
    dialect = sniff(head, roles, hints)
    names, titles = [f"c{i}" for i in range(len(dialect.header))], dialect.names
    schema = ", ".join(f"{name} string" for name in names)
    positions = [i for i in roles.numeric(dialect.names) if i not in dialect.kinds]

    lines = spark.read.text(pattern)
    files = len(lines.inputFiles())
    # The first lines may span several files, whose columns may be in another order.
    settled = {*positions, *(dialect.wordy if files == 1 else [])}
    condition = folded(where or "").replace("``", "`")
    untyped = [i for i, name in enumerate(dialect.names) if i not in settled and folded(name) in condition]

    survey = None
    if len(lines.columns) == 1 and _starts_regular(head, dialect):
        survey = _survey(lines, files, dialect, positions, untyped)
    if survey is not None:
        plain = survey.plain
        frame = spark.read.options(header=True, **_options(dialect)).schema(schema).csv(pattern)
    else:
        whole = spark.read.format("binaryFile").load(pattern).select("path", "content")
        frame = map_batches(whole, partial(parse_files, dialect), schema)
        checks = _plain_checks([F.col(names[i]) for i in untyped], dialect)
        plain = list(frame.agg(*checks).collect()[0]) if checks else []
    kinds = zip(untyped, plain[::2], plain[1::2], strict=True)
    numeric = {i: "long" if is_whole else "double" for i, is_whole, is_real in kinds if is_whole or is_real}

    # Reading a number trims it anyway, which is worth a thought only for very many.
    untrimmed = {names[i] for i in positions} if len(positions) > MANY else set()
    frame = rewritten(frame, {name: "" for name in names if name not in untrimmed}, lambda value, _: _cell(value))
    if survey is None or survey.rewrite:
        marks = {"decimal": dialect.decimal, "delimiter": dialect.delimiter, "is_given": bool(hints.decimal)}
        frame = rewritten(frame, {names[i]: titles[i] for i in positions}, partial(numbers.feature, **marks))  # type: ignore[arg-type]
    return Text(frame, dialect, positions, numeric)


def _head(lines: list[bytes]) -> bytes:
    """Of a very wide file, fewer lines tell as much."""
    sizes = itertools.accumulate(map(len, lines))
    return b"\n".join(lines[: max(_FEWEST_LINES, sum(size < _LINE_BYTES for size in sizes))])


def _options(dialect: Dialect) -> dict[str, str]:
    trimmed = {"ignoreLeadingWhiteSpace": "true", "ignoreTrailingWhiteSpace": "true"}
    quoting = {"escape": '"'} if dialect.is_quoted else {"quote": "", "escape": ""}
    return {"sep": dialect.delimiter, "maxColumns": str(max(20_480, 2 * len(dialect.header))), **quoting, **trimmed}


def _cell(text: Column) -> Column:
    return F.when(F.trim(text) != "", F.trim(text))


def _plain_checks(columns: Sequence[Column], dialect: Dialect) -> list[Column]:
    """For each column, whether it holds only whole numbers, and whether only numbers."""
    values = [numbers.with_point(_cell(column), dialect.decimal or ".") for column in columns]
    return [F.every(value.rlike(pattern)) for value in values for pattern in (_WHOLE, _REAL)]


def _header(dialect: Dialect) -> str:
    """A pattern for its first names. Java's patterns overflow the stack on thousands of parts."""
    mark = re.escape(dialect.delimiter)
    return "^" + mark.join(rf' *"?{re.escape(name)}"? *' for name in dialect.header[:MANY]) + f"(?:{mark}|$)"


def _starts_regular(head: bytes, dialect: Dialect) -> bool:
    first = re.split(rb"[\r\n]", head, maxsplit=1)[0].decode("utf-8-sig", "replace")
    plain = dialect.encoding == "utf-8" and dialect.delimiter != " " and not dialect.row_names
    return plain and dialect.has_header and bool(re.match(_header(dialect), first))


def _survey(lines: DataFrame, files: int, dialect: Dialect, features: list[int], untyped: list[int]) -> _Survey | None:
    """What one scan of the lines shows, if Spark can split the files.

    It can if each has one header and each line is one whole row. Only a look at every line tells: Spark's reader
    silently makes two rows of one with a quoted line break.
    """
    mark, line = re.escape(dialect.delimiter), F.col("value")
    quoted = rf'(?<=^|{mark}) *"[^"]*+(?:""[^"]*+)*+" *(?={mark}|$)'
    bare = F.when(line.contains('"'), F.regexp_replace(line, quoted if dialect.is_quoted else '"', "x")).otherwise(line)
    odd = (
        (F.size(F.split(bare, mark)) != len(dialect.header))
        | bare.contains('"')
        | line.rlike(rf'^[\s"{mark}]*$')
        # Spark does not trim a no-break space. Between digits there is none to trim.
        | line.rlike(r"[\x1a\ufffd\ufeff]|\xa0(?:(?![0-9])|(?<![0-9]\xa0))")
    )
    spelt = re.sub('[ "]', "", dialect.delimiter.join(dialect.header))
    header = line.rlike(_header(dialect)) & (F.translate(line, ' "', "") == spelt)
    positions, is_feature = range(len(dialect.header)), set(features)
    feature = numbers.as_it_is(dialect.decimal, dialect.delimiter)
    runs = itertools.groupby(feature if i in is_feature else f"[^{mark}]*+" for i in positions)
    usual = F.concat(bare, F.lit(dialect.delimiter)).rlike(
        "^" + "".join(f"(?:{cell}{mark}){{{len(list(run))}}}+" for cell, run in runs) + "$"
    )
    row = F.from_csv(line, ", ".join(f"c{i} string" for i in positions), _options(dialect))
    facts = lines.where(line != "").select(
        odd.alias("odd"), header.alias("header"), usual.alias("usual"), *(row[f"c{i}"].alias(f"c{i}") for i in untyped)
    )
    body = ~F.col("header")
    counts = [F.count_if("odd"), F.count_if("header"), F.count_if(body & ~F.col("usual"))]
    checks = _plain_checks([F.when(body, F.col(f"c{i}")) for i in untyped], dialect)
    odd_lines, headers, unusual, *plain = facts.agg(*counts, *checks).collect()[0]
    return _Survey(plain, rewrite=unusual > 0) if (odd_lines, headers) == (0, files) else None
