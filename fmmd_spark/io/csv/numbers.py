"""Numbers as spreadsheets save them. The same patterns judge a file's first lines in Python and the rest in Spark."""

import re
from collections.abc import Sequence

from pyspark.sql import Column
from pyspark.sql import functions as F

from fmmd_spark.core.errors import InputError
from fmmd_spark.spark.failures import refusal

# Full-width digits and signs; minus signs and dashes; no-break, figure, thin and narrow spaces; apostrophes.
_ODD = "".join(map(chr, range(0xFF10, 0xFF1A))) + "\uff0b\uff0e\uff0c\uff08\uff09"
_ODD += "\u2212\uff0d\u2010\u2011\u2012\u2013" + "\xa0\u2007\u2009\u202f\u3000" + "\u2019\u02bc"
_ASCII = "0123456789" + "+.,()" + "------" + "     " + "''"
_NEGATIVE = r"^ *(?:\( *(.*?) *\)|(.*?) *-|- +(.*?)) *$"
_THOUSANDS_OR_DECIMALS = r"^ *[+-]?[1-9][0-9]{0,2}[.,][0-9]{3} *$"
_WHOLE = r"^-?(0|[1-9][0-9]{0,17})$"
_REAL = r"^[+-]?(0|[1-9][0-9]{0,17})?([.][0-9]*)?([eE][+-]?[0-9]+)?$"
_OTHER = {".": ",", ",": "."}
_ASK = "Say which mark is the decimal one: --decimal ',' or --decimal '.'."


def _pattern(decimal: str) -> str:
    """A number with this decimal mark, its digits in threes, in the Indian way, or not in groups."""
    groups = [rf"[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})+" for mark in (_OTHER[decimal], " ", "'")]
    groups += [rf"[1-9][0-9]?(?:{mark}[0-9]{{2}})+{mark}[0-9]{{3}}" for mark in ", " if mark != decimal]
    return rf"^ *[+-]?(?=[{decimal}]?[0-9])(?:[0-9]*|{'|'.join(groups)})(?:[{decimal}][0-9]*)?(?:[eE][+-]?[0-9]+)? *$"


def decimal_mark(values: Sequence[str], delimiter: str) -> str | None:
    """The mark that these features show, if any. 1,5 and 1.234,5 settle it; 1,234 does not."""
    table = str.maketrans(_ODD, _ASCII)
    patterns = {mark: re.compile(_pattern(mark)) for mark in _OTHER}
    shown: dict[str, str] = {}
    unclear = None
    for value in dict.fromkeys(values):
        text = re.sub(_NEGATIVE, r"-\1\2\3", value.translate(table))
        marks = [mark for mark, pattern in patterns.items() if pattern.match(text)]
        if len(marks) == 1:
            shown.setdefault(marks[0], value)
        elif marks and any(mark in text for mark in _doubtful(delimiter)):
            unclear = unclear or value
    if len(shown) > 1:
        raise InputError(
            f"The features are ambiguous: {shown['.']!r} has a decimal point and {shown[',']!r} a decimal comma. {_ASK}"
        )
    if unclear and not shown:
        raise InputError(
            f"The feature value {unclear!r} is ambiguous: it may have a decimal mark or a thousands separator. {_ASK}"
        )
    return next(iter(shown), None)


def _doubtful(delimiter: str) -> str:
    """The marks that need evidence. Semicolons are the delimiter of those who write 1.234 for 1234."""
    return ",." if delimiter == ";" else ","


def as_it_is(decimal: str | None, delimiter: str) -> str:
    """A quick pattern for the usual features, which need no rewriting."""
    has_point = decimal == "." or (decimal is None and "." not in _doubtful(delimiter))
    point = "." if has_point else ""
    return f"[0-9{point}eE+-]*+(?<!-)"


def feature(value: Column, name: Column, decimal: str | None, delimiter: str, is_given: bool) -> Column:
    """A number with a decimal point, a leading sign and no groups. Any other text is left as it is.

    Unless the user gave the mark, a value that the first lines did not prepare for is an error.
    """
    mark = decimal or "."
    text = F.regexp_replace(F.translate(value, _ODD, _ASCII), _NEGATIVE, "-$1$2$3")
    in_doubt = decimal is None and "." in _doubtful(delimiter)
    result = F.when(value.rlike(f"^{as_it_is(decimal, delimiter)}$"), value)
    if not is_given:
        if decimal is None:
            doubt = rf"^(?=.*,)(?:{_pattern('.')}|{_pattern(',')})"
            if in_doubt:
                doubt += f"|{_THOUSANDS_OR_DECIMALS}"
        else:
            doubt = f"(?!{_pattern(mark)}){_pattern(_OTHER[mark])}"
        why = f"' ambiguous: the file's first lines show no such decimal mark. {_ASK}"
        result = result.when(text.rlike(doubt), refusal("The value '", value, "' makes the feature '", name, why))
    return result.when(text.rlike(_pattern(mark)), F.translate(text, f"{mark}{_OTHER[mark]} '", ".")).otherwise(value)


def sql_type(text: Column, decimal: str | None) -> Column:
    """Aggregate a column to "long" or "double" if it holds only such numbers, and else to null. 007 is no number."""
    value = with_point(F.when(F.trim(text) != "", F.trim(text)), decimal or ".")
    return F.when(F.every(value.rlike(_WHOLE)), "long").when(F.every(value.rlike(_REAL)), "double")


def with_point(value: Column, decimal: str) -> Column:
    """Rewrite only the two marks, for columns that may hold codes, where (12) and 555 123 are not numbers."""
    thousands = _OTHER[decimal]
    pattern = rf"^[+-]?([1-9][0-9]{{0,2}}([{thousands}][0-9]{{3}})+|[0-9]*)([{decimal}][0-9]*)?([eE][+-]?[0-9]+)?$"
    return F.when(value.rlike(pattern), F.translate(value, decimal + thousands, ".")).otherwise(value)
