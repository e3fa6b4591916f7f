"""The few settings of a session that a run reads or changes. A change affects how rows reach Python, and no result."""

import re
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress

from pyspark.sql import SparkSession

from fmmd_spark.spark.failures import SPARK_ERRORS
from fmmd_spark.spark.session import COLUMNAR_UDF

_LOCK = threading.Lock()
_users: Counter[tuple[int, str]] = Counter()
_before: dict[tuple[int, str], str | None] = {}


def setting(spark: SparkSession, name: str) -> str:
    """Empty where it is not set, or the platform does not tell."""
    with suppress(*SPARK_ERRORS):
        return str(spark.conf.get(name, None) or "")
    return ""


def is_one_process(spark: SparkSession) -> bool:
    return bool(re.fullmatch(r"local(\[.*\])?", setting(spark, "spark.master")))


@contextmanager
def for_a_while(spark: SparkSession, name: str, value: str) -> Iterator[None]:
    """Where the platform allows it. Of runs that overlap, the last one to end puts the old value back."""
    key = id(spark), name
    with _LOCK:
        _users[key] += 1
        with suppress(*SPARK_ERRORS):
            if key not in _before:
                _before[key] = spark.conf.get(name, None)
            spark.conf.set(name, value)
    try:
        yield
    finally:
        with _LOCK, suppress(*SPARK_ERRORS):
            _users[key] -= 1
            if not _users[key] and key in _before:
                if (before := _before.pop(key)) is None:
                    spark.conf.unset(name)
                else:
                    spark.conf.set(name, before)


def without_columnar_udfs(spark: SparkSession) -> AbstractContextManager[None]:
    return for_a_while(spark, COLUMNAR_UDF, "false") if _hangs(spark) else nullcontext()


def stop_columnar_udfs(spark: SparkSession) -> None:
    if _hangs(spark):
        with suppress(*SPARK_ERRORS):
            spark.conf.set(COLUMNAR_UDF, "false")


def _hangs(spark: SparkSession) -> bool:
    return spark.version == "4.2.0"
