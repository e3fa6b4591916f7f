"""Finding columns by the names and patterns that users give."""

import fnmatch
import functools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence

from fmmd_spark.core.errors import listing, suggestion

_ONE_NAME = "Where it takes several, give a list. Where it takes one, as id_col does, make one column of them."


def folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).strip().casefold()


def is_unnamed_index(column: str) -> bool:
    """Tell whether this is what Arrow and Parquet call a pandas index that has no name."""
    return bool(re.fullmatch(r"__index_level_\d+__", column))


class Names:
    """Finds columns by name. An exact one wins over one in another letter case.

    structs: the positions of those that only hold others, and that no pattern means.
    """

    def __init__(self, columns: Sequence[str], structs: Collection[int] = ()) -> None:
        self.columns, self._structs = columns, structs
        self._exact: dict[str, list[int]] = defaultdict(list)
        self._folded: dict[str, list[int]] = defaultdict(list)
        for position, column in enumerate(columns):
            self._exact[column].append(position)
            self._folded[folded(column)].append(position)

    def positions(self, name: str) -> list[int]:
        return self._exact.get(str(name)) or self._folded.get(folded(str(name)), [])

    def expand(self, names: Sequence[str], others: Sequence[str] = ()) -> list[str]:
        """Replace each pattern by the columns that it fits, but for the others, an index and those named already.

        A name that is a column is no pattern. One that fits nothing stays, to be reported.
        """
        excluded = {position for name in others for position in self.positions(name)}.union(self._structs)
        excluded.update(self._indices())
        taken = {position for name in names for position in self.positions(name)}
        found = []
        for name in names:
            fitting = []
            if "*" in str(name) and not self.positions(name):
                fitting = [i for i, column in enumerate(self.columns) if i not in excluded and fits(name, column)]
            found += [self.columns[i] for i in fitting if i not in taken] if fitting else [name]
            taken.update(fitting)
        return found

    def _indices(self) -> list[int]:
        """The columns in which pandas has left its index. An unnamed first one is that, unless the next is so too."""
        found = [i for i, column in enumerate(self.columns) if is_unnamed_index(column)]
        first, second = [*self.columns[:2], "", ""][:2]
        if first in ("_c0", "Unnamed: 0") and second not in ("_c1", "Unnamed: 1", ""):
            found.append(0)
        return found


def fits(name: str, column: str) -> bool:
    """Whether a name, in which * stands for any text, is this column's."""
    return bool(_compiled(str(name))(folded(column)))


@functools.lru_cache(256)
def _compiled(name: str) -> Callable[[str], object]:
    return re.compile(fnmatch.translate(re.sub(r"[?\[]", r"[\g<0>]", folded(name)))).match


def among(names: Sequence[str]) -> Callable[[str], bool]:
    """A quick test for the columns that any of these names or patterns may mean."""
    plain = {folded(str(name)) for name in names}
    patterns = [name for name in names if "*" in str(name)]
    return lambda column: folded(column) in plain or any(fits(pattern, column) for pattern in patterns)


def column_errors(known: Names, **wanted: Sequence[str]) -> list[str]:
    """What keeps the names of each role from being one column each."""
    errors, columns = [], known.columns
    for role, names in wanted.items():
        seen: set[int] = set()
        for name in names:
            matches = known.positions(name)
            if not matches and "*" in str(name):
                errors.append(f"{role} has the pattern {name!r}, which fits no column that it could take.")
            elif not matches and all(map(known.positions, str(name).split(","))):
                errors.append(f"{role} has several columns in one name, {name!r}. {_ONE_NAME}")
            elif not matches:
                errors.append(
                    f"{role} names the column {name!r}, which is not in the input.{suggestion(name, columns)}"
                )
            elif len(matches) > 1:
                errors.append(f"The input has {len(matches)} columns named {name!r}. Rename all but one.")
            elif matches[0] in seen:
                errors.append(f"{role} names the column {name!r} twice. Remove one.")
            seen.update(matches)
    if errors:
        errors[-1] += f" The input's columns are {listing(columns, 30)}."
    return errors
