"""Spark's failures as short errors of ours. The original stays attached as the cause."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from pyspark.errors import PySparkException
from pyspark.sql import Column
from pyspark.sql import functions as F

from fmmd_spark.core.errors import ExecutorLost, FmmdError, InputError, SetupError, without_secrets
from fmmd_spark.scan import CHANGED

SPARK_ERRORS: tuple[type[Exception], ...] = (PySparkException,)
with suppress(ImportError):  # pyspark-client has no JVM, and so no py4j
    from py4j.protocol import Py4JError

    SPARK_ERRORS += (Py4JError,)


@contextmanager
def translate_errors(doing: str, kind: type[FmmdError] = FmmdError, advice: str = "") -> Iterator[None]:
    try:
        yield
    except SPARK_ERRORS as error:
        text = str(error)
        cause = error if without_secrets(text) == text else None  # a traceback would show it
        if ours := re.search(r"^\s*fmmd_spark\.core\.errors\.InputError: (.*)", text, re.MULTILINE):
            raise InputError(ours[1]) from cause
        if re.search(r"FILE_NOT_EXIST|underlying files have been updated", text):
            raise InputError(CHANGED) from cause
        if re.search(r"Failed to find (the )?data source: delta|DELTA_CONFIGURE_SPARK_SESSION", text):
            raise SetupError(
                "This Spark session has no Delta Lake. Start it with Delta's package, extension and catalog "
                "(docs/deployment.md), or let fmmd_spark.get_spark() start one."
            ) from cause
        if re.search(r"FileNotFoundError.*fmmd-\w+\.pickle", text):
            raise SetupError(
                "Spark's workers cannot see this session's artifacts, which carry whatever a task needs beyond 16 MB. "
                "Use fewer rows to avoid or a smaller k, or run on classic compute."
            ) from cause
        if re.search(r"CHECKPOINT_RDD_BLOCK_ID_NOT_FOUND|Checkpoint block \S+ not found", text):
            raise ExecutorLost(
                "An executor was lost, and with it some of the run's working tables. Run it again. Where executors "
                "come and go, give scratch a folder or a schema to keep those tables in."
            ) from cause
        if module := re.search(r"ModuleNotFoundError: No module named '(\w+)", text):
            raise SetupError(f"Spark's Python workers lack {module[1]}. Install it on every executor.") from cause
        raise kind(f"{doing}: {_reason(error)} {advice}".strip()) from cause


def refusal(*parts: str | Column) -> Column:
    """An expression that fails, and that `translate_errors` reports as an InputError with this message."""
    # In two halves, so that a plan that is printed with some other error does not look like this one.
    pieces = ["\nfmmd_spark.core.errors.", "InputError: ", *parts, "\n"]
    return F.raise_error(F.concat(*(F.lit(piece) for piece in pieces)))


def _reason(error: Exception) -> str:
    """Spark's own error often says only what failed, such as a file. The innermost cause says why."""
    gist = _gist(str(error))
    # PySpark keeps the JVM's causes out of some errors' text, in an attribute that Spark 4 renamed.
    trace = getattr(error, "_stackTrace", None) or getattr(error, "stackTrace", None) or ""
    causes = re.findall(r"^Caused by: (?:[\w$]+\.)*(.+)", f"{error}\n{trace}", re.MULTILINE)
    cause = re.sub(r"\s*SQLSTATE: .*", "", causes[-1]).strip() if causes else ""
    if cause.split(": ", 1)[-1][:300] in gist or "Traceback" in cause:
        return gist
    return f"{gist} The cause: {cause[:600]}"


def _gist(text: str) -> str:
    """The line that says why: the innermost that has an error class or names an exception, else the first."""
    lines = [line.strip() for line in text.splitlines() if line.strip() and not line.strip().startswith("at ")]
    for pattern in (r"\[[A-Z][A-Z_.0-9]{5,}\].*", r"(?<=Exception: ).*|\w+Error: .*"):
        found = [match[0] for line in lines if (match := re.search(pattern, line))]
        if found:
            return re.sub(r"\s*SQLSTATE: .*", "", found[-1])[:400]
    return lines[0][:400] if lines else "Spark gave no reason."
