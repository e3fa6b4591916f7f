"""Keeping users' names and texts text inside SQL."""

import re
from typing import Any

from fmmd_spark.core.errors import InputError

VARIABLE = "${"  # Spark puts a setting's value in place of ${name} anywhere in SQL text, even inside quotes
_QUOTED = r"""`[^`]*`|'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""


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
