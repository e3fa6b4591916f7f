"""Finding the dates among a file's text, and whether their day or their month comes first."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from fmmd_spark.inputs.fields import Content
from fmmd_spark.inputs.text import UNORDERED_DATE, content_of_texts
from fmmd_spark.spark.columns import Columns, is_text

_GIVEN = {"dmy": Content.DAY_FIRST, "mdy": Content.MONTH_FIRST}


def find_dates(df: DataFrame, used: list[int]) -> dict[int, Content]:
    """JSON has no type for a date, so the first lines must show which of the used columns hold them."""
    columns = Columns(df)
    texts = [position for position in used if is_text(columns.top[position].kind)]
    rows = columns.df.select(*(columns.top[i].column for i in texts)).limit(1000).collect() if texts else []
    found = {position: content_of_texts({row[i] for row in rows} - {None}) for i, position in enumerate(texts)}
    return {position: content for position, content in found.items() if content is not None and content.is_dates}


def settle_order(df: DataFrame, contents: dict[int, Content], used: list[int], given: str | None) -> dict[int, Content]:
    """Add the order that was given, or else the one that fits a whole column. A sorted one may show that far down."""
    if given in _GIVEN:
        return contents | {position: _GIVEN[given] for position, content in contents.items() if content.is_dates}
    unclear = [position for position in used if contents.get(position) is Content.EITHER_FIRST]
    if not unclear:
        return contents
    columns = Columns(df)
    evidence = columns.df.agg(*(_evidence(columns.top[position].column) for position in unclear)).collect()[0]
    return contents | {position: _order(*counts) for position, counts in zip(unclear, evidence, strict=True)}


def _evidence(text: Column) -> Column:
    first, second = (
        F.concat(F.lit("0"), F.regexp_extract(text, f"^{UNORDERED_DATE}", group)).cast("int") for group in (1, 2)
    )
    tests = (first > 12) & (second <= 12), (second > 12) & (first <= 12), first != second
    return F.array(*map(F.count_if, tests))


def _order(day_first: int, month_first: int, differing: int) -> Content:
    if month_first:
        return Content.BOTH_FIRST if day_first else Content.MONTH_FIRST
    return Content.DAY_FIRST if day_first or not differing else Content.EITHER_FIRST
