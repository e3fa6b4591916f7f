"""Very many picks through Spark: the time, and how much of it a larger cluster would not shorten."""

import time
from collections.abc import Callable
from statistics import median
from typing import Any
from unittest import mock

from pyspark.sql import DataFrame

from benchmarks.common import cases, select_case, spark_frame, table, timed, warm_select
from benchmarks.speed import floor, peak_memory
from fmmd_spark import get_spark

HEADINGS = ["run", "seconds", "x floor", "on the driver", "diversity", "farthest-first", "bound", "worker MB"]
HEADINGS += ["driver MB"]


def measure(name: str, columns: DataFrame, run: Callable[[], Any]) -> list[Any]:
    """The driver's share is the time in which it does not wait for Spark to bring results."""
    waiting, kind = [], type(columns)

    def counted(action: Callable[..., Any]) -> Callable[..., Any]:
        def wait(frame: DataFrame) -> Any:
            result, seconds = timed(action, frame)
            waiting.append(seconds)
            return result

        return wait

    empty = median(floor(columns) for _ in range(3))
    with (
        peak_memory() as peaks,
        mock.patch.multiple(kind, collect=counted(kind.collect), toArrow=counted(kind.toArrow)),
    ):
        start, result = time.perf_counter(), run()
        result.rows.toArrow()
        seconds, facts = time.perf_counter() - start, result.to_dict()
    return [
        name,
        f"{seconds:.0f}",
        f"{seconds / empty:.1f}",
        f"{1 - sum(waiting) / seconds:.0%}",
        *(f"{facts[figure]:.4g}" for figure in ("diversity", "farthest_first_diversity", "upper_bound")),
        *(f"{peaks[role]:.0f}" for role in ("worker", "driver")),
    ]


def many_flights(k: int | float) -> list[Any]:
    case = cases("large")["flights-weekday-10000"]
    frame = spark_frame(get_spark(), case)
    columns = frame.select("id", *case["labels"], *case["features"])
    return measure(f"flights by weekday, k={k:,}", columns, lambda: select_case(frame, case, k=k))


def large_k() -> None:
    warm_select("flights-weekday-100")
    table("Very many picks", HEADINGS, map(many_flights, (10_000, 100_000, 1_000_000)))
