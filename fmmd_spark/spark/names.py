"""Users' names and texts: finding columns by them, and keeping them text inside SQL."""

import re
import unicodedata
from collections.abc import Sequence

from fmmd_spark.errors import listing, suggestion


def folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).strip().casefold()


def matching(columns: Sequence[str], name: str) -> list[int]:
    """The positions of the columns with this name. An exact one wins over one in another letter case."""
    exact = [i for i, column in enumerate(columns) if column == name]
    return exact or [i for i, column in enumerate(columns) if folded(column) == folded(str(name))]


def column_faults(columns: Sequence[str], **wanted: Sequence[str]) -> list[str]:
    """What keeps the names of each role from being one column each."""
    faults = []
    for role, names in wanted.items():
        seen: list[int] = []
        for name in names:
            matches = matching(columns, name)
            if not matches:
                faults.append(
                    f"{role} names the column {name!r}, which is not in the input.{suggestion(name, columns)}"
                )
            elif len(matches) > 1:
                faults.append(f"The input has {len(matches)} columns named {name!r}. Rename all but one.")
            elif matches[0] in seen:
                faults.append(f"{role} names the column {name!r} twice. Remove one.")
            seen += matches
    if faults:
        faults[-1] += f" The input's columns are {listing(columns, 30)}."
    return faults


def identifier(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def literal(text: str) -> str:
    """A SQL string. What escapes mean depends on the session's settings, so odd text goes as hexadecimal."""
    return f"'{text}'" if re.fullmatch(r"[\w .:+/-]*", text) else f"CAST(X'{text.encode().hex()}' AS STRING)"
