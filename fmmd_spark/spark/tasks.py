"""Running Python beside the data: scan and merge, and plain parallel tasks."""

import itertools
import math
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import pyarrow as pa
from pyspark import TaskContext
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from fmmd_spark.core.errors import SetupError
from fmmd_spark.core.stages import log
from fmmd_spark.scan import Merge
from fmmd_spark.spark.failures import explained
from fmmd_spark.spark.platform import collect_binary
from fmmd_spark.spark.shape import Shape
from fmmd_spark.spark.shipping import map_batches

Batches = Iterator[pa.RecordBatch]
FAN_IN = 8  # partitions whose pieces one task merges, and the most whose pieces reach the driver
_CHUNK = 2**21  # a piece travels in rows of this many bytes, as a Spark Connect message is limited
_MOST_SENT = 160 * 2**20  # bytes. A worker holds them three times over
_MOST_TASKS = 64
_CHUNKS = "part long, place long, last boolean, chunk binary"


def partition() -> int:
    context = TaskContext.get()
    return 0 if context is None else context.partitionId()


def scan_and_merge(frame: DataFrame, scan: Callable[[Batches], Iterator[Any]], merge: Merge, shape: Shape) -> list[Any]:
    """Scan each partition into pieces, and merge those in a tree until at most FAN_IN tasks have some.

    shape: of the frame or of its source. Only pieces are shuffled.
    """
    chunks = map_batches(frame, partial(_scan, scan), _CHUNKS)
    if shape.has_at_most(FAN_IN):
        return _collect(chunks)
    groups = max(shape.partitions, FAN_IN + 1)  # a guess may be far too low
    while groups > FAN_IN:
        groups = math.ceil(groups / FAN_IN) if shape.partitions > FAN_IN else FAN_IN
        # A fixed order makes the result independent of which task finished first, or was retried.
        grouped = chunks.withColumn("group", F.col("part") % groups).repartition("group")
        ordered = grouped.sortWithinPartitions("group", "part", "place")
        chunks = map_batches(ordered, partial(_merge, merge), _CHUNKS)
    return _collect(chunks)


def scan_all(frame: DataFrame, scan: Callable[[Batches], Iterator[Any]]) -> list[Any]:
    """Scan each partition into pieces, and collect them all."""
    return _collect(map_batches(frame, partial(_scan, scan), _CHUNKS))


def in_tasks(spark: SparkSession, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """Every task of a job is sent all of its items, so large ones go in several jobs.

    What is too large for any worker runs here, and so does all of it where workers cannot be sent much.
    """
    results: list[Any] = []
    for job in _jobs(items, _MOST_SENT - len(pickle.dumps(function, 5))):
        here = items[len(results) : len(results) + len(job)]
        try:
            results += _in_one_job(spark, function, job) if len(job) > 1 else map(function, here)
        except SetupError:
            log.warning("The workers could not be sent their part of the work, so the driver does it.")
            results += map(function, here)
    return results


def _in_one_job(spark: SparkSession, function: Callable[[Any], Any], items: list[bytes]) -> list[Any]:
    numbers = spark.range(len(items), numPartitions=min(len(items), _MOST_TASKS))
    with explained("A task failed"):
        return scan_all(numbers, partial(_apply, function, items))


def _jobs(items: Sequence[Any], room: int) -> Iterator[list[bytes]]:
    job: list[bytes] = []
    for item in items:
        packed = pickle.dumps(item, 5)
        if job and sum(map(len, job)) + len(packed) > room:
            yield job
            job = []
        job.append(packed)
    yield job


def _collect(chunks: DataFrame) -> list[Any]:
    rows = collect_binary(chunks)
    rows.sort(key=lambda row: row[:2], reverse=True)
    return list(_pieces(rows.pop()[2:] for _ in range(len(rows))))


def _pieces(chunks: Iterable[tuple[Any, ...]]) -> Iterator[Any]:
    parts = []
    for last, chunk in chunks:
        parts.append(chunk)
        if last:
            piece, parts = pickle.loads(b"".join(parts)), []
            yield piece


def _chunks(pieces: Iterator[Any], part: int) -> Batches:
    place = 0
    for piece in pieces:
        whole = memoryview(pickle.dumps(piece, 5))
        for start in range(0, len(whole), _CHUNK):
            last = start + _CHUNK >= len(whole)
            chunk = bytes(whole[start : start + _CHUNK])
            yield pa.RecordBatch.from_pydict({"part": [part], "place": [place], "last": [last], "chunk": [chunk]})
            place += 1


def _scan(scan: Callable[[Batches], Iterator[Any]], batches: Batches) -> Batches:
    return _chunks(scan(batches), partition())


def _merge(merge: Merge, batches: Batches) -> Batches:
    for group, rows in itertools.groupby(_rows(batches), lambda row: row[0]):
        yield from _chunks(merge(_pieces(row[1:] for row in rows)), group)


def _rows(batches: Batches) -> Iterator[tuple[int, bool, Any]]:
    for batch in batches:
        chunks = (chunk.as_buffer() for chunk in batch["chunk"])
        yield from zip(batch["group"].to_pylist(), batch["last"].to_pylist(), chunks, strict=True)


def _apply(function: Callable[[Any], Any], items: Sequence[bytes], batches: Batches) -> Iterator[Any]:
    return (function(pickle.loads(items[number])) for batch in batches for number in batch["id"].to_pylist())
