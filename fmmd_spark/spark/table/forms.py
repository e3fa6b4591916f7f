"""A DataFrame's feature columns, read in the form that the metric needs."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from fmmd_spark.distance import METRICS, WHOLE_ROW, Form, longitude_first
from fmmd_spark.distance.lists import LOOKED_AT, ZERO_OR_ONE, guess
from fmmd_spark.distance.places import is_geometry, unknown_order
from fmmd_spark.distance.written import BITS, KINDS, VECTOR, are_whole, kind_in
from fmmd_spark.errors import InputError, listing, raise_all, suggestion
from fmmd_spark.pipeline.options import Options
from fmmd_spark.spark.names import among, fits
from fmmd_spark.spark.read.sources import Source
from fmmd_spark.spark.table import dates, written
from fmmd_spark.spark.table.columns import Named
from fmmd_spark.spark.table.features import (
    Packed,
    as_doubles,
    element,
    is_scalar,
    is_text,
    is_vector,
    meaning,
    pack_columns,
    pack_vector,
)
from fmmd_spark.spark.table.local_rows import LocalRows

_PICKS_LOOKED_AT = 100


class Features:
    """Numbers and dates: columns of them, or one array or vector. The other forms say where they differ.

    df: the input, under the names that `named` knows.
    like: for rows that are only measured against a run's, the run's own features.
    """

    def __init__(
        self, source: Source, df: DataFrame, named: list[Named], options: Options, like: "Features | None"
    ) -> None:
        self._df, self._options, self._like = df, options, like
        self.cautions: list[str] = []  # where the reading is a guess
        self._kinds = [self._kind_in(own, source, is_alone=len(named) == 1) for own in named]
        self.named = self._in_order(list(map(self._parsed, named, self._kinds)))
        self.meanings = self._meanings(source)
        if like is not None:
            self.meanings = list(map(_as_in_run, self.meanings, like.meanings))
        raise_all(list(filter(None, map(self._fault, self.named, self.meanings))))
        self.packed = self._pack()

    def _kind_in(self, named: Named, source: Source, is_alone: bool) -> str | None:
        """How a column of text holds several features, if it does. Only a lone feature is worth a look at its cells."""
        if not is_text(named.kind):
            return None
        sniffed = None if named.position is None else source.sniffed.get(named.position)
        if is_alone and sniffed is None and not source.all_text:
            sniffed = kind_in(written.first_texts(self._df, named))
        if is_alone and sniffed is None and self._like is not None:  # there may be no rows to tell by
            return self._like._kinds[0]
        return sniffed if sniffed in KINDS else None

    def _parsed(self, named: Named, kind: str | None) -> Named:
        if kind == VECTOR:
            return written.vector(named)
        return written.bits(named) if kind == BITS else named

    def _in_order(self, named: list[Named]) -> list[Named]:
        return named

    def _meanings(self, source: Source) -> list[str]:
        meanings = [meaning(named, source.sniffed, source.all_text) for named in self.named]
        return ["words" if meant in KINDS else meant for meant in meanings]

    def _fault(self, named: Named, meant: str) -> str | None:
        """Why a column cannot be a feature, if it cannot."""
        if isinstance(named.kind, T.ArrayType) and is_text(named.kind.elementType):
            return f"Feature {named.name!r} is an array of text. For sets of words use metric='jaccard'."
        return self._type_fault(named)

    def _type_fault(self, named: Named) -> str | None:
        kind = named.kind
        if is_vector(kind) and len(self.named) > 1:
            return (
                f"Feature {named.name!r} is an array or a vector, so it must be the only one. Concatenate them first."
            )
        if isinstance(kind, T.ArrayType):
            usable = isinstance(kind.elementType, T.NumericType | T.BooleanType) or is_text(kind.elementType)
        else:
            usable = is_vector(kind) or is_scalar(kind)
        if usable:
            return None
        return (
            f"Feature {named.name!r} is of type {kind.simpleString()}. Features are columns or struct fields of "
            "numbers, dates or text, one array or one ML vector; convert it first."
        )

    def _pack(self) -> Packed:
        if is_vector(self.named[0].kind):
            return pack_vector(self.named[0])
        return pack_columns(self.named, self.meanings)

    @property
    def text(self) -> set[int]:
        """The positions of those whose text is read as numbers."""
        return {i for i, named in enumerate(self.named) if isinstance(named.kind, T.StringType)}

    def name(self, position: int) -> str:
        """What to call a feature, or with WHOLE_ROW all of them."""
        names = [named.name for named in self.named]
        if position == WHOLE_ROW:
            return listing(names, 4)
        if is_vector(self.named[0].kind):
            return f"{names[0]!r}[{position}]"
        return repr(names[position])

    def cautions_from(self, picks: LocalRows) -> Iterator[str]:
        """The warnings that the picks' own cells give cause for."""
        return iter(())


class _Places(Features):
    """The latitude comes first, unless the names say otherwise or the column holds points."""

    _are_points = False

    def _parsed(self, named: Named, kind: str | None) -> Named:
        points = written.place(named, kind)
        self._are_points = points is not None
        return points or super()._parsed(named, kind)

    def _in_order(self, named: list[Named]) -> list[Named]:
        names = [own.name for own in named]
        self._is_turned = self._are_points or longitude_first(names)
        if self._is_turned is None and self._like is None:
            self.cautions.append(unknown_order(names))
        return named[::-1] if self._is_turned else named

    def _pack(self) -> Packed:
        packed, first = super()._pack(), self.named[0]
        if not (is_vector(first.kind) and self._is_turned):
            return packed
        pair = F.slice(packed.column, 1, 2) if is_geometry(first.name) else packed.column  # a third is a height
        return Packed(F.reverse(pair), "numbers", None, [False])


