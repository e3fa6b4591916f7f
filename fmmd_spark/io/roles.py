"""The columns that a run names, before the input is open."""

from collections.abc import Sequence
from dataclasses import dataclass

from fmmd_spark.inputs.names import Names, among, fits, folded


@dataclass(frozen=True)
class Roles:
    """What a run's columns are for. That helps to find a text file's header, and its numbers."""

    features: Sequence[str] = ()  # or patterns
    numbers: Sequence[str] = ()  # other columns of numbers
    others: Sequence[str] = ()  # which no pattern means
    categories: Sequence[str] = ()  # features that stay text, or patterns
    refuses_gaps: bool = True  # whether a null feature is an error

    def expanded(self, columns: Names) -> list[str]:
        """The features, with the columns that the patterns mean."""
        return columns.expanded(self.features, [*self.numbers, *self.others])

    def named(self, columns: Names) -> list[str]:
        """List all columns that have a role."""
        return list(dict.fromkeys([*self.expanded(columns), *self.numbers, *self.others]))

    def numeric(self, columns: Sequence[str]) -> list[int]:
        """The positions of those that should hold numbers."""
        known = Names(columns)
        is_category = among(self.categories)
        meant = {position for name in [*self.expanded(known), *self.numbers] for position in known.positions(name)}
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
