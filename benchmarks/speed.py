"""Time against the floor, an empty mapInArrow pass over the same columns, and peak memory."""

import contextlib
import tempfile
import threading
from collections.abc import Callable, Iterator
from statistics import median
from typing import Any

import numpy as np
import psutil
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from benchmarks.common import cases, select_case, spark_frame, table, timed
from benchmarks.peer import peer
from fmmd_spark import get_spark, select
from fmmd_spark.job.cli import CENSUS_ROWS
from fmmd_spark.job.demo import FEATURES, synthetic_census

HEADINGS = ["run", "seconds", "floor", "x floor", "worker MB", "driver MB"]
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
    floor(columns if repeats > 1 else columns.limit(1000))
    floors, runs = [], []
    with peak_memory() as peaks:
        for _ in range(repeats):
            floors.append(floor(columns))
            runs.append(timed(lambda: run().rows.collect())[1])
    seconds, empty = median(runs), median(floors)
    memory = [f"{peaks[role]:.0f}" for role in ("worker", "driver")]
    return [name, f"{seconds:.1f}", f"{empty:.1f}", f"{seconds / empty:.2f}", *memory]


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


def flights(name: str, repeats: int = 3, **options: Any) -> list[Any]:
    case = cases("", "rules", "coverage")[name]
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
        with stored(synthetic_census(spark, CENSUS_ROWS)) as (frame, path):
            facts = select(frame, 15, FEATURES, LABELS, id_col="id").to_dict()  # which warms the session
            yield census(f"Census-sized, k=15; diversity {facts['diversity']:.4g}", frame, k=15)
            diversity, seconds = timed(peer, path, FEATURES, LABELS, facts)
            yield [f"the same by improved-fmmds-core; diversity {diversity:.4g}", f"{seconds:.1f}", *"----"]
            yield census("Census-sized, k=100", frame, k=100)
            labelled = frame.withColumn("group", F.col("id") % 10_000)
            yield census("the same with 10,000 labels", labelled, repeats=1, labels=["group"], k=100)
        with stored(synthetic_census(spark, 10 * CENSUS_ROWS)) as (frame, _):
            yield census("ten times Census size, k=15", frame, repeats=1, k=15)
        generated = spark.range(200_000, numPartitions=8)
        with stored(generated.mapInArrow(embeddings, "id long, topic long, vector array<float>")) as (texts, _):
            name = "200,000 x 768 float32, cosine, 20 labels, k=100"
            yield measure(name, texts, lambda: select(texts, 100, "vector", "topic", id_col="id", metric="cosine"))
        if cases():
            yield flights("flights-weekday-15")
            yield flights("flights-margins-60")
            yield flights("flights-weekday-cover-700", repeats=1, objective="coverage")

    table("Time and memory", HEADINGS, rows())
