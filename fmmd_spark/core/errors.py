"""The errors and warnings of this package. None shows a password or a token that a URI holds."""

import difflib
import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence, Sized
from contextlib import AbstractContextManager, contextmanager
from typing import Any

# A user and password, which may hold a slash or an @; or a token alone. Azure writes a container's name in that place.
_CREDENTIALS = re.compile(
    r"(?<=://)(?:[^\s/:@]*:(?!\d+/)[^\s@]*|[^\s/:@]+)(?:@[^\s/@]*)*@(?![\w.-]+\.core\.|onelake\.)"
)
_QUERY = re.compile(r"""(\w://[^\s?]*\?)[^\s'"=/]*=[^\s'"]*""")


def without_secrets(text: str) -> str:
    return _QUERY.sub(r"\1***", _CREDENTIALS.sub("***@", text))


class FmmdError(Exception):
    """Base of every error that this package raises. The message names the cause and the way out."""

    def __init__(self, message: str) -> None:
        super().__init__(without_secrets(message))


class InputError(FmmdError, ValueError):
    """An option, a quota or the data cannot be used as given."""


class UnknownOption(InputError, TypeError):
    """A function was given an option that it does not take."""


class InvalidRows(InputError):
    """Some rows' features cannot be used, and they were not to be dropped."""


class NothingFits(InputError):
    """There is no row to pick. `rows` were read, and `dropped` of them were invalid."""

    def __init__(self, message: str, rows: int = 0, dropped: int = 0) -> None:
        super().__init__(message)
        self.rows, self.dropped = rows, dropped


class AllText(InputError):
    """A feature is text in every row, so dropping the invalid rows would leave none."""


class DestinationError(InputError):
    """The place that the result was asked to go to is refused."""


class RequirementNotMet(FmmdError):
    """The run is valid, but does not meet `require`."""

    result: Any = None


class SetupError(FmmdError):
    """Something that the run needs is missing from the machine."""


class ExecutorLost(SetupError):
    """An executor was lost, and with it some of the run's working tables."""


class FmmdWarning(UserWarning):
    """The selection is valid, but probably not what was wanted."""


def warn(message: str) -> None:
    """Issue a warning from the user's own line, however deep in the package this is called."""
    level, frame = 1, sys._getframe()
    while frame.f_back is not None and frame.f_globals.get("__name__", "").startswith("fmmd_spark."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, FmmdWarning, stacklevel=level)


@contextmanager
def prefix_errors(where: str) -> Iterator[None]:
    """Says which part of the input an error is about."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{where}: {error}") from None


def in_avoid(name: str, sources: Sized) -> AbstractContextManager[None]:
    """Say that an error is about rows to avoid, and which ones if there are several sources."""
    return prefix_errors("In avoid" if len(sources) == 1 else f"In avoid ({name})")


def raise_all(errors: Sequence[str], kind: type[InputError] = InputError) -> None:
    """Report every error at once, so that one edit can mend them all."""
    if len(errors) == 1:
        raise kind(errors[0])
    if errors:
        raise kind(f"{len(errors)} problems:" + "".join(f"\n  - {error}" for error in errors))


def listing(items: Iterable[object], most: int = 12) -> str:
    """Quote the first few items."""
    quoted = [repr(item) for item in items]
    return ", ".join(quoted[:most]) + (f" and {len(quoted) - most:,} more" if len(quoted) > most else "")


def suggestion(word: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known word, or nothing if none is near."""
    spellings = {str(item).casefold(): item for item in known}
    close = difflib.get_close_matches(str(word).casefold(), spellings, n=1)
    return f" Did you mean {spellings[close[0]]!r}?" if close else ""
