"""Building SQL in which users' names and texts stay text, and one expression serves many columns.

Spark compiles an expression for each column, which is quickest for a few and takes minutes for thousands. So many
columns go into an array, for whose elements it interprets the expression.
"""

import re
from collections.abc import Callable, Sequence
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from fmmd_spark.core.errors import InputError

VARIABLE = "${"  # Spark puts a setting's value in place of ${name} anywhere in SQL text, even inside quotes
_QUOTED = r"""`[^`]*`|'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""

MANY = 50


def identifier(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def type_name(kind: Any) -> str:
    """Name a plain type in SQL. What "timestamp" alone means depends on the session's settings."""
    return "timestamp_ltz" if kind.simpleString() == "timestamp" else kind.simpleString()


def literal(text: str) -> str:
    """A SQL string. What escapes mean depends on the session's settings, so odd text goes as hexadecimal."""
    return f"'{text}'" if re.fullmatch(r"[\w .:+/-]*", text) else f"CAST(X'{text.encode().hex()}' AS STRING)"


def condition(sql: str) -> str:
    """A user's SQL condition, with its quoted text kept as it is. Spark joins strings that follow each other."""

    def kept(quoted: re.Match[str]) -> str:
        text, quote = quoted[0], quoted[0][0]
        if quote == "`" and VARIABLE in text:
            raise InputError(f"In SQL, Spark would read the name {text} as a variable. Filter a DataFrame instead.")
        return text.replace(VARIABLE, f"${quote} {quote}{{")

    return re.sub(_QUOTED, kept, sql, flags=re.DOTALL)


def array_of(expressions: Sequence[str]) -> Column:
    """Make an array of SQL expressions, as building each Column would take several calls to the JVM."""
    return F.expr(f"array({', '.join(expressions)})")


def rewrite_columns(frame: DataFrame, names: dict[str, str], rewrite: Callable[[Column, Column], Column]) -> DataFrame:
    """Rewrite some columns, each from its value and the user's name for it. The frame's own names are plain."""
    if not names:
        return frame
    if len(names) <= MANY:
        return frame.withColumns(
            {column_name: rewrite(F.col(column_name), F.lit(name)) for column_name, name in names.items()}
        )
    titles = array_of([literal(name) for name in names.values()])
    places = {column_name: i for i, column_name in enumerate(names)}
    cells = F.transform(array_of(list(names)), lambda value, place: rewrite(value, titles[place]))
    return frame.select("*", cells.alias("cells")).selectExpr(
        *(
            f"cells[{places[column_name]}] AS {column_name}" if column_name in places else column_name
            for column_name in frame.columns
        )
    )
