"""Dates in text, as ISO 8601 has them and as spreadsheets save them. The patterns serve both Python and Spark."""

import re
from collections.abc import Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from fmmd_spark.errors import InputError

# What a column of dates may be. The first is one that needs no order of day and month.
DATES, DAY_FIRST, MONTH_FIRST, EITHER, BOTH = KINDS = "dates", "day first", "month first", "either first", "both first"
_ASK = "Say which comes first: --date-format dd/mm/yyyy or mm/dd/yyyy. In Python, give a DataFrame with dates."
_ISO = r"^\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d([.]\d+)?)?(Z|[+-]\d\d:?\d\d)?)?$"
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_MONTH = rf"((?i:{_MONTHS.replace(' ', '|')}))(?i:t|uary|ruary|ch|il|e|y|ust|tember|ober|ember)?[.]?"
_TIME = r"(?:(?:T|,? +)(\d\d?):(\d\d)(?::(\d\d(?:[.]\d+)?))?[ \u202f]?([AaPp][Mm])?)?"
_UNORDERED = r"^(\d\d?)[/-](\d\d?)[/-](\d{4})"
# Each with its groups in the order year, month, day.
_SPELLINGS = {
    r"^(\d{4})[/.-](\d\d?)[/.-](\d\d?)": "$1-$2-$3",
    rf"^(\d\d?)[.]?[ -]{_MONTH}[ -](\d{{4}})": "$3-$2-$1",
    rf"^{_MONTH} (\d\d?),? (\d{{4}})": "$3-$1-$2",
}
_DOTTED = r"^(\d\d?)[.] ?(\d\d?)[.] ?(\d{4})"
ANY_DATE = rf"{_ISO}|(?:{'|'.join([_UNORDERED, _DOTTED, *_SPELLINGS])}){_TIME}$"


def is_unordered(value: str) -> bool:
    return bool(re.match(_UNORDERED, value))


def orders(frame: DataFrame, columns: Sequence[Column]) -> list[str]:
    """For each column, the order of day and month that fits all of it. A sorted one may show that only far down."""
    evidence = []
    for column in columns:
        first, second = (_integer(F.regexp_extract(column, _UNORDERED, group)) for group in (1, 2))
        evidence += [(first > 12) & (second <= 12), (second > 12) & (first <= 12), first != second]
    found = frame.agg(*map(F.count_if, evidence)).collect()[0]
    return [
        BOTH if days and months else MONTH_FIRST if months else EITHER if matters and not days else DAY_FIRST
        for days, months, matters in zip(found[::3], found[1::3], found[2::3], strict=True)
    ]


def timestamp(text: Column, name: str, kind: str) -> Column:
    """Null for any other text. A time without a zone is taken as UTC, so that no day has 23 hours."""
    if kind == EITHER:
        raise InputError(f"The dates in {name!r} are ambiguous: day and month could be either way round. {_ASK}")
    if kind == BOTH:
        raise InputError(f"Some dates in {name!r} have the day first, and others the month. Write them all alike.")
    zone = F.when(F.length(text) == 10, " 00:00:00Z").when(text.rlike(r"(Z|[+-]\d\d:?\d\d)$"), "").otherwise("Z")
    iso = F.regexp_replace(F.concat(text, zone), r"([T ]\d\d:\d\d)(?!:)", "$1:00")
    iso = F.when(text.rlike(_ISO), iso).otherwise(_as_iso(text, kind))
    # try_to_timestamp gives the session's kind of timestamp, which may be one that ignores the zone.
    return F.when(F.try_to_timestamp(iso).isNotNull(), iso.cast(T.TimestampType()))


def _as_iso(text: Column, kind: str) -> Column:
    order = "$3-$1-$2" if kind == MONTH_FIRST else "$3-$2-$1"
    for pattern, ordered in (_SPELLINGS | {_DOTTED: order} | ({} if kind == DATES else {_UNORDERED: order})).items():
        text = F.regexp_replace(text, pattern, ordered)
    whole = rf"^(\d{{4}})-(\w+)-(\d\d?){_TIME}$"
    year, month, day, hour, minute, second, half = (F.lower(F.regexp_extract(text, whole, i)) for i in range(1, 8))
    by_name = F.when(F.length(month) == 3, F.find_in_set(month, F.lit(_MONTHS.replace(" ", ","))).cast("string"))
    hour = F.when(half == "", _integer(hour)).otherwise(_integer(hour) % 12 + F.when(half == "pm", 12).otherwise(0))
    minute, second = (F.when(part == "", "00").otherwise(part) for part in (minute, second))
    date = F.concat_ws("-", year, F.coalesce(by_name, month), day)
    return F.when(
        year != "", F.concat(date, F.lit(" "), F.concat_ws(":", hour.cast("string"), minute, second), F.lit("Z"))
    )


def _integer(digits: Column) -> Column:
    return F.concat(F.lit("0"), digits).cast("int")
