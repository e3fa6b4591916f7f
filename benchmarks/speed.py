"""Time against the floor, an empty mapInArrow pass over the same columns, and peak memory."""

import contextlib
import tempfile
import threading
from collections.abc import Callable, Iterator
from statistics import median
from typing import Any
from unittest import mock

import numpy as np
import psutil
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from benchmarks.common import cases, select_case, spark_frame, table, timed
from benchmarks.peer import peer
from fmmd_spark import Quotas, get_spark, select
from fmmd_spark.job.cli import CENSUS_ROWS
from fmmd_spark.job.demo import FEATURES, synthetic_census
from fmmd_spark.spark import tasks

HEADINGS = ["run", "seconds", "floor", "x floor", "worker MB", "driver MB", "seconds by stage"]
LABELS = ["sex", "age_band"]


@contextlib.contextmanager
def every(seconds: float, look: Callable[[], None]) -> Iterator[None]:
    """Call `look` in the background, for as long as the block runs."""
    done = threading.Event()

    def watch() -> None:
        while not done.wait(seconds):
            look()

    thread = threading.Thread(target=watch)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


@contextlib.contextmanager
def peak_memory() -> Iterator[dict[str, float]]:
    """The largest resident size of this process and of any one Python worker, sampled ten times a second."""
    peaks, me = {"worker": 0.0, "driver": 0.0}, psutil.Process()

    def look() -> None:
        for process in [me, *me.children(recursive=True)]:
            with contextlib.suppress(psutil.Error):
                if process.name().startswith("python"):
                    role = "driver" if process == me else "worker"
                    peaks[role] = max(peaks[role], process.memory_info().rss / 1e6)

    with every(0.1, look):
        yield peaks


def floor(frame: DataFrame) -> float:
    def nothing(batches: Iterator[Any]) -> Iterator[Any]:
        for _ in batches:
            pass
        yield from ()

    return timed(frame.mapInArrow(nothing, "nothing int").collect)[1]


