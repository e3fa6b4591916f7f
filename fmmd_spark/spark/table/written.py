"""A column whose cells each hold several features, as an array of numbers. The column itself is stored as it was."""

from dataclasses import dataclass, field

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from fmmd_spark.distance import written
from fmmd_spark.distance.lists import LOOKED_AT
from fmmd_spark.spark.failures import refusal
from fmmd_spark.spark.names import identifier
from fmmd_spark.spark.table.arrow_types import family
from fmmd_spark.spark.table.columns import Named
from fmmd_spark.spark.table.features import number

_NUMBERS = T.ArrayType(T.DoubleType())
_HAS_SRID = 0x20000000  # in PostGIS's WKB


@dataclass(frozen=True)
class Parsed(Named):
    expression: Column = field(compare=False)

    @property
    def column(self) -> Column:
        return self.expression


def _parsed(named: Named, expression: Column, kind: T.DataType = _NUMBERS) -> Parsed:
    return Parsed(named.name, kind, named.sql, None, expression)


def first_texts(df: DataFrame, named: Named) -> list[str]:
    return [cell for (cell,) in df.select(named.column).limit(LOOKED_AT).collect() if cell is not None]


def vector(named: Named, is_whole: bool = False) -> Parsed:
    text = named.column
    words = F.array_remove(F.split(text, written.BETWEEN_NUMBERS), "")
    numbers = F.transform(words, lambda word: _whole(word) if is_whole else number(word))
    is_cut = F.when(text.contains("..."), refusal(f"Feature {named.name!r} {written.CUT_SHORT}"))
    return _parsed(
        named, is_cut.when(text.rlike(r"\]\s*$"), numbers), T.ArrayType(T.LongType()) if is_whole else _NUMBERS
    )


def _whole(word: Column) -> Column:
    return F.when(word.rlike(r"^[+-]?[0-9]{1,18}$"), word.cast("long"))


def bits(named: Named) -> Parsed:
    each = F.array_remove(F.split(named.column, ""), "").cast(T.ArrayType(T.FloatType()))
    return _parsed(named, F.when(named.column.rlike(r"^[01]+\z"), each), T.ArrayType(T.FloatType()))


def place(named: Named, kind: str | None) -> Parsed | None:
    """With the longitude first, if the column holds points. kind: what its text is."""
    column, no_point = named.column, refusal(f"Feature {named.name!r} {written.NO_POINT}")
    if kind == written.WKT:
        pair = F.array(*(number(F.regexp_extract(column, written.POINT, group)) for group in (1, 2)))
        return _parsed(named, F.when(column.rlike(written.SHAPE), no_point).otherwise(pair))
    if family(named.kind) in ("Geometry", "Geography"):
        return _parsed(named, _of_wkb(F.expr(f"st_asbinary({named.sql})"), no_point))
    if isinstance(named.kind, T.BinaryType):
        return _parsed(named, _of_wkb(column, no_point))
    fields = {own.name.lower(): own.dataType for own in named.kind} if isinstance(named.kind, T.StructType) else {}
    if all(isinstance(fields.get(axis), T.NumericType) for axis in "xy"):
        return _parsed(named, F.array(*(F.col(f"{named.sql}.{identifier(axis)}").cast("double") for axis in "xy")))
    if isinstance(getattr(fields.get("coordinates"), "elementType", None), T.NumericType):
        return _parsed(named, F.slice(column["coordinates"], 1, 2).cast(_NUMBERS))
    return None


def _of_wkb(cell: Column, no_point: Column) -> Column:
    """A byte for the order of the bytes, four for the type, perhaps four for the SRID, and then two doubles."""

    def hexadecimal(start: Column, length: int) -> Column:
        """Those bytes, with the most significant first."""
        digits = F.hex(cell.substr(start, F.lit(length)))
        turned = F.regexp_replace(digits, "(..)" * length, "".join(f"${group}" for group in range(length, 0, -1)))
        return F.when(F.hex(cell.substr(1, 1)) == "01", turned).otherwise(digits)

    kind = _integer(hexadecimal(F.lit(2), 4))
    start = F.when(kind.bitwiseAND(_HAS_SRID) > 0, 10).otherwise(6)
    pair = F.array(_double(hexadecimal(start, 8)), _double(hexadecimal(start + 8, 8)))
    is_point = (kind.bitwiseAND(0xFFFF) % 1000 == 1) & (F.length(cell) >= start + 15)
    return F.when(F.length(cell) >= 21, F.when(is_point, pair).otherwise(no_point))


def _integer(digits: Column) -> Column:
    return F.conv(digits, 16, 10).cast("long")


def _double(digits: Column) -> Column:
    """From IEEE 754's sign, exponent and fraction, as SQL cannot take bytes for a number. NaN comes out infinite."""
    head, fraction = _integer(digits.substr(1, 3)), _integer(digits.substr(4, 13))
    exponent = head % 2048
    size = F.when(exponent > 0, (1 + fraction / 2.0**52) * F.pow(F.lit(2.0), exponent - 1023)).otherwise(0.0)
    return F.when(head >= 2048, -size).otherwise(size)