class _Mixed(Features):
    """Columns of numbers and of categories."""

    def _parsed(self, named: Named, kind: str | None) -> Named:
        """Bits and points may well be categories. A vector is parsed to be refused."""
        is_vector_text = kind == VECTOR and not among(self._options.categories)(named.name)
        return written.vector(named) if is_vector_text else named

    def _meanings(self, source: Source) -> list[str]:
        names, categories = [named.name for named in self.named], self._options.categories
        strays = [name for name in categories if not any(fits(name, feature) for feature in names)]
        raise_all(
            [f"categories names {name!r}, which is not among the features.{suggestion(name, names)}" for name in strays]
        )
        is_category, usual = among(categories), super()._meanings(source)
        return ["codes" if is_category(name) else meant for name, meant in zip(names, usual, strict=True)]

    def _fault(self, named: Named, meant: str) -> str | None:
        if is_vector(named.kind):
            return (
                f"Feature {named.name!r} is an array, and metric={self._options.metric!r} takes columns. "
                "Use 'manhattan' with scale='minmax'."
            )
        if meant == "words" and not is_text(named.kind):
            return _unlike_the_run(named, meant)
        return self._type_fault(named)

    def _pack(self) -> Packed:
        is_code = np.array([meant in ("words", "codes", "booleans") for meant in self.meanings])
        return pack_columns(self.named, self.meanings, is_code)

    @property
    def text(self) -> set[int]:
        return set()

    def cautions_from(self, picks: LocalRows) -> Iterator[str]:
        for named, meant in zip(self.named, self.meanings, strict=True):
            if meant != "words" or named.position is None:
                continue
            cells = picks.table.column(named.position)[:_PICKS_LOOKED_AT].to_pylist()
            cells = [cell for cell in cells if cell is not None]
            if cells and _are_quantities(cells):
                yield (
                    f"Feature {named.name!r} is text, such as {cells[0]!r}, so its values are only equal or not. "
                    "If they are numbers or dates, cast it."
                )


class _Sets(Features):
    """One list of members, or a bit or a count in each position of a list or in each column."""

    def _parsed(self, named: Named, kind: str | None) -> Named:
        if kind == VECTOR:
            return written.vector(named, are_whole(written.first_texts(self._df, named)))
        return super()._parsed(named, kind)

    def _meanings(self, source: Source) -> list[str]:
        meanings = super()._meanings(source)
        if meanings != ["integers"] or self._options.lists is not None or self._like is not None:
            return meanings
        first = self._df.select(self.named[0].column).limit(LOOKED_AT).collect()
        lists, self.cautions = guess([row[0] or [] for row in first])
        return ["counts"] if lists == "counts" else meanings

    def _fault(self, named: Named, meant: str) -> str | None:
        if is_vector(named.kind) and (meant == "words") != is_text(element(named.kind)):
            return _unlike_the_run(named, meant)
        return self._type_fault(named)

    def _pack(self) -> Packed:
        lists = self._options.lists or ("counts" if self.meanings == ["counts"] else None)
        if is_vector(self.named[0].kind):
            return _pack_list(self.named[0], self.meanings[0], lists)
        if lists == "members":
            raise InputError("lists='members' needs one array column. Make one of these, with array().")
        column = as_doubles(self.named, self.meanings, np.zeros(len(self.named), bool))
        return Packed(column, lists or ZERO_OR_ONE, 1, [False] * len(self.named))


_BY_FORM = {Form.NUMBERS: Features, Form.PLACES: _Places, Form.MIXED: _Mixed, Form.SETS: _Sets}


def features_of(source: Source, df: DataFrame, named: list[Named], options: Options, like: Features | None) -> Features:
    return _BY_FORM[METRICS[options.metric].form](source, df, named, options, like)


def _as_in_run(own: str, in_run: str) -> str:
    """Dates that needed no order in the run's input may have their own here."""
    return own if in_run == dates.DATES and own in dates.KINDS else in_run


def _unlike_the_run(named: Named, in_run: str) -> str:
    """Categories or members of another type could never equal the run's."""
    there = "text" if in_run == "words" else "not text"
    return (
        f"Feature {named.name!r} is {named.kind.simpleString()} here, and {there} in the run's input. "
        "Cast it to the same type."
    )


def _pack_list(named: Named, meant: str, lists: str | None) -> Packed:
    """lists: what the lists hold, if that has been said or guessed."""
    column, kind = named.column, named.kind
    integers = isinstance(kind, T.ArrayType) and isinstance(kind.elementType, T.IntegralType)
    if lists is not None and (meant == "words") != (lists == "members") and not integers:
        raise InputError(
            f"Feature {named.name!r} is of type {kind.simpleString()}, so it cannot list {lists}. Cast it."
        )
    if not isinstance(kind, T.ArrayType):
        return Packed(column, lists or "bits", 1, [False])
    if meant == "words":
        return Packed(F.transform(column, lambda x: F.when(x.isNotNull(), F.xxhash64(x))), "members", 1, [False])
    lists = lists or ("members" if integers and meant != "numbers" else ZERO_OR_ONE)
    return Packed(column if lists == "members" else column.cast("array<float>"), lists, 1, [False])


def _are_quantities(cells: Sequence[str]) -> bool:
    """Whole numbers alone may well be codes."""
    fractions = all(re.fullmatch(r"[+-]?\d*\.?\d+([eE][+-]?\d+)?", cell) for cell in cells) and "." in "".join(cells)
    return fractions or all(re.match(dates.ANY_DATE, cell) for cell in cells)
