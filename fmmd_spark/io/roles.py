"""The columns that a run names, before the input is open. Every file must have them."""

from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import unquote

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from fmmd_spark.core.errors import InputError, listing
from fmmd_spark.inputs.names import Names, among, fits, folded
from fmmd_spark.io.locations import unglob
from fmmd_spark.spark.columns import Columns, is_plain
from fmmd_spark.spark.sql import MANY, array_of


@dataclass(frozen=True)
class Roles:
    """What a run's columns are for. That helps to find a text file's header, and its numbers."""

    features: Sequence[str] = ()  # or patterns
    numbers: Sequence[str] = ()  # other columns of numbers
    others: Sequence[str] = ()  # which no pattern means
    categories: Sequence[str] = ()  # features that stay text, or patterns
    refuses_gaps: bool = True  # whether a null feature is an error

    def expand(self, columns: Names) -> list[str]:
        """The features, with the columns that the patterns mean."""
        return columns.expand(self.features, [*self.numbers, *self.others])

    def named(self, columns: Names) -> list[str]:
        """List all columns that have a role."""
        return list(dict.fromkeys([*self.expand(columns), *self.numbers, *self.others]))

    def numeric(self, columns: Sequence[str]) -> list[int]:
        """The positions of those that should hold numbers."""
        known = Names(columns)
        is_category = among(self.categories)
        meant = {position for name in [*self.expand(known), *self.numbers] for position in known.positions(name)}
        return [position for position in sorted(meant) if not is_category(columns[position])]

    def names_any_of(self, row: Sequence[str]) -> bool:
        cells = set(map(folded, row))
        return any(folded(str(name)) in cells for name in [*self.features, *self.numbers, *self.others])

    def found_in(self, row: Sequence[str]) -> int:
        """How much a row looks like the header. A pattern counts twice at most, as any row may fit it throughout."""
        names = [*self.features, *self.numbers, *self.others]
        cells = set(map(folded, row))
        patterns = [name for name in self.features if "*" in str(name)]
        fitting = (sum(fits(pattern, cell) for cell in cells) for pattern in patterns)
        return len(cells & {folded(str(name)) for name in names}) + sum(min(2, count) for count in fitting)


# Files with differing columns are read as one table. A column that the run goes by must be in all of them.


def refuse_lacking_files(df: DataFrame, format: str, roles: Roles) -> None:
    """Spark tells no file's own columns, but such a file has only nulls in one."""
    columns = Columns(df)
    wanted = [name for name in roles.named(columns.names) if not columns.errors(any=[name])]
    features = set(roles.expand(columns.names))
    found = [columns.find(any=[name])[0][0] for name in wanted]
    if roles.refuses_gaps:  # so the read refuses them anyway, and only a cheap look is worth a better message
        is_cheap = len(features) <= MANY
        found = [
            resolved
            for resolved, name in zip(found, wanted, strict=True)
            if name not in features or (is_cheap and is_plain(resolved.kind))
        ]
    if not found or len(df.inputFiles()) < 2:
        return
    # The files' statistics answer this without a scan, where there are no nulls.
    if len(found) <= MANY and columns.df.where(" OR ".join(f"{named.sql} IS NULL" for named in found)).isEmpty():
        return
    counts = array_of([f"count({named.sql})" for named in found]).alias("counts")
    by_file = columns.df.groupBy(F.input_file_name()).agg(counts).where(F.array_contains("counts", 0))
    for uri, counted in sorted(by_file.collect()):
        path = unquote(uri)
        in_file = Columns(df.sparkSession.read.format(format).load(unglob(path)))
        empty = [named.name for named, count in zip(found, counted, strict=True) if not count]
        refuse_lacking(path, [name for name in empty if in_file.errors(any=[name]) and f"/{name}=" not in path])


def refuse_lacking(path: str, names: list[str]) -> None:
    if names:
        raise InputError(
            f"The file {path} lacks the column {listing(names)}, which other files have and the run needs. If it was "
            "renamed, rewrite the files with one name for it; or leave that file out."
        )
