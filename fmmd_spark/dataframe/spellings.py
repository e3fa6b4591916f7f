"""Labels and groups that are spelt in several ways, such as "Germany" and "germany"."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from pyspark.sql import functions as F

from fmmd_spark.core.errors import InputError, listing
from fmmd_spark.io.sources import Source
from fmmd_spark.problem import MAX_LABELS, bare_spelling, canonical, lookalikes
from fmmd_spark.spark.columns import Columns, InputColumn, is_text
from fmmd_spark.spark.sql import array_of

_NAMED = 5  # of the values that are spelt in several ways


@dataclass(frozen=True)
class Spellings:
    """The commonest way in which the input spells each value."""

    usual: Mapping[str, Mapping[str, str]]  # by column, and by bare spelling

    def respell(self, source: Source, names: Sequence[str]) -> Source:
        """Give other rows with those of these columns that they have in the input's usual spelling."""
        return _respell(source, _count_all(source, [name for name in names if name in self.usual]), self)


def join_spellings(source: Source, names: Sequence[str]) -> tuple[Source, Spellings]:
    """Give the input with each value of these columns in its commonest spelling, and those spellings."""
    by_column = _count_all(source, names)
    usual = {}
    for name, counts in by_column.items():
        rarest_first = sorted(sorted(counts, reverse=True), key=counts.__getitem__)
        usual[name] = {bare_spelling(text): text for text in rarest_first}
    spellings = Spellings(usual)
    return _respell(source, by_column, spellings), spellings


def _respell(source: Source, by_column: Mapping[str, Counter[str]], spellings: Spellings) -> Source:
    df = source.df
    for name, named in _text_columns(Columns(df), list(by_column)).items():
        pairs = [(text, spellings.usual[name].get(bare_spelling(text), text)) for text in by_column[name]]
        if changes := [F.lit(text) for old, new in pairs if old != new for text in (old, new)]:
            df = df.withColumn(named.name, F.coalesce(F.create_map(*changes)[named.column], named.column))
    return replace(source, df=df)


def refuse_several_spellings(source: Source, names: Sequence[str]) -> None:
    """A file that was typed may have a slip, or may mean "AA" and "Aa" to differ. Only its user knows."""
    for name, counts in (_count(source, names) or {}).items():
        if alike := lookalikes(list(map(canonical, counts))):
            raise InputError(
                f"Some values of {name!r} differ only in letter case, width, spaces or punctuation: "
                f"{'; '.join(listing(group, 4) for group in alike[:_NAMED])}. If they mean the same, give "
                "spellings='join' (--spellings join). If they differ, give spellings='keep'."
            )


def _count_all(source: Source, names: Sequence[str]) -> dict[str, Counter[str]]:
    if (counts := _count(source, names)) is None:
        raise InputError(f"spellings='join' takes up to {MAX_LABELS:,} distinct values. Spell them alike beforehand.")
    return counts


def _count(source: Source, names: Sequence[str]) -> dict[str, Counter[str]] | None:
    """Count each value of those of these columns that hold text, in one pass. None if there are too many."""
    columns = Columns(source.df)
    texts = _text_columns(columns, names)
    if not texts:
        return {}
    cells = columns.df.select(F.posexplode(array_of([named.sql for named in texts.values()])))
    cells = cells.coalesce(1) if source.shape.is_small else cells  # which spares a shuffle, and so a job
    rows = cells.groupBy("pos", "col").count().limit(MAX_LABELS + 1).collect()
    counts = defaultdict[str, Counter[str]](Counter)
    for position, text, count in rows:
        if text is not None:
            counts[list(texts)[position]][text] = count
    return counts if len(rows) <= MAX_LABELS else None


def _text_columns(columns: Columns, names: Sequence[str]) -> dict[str, InputColumn]:
    found = {name: columns.find(any=[name])[0][0] for name in names if not columns.errors(any=[name])}
    return {name: named for name, named in found.items() if is_text(named.kind) and named.position is not None}