def measure(name: str, columns: DataFrame, run: Callable[[], Any], repeats: int = 3) -> list[Any]:
    """Medians of runs that alternate with the floor, so that both meet the same machine."""

    def with_rows() -> Any:
        result = run()
        result.rows.collect()
        return result

    floor(columns if repeats > 1 else columns.limit(1000))
    floors, runs = [], []
    with peak_memory() as peaks:
        for _ in range(repeats):
            floors.append(floor(columns))
            runs.append(timed(with_rows))
    result, seconds = sorted(runs, key=lambda run: run[1])[repeats // 2]
    stages = ", ".join(f"{stage} {time:.1f}" for stage, time in result.to_dict()["seconds"].items() if time >= 0.05)
    memory = [f"{peaks[role]:.0f}" for role in ("worker", "driver")]
    return [name, f"{seconds:.1f}", f"{median(floors):.1f}", f"{seconds / median(floors):.2f}", *memory, stages]


@contextlib.contextmanager
def stored(frame: DataFrame) -> Iterator[tuple[DataFrame, str]]:
    with tempfile.TemporaryDirectory() as folder:
        frame.write.parquet(f"{folder}/table")
        yield get_spark().read.parquet(f"{folder}/table"), f"{folder}/table"


def census(name: str, frame: DataFrame, repeats: int = 3, labels: Any = LABELS, **options: Any) -> list[Any]:
    columns = frame.select("id", *labels, *FEATURES)
    return measure(
        name, columns, lambda: select(frame, features=FEATURES, labels=labels, id_col="id", **options), repeats
    )


def flights(name: str, case_name: str, repeats: int = 3, **options: Any) -> list[Any]:
    case = cases("", "large", "rules")[case_name]
    frame = spark_frame(get_spark(), case)
    columns = frame.select("id", *case["labels"], *case["features"])
    return measure(name, columns, lambda: select_case(frame, case, **options), repeats)


def embeddings(batches: Iterator[Any]) -> Iterator[Any]:
    """Twenty topics, each a direction with noise around it."""
    directions = np.random.default_rng(0).standard_normal((20, 768), np.float32)
    for batch in batches:
        for start in range(0, batch.num_rows, 1000):
            ids = batch["id"].to_numpy()[start : start + 1000]
            values = directions[ids % 20] + 2 * np.random.default_rng(ids[0]).standard_normal(
                (len(ids), 768), np.float32
            )
            vectors = pa.ListArray.from_arrays(768 * np.arange(len(ids) + 1, dtype=np.int32), values.ravel())
            yield pa.RecordBatch.from_arrays([ids, ids % 20, vectors], ["id", "topic", "vector"])


def speed() -> None:
    spark = get_spark()

    def rows() -> Iterator[list[Any]]:
        yield census("Census-sized, k=15, fast", frame, k=15, effort="fast")
        yield census("Census-sized, k=15", frame, k=15)
        yield census("Census-sized, k=100", frame, k=100)
        for name in ("flights-weekday-15", "flights-origin-50", "flights-margins-60") * bool(cases()):
            yield flights(name, name)
        generated = spark.range(200_000, numPartitions=8).mapInArrow(
            embeddings, "id long, topic long, vector array<float>"
        )
        with stored(generated) as (texts, _):
            name = "200,000 x 768 float32, cosine, 20 labels, k=100"
            yield measure(name, texts, lambda: select(texts, 100, "vector", "topic", id_col="id", metric="cosine"))

    with stored(synthetic_census(spark, CENSUS_ROWS)) as (frame, path):
        select(frame, 15, FEATURES, LABELS, id_col="id")  # warms the session
        table("Time and memory", HEADINGS, rows())
        result, seconds = timed(select, frame, 15, FEATURES, LABELS, id_col="id")
        (diversity, in_programs), peer_seconds = timed(peer, path, FEATURES, LABELS, result.to_dict())
        both = [
            ["fmmd-spark", f"{seconds:.1f}", "0", f"{result.diversity:.4g}"],
            ["peer", f"{peer_seconds:.1f}", f"{in_programs:.1f}", f"{diversity:.4g}"],
        ]
        headings = ["", "seconds", "of them in integer programs", "diversity"]
        table("Against improved-fmmds-core, Census-sized, k=15", headings, both)


def scaling() -> None:
    spark = get_spark()

    def rows() -> Iterator[list[Any]]:
        for count in (CENSUS_ROWS, 10 * CENSUS_ROWS):
            with stored(synthetic_census(spark, count)) as (frame, _):
                yield census(f"{count:,} rows, k=15", frame, repeats=1, k=15)
        with stored(synthetic_census(spark, CENSUS_ROWS).repartition(200)) as (_, path):
            spark.conf.set("spark.sql.files.minPartitionNum", 200)
            yield census("Census-sized in 200 partitions, k=15", spark.read.parquet(path), repeats=1, k=15)
            spark.conf.unset("spark.sql.files.minPartitionNum")
        with stored(synthetic_census(spark, 1_000_000)) as (frame, _):
            for k, m in [(1_000, 100), (100, 10_000)]:
                labelled = frame.withColumn("group", F.col("id") % m)
                yield census(f"1,000,000 rows, k={k:,}, {m:,} labels", labelled, repeats=1, labels=["group"], k=k)

    select(synthetic_census(spark, 100_000), 15, FEATURES, LABELS)  # warms the session
    table("Scaling", HEADINGS, rows())


def guesses() -> None:
    """One pick from each origin of the flights: a coreset of 52,000 rows, whose guesses run as tasks."""

    def one_task(spark: Any, function: Callable[[Any], Any], items: list[Any]) -> list[Any]:
        return tasks.in_tasks(spark, list, [map(function, items)])[0]

    def rows() -> Iterator[list[Any]]:
        for name, run in [("several", tasks.in_tasks), ("one", one_task)]:
            with mock.patch("fmmd_spark.spark.table.frame.in_tasks", run):
                result = select_case(frame, case, k=229, quotas=Quotas.each(1, 1))
            yield [name, f"{result.to_dict()['seconds']['breach']:.1f}", f"{result.diversity:.5g}"]

    case = cases()["flights-origin-50"]
    frame = spark_frame(get_spark(), case)
    select_case(frame, case, effort="fast")  # warms the session
    table("BREACH's guesses", ["tasks for a wave", "seconds in BREACH", "diversity"], rows())
