"""Running Python beside the data: scan and merge, and plain parallel tasks."""

import itertools
import math
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import pyarrow as pa
from pyspark import TaskContext
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from fmmd_spark.errors import SetupError
from fmmd_spark.passes import Merge
from fmmd_spark.spark.failures import explained
from fmmd_spark.spark.platform import collect_binary
from fmmd_spark.spark.shipping import portable
from fmmd_spark.stages import log

Batches = Iterator[pa.RecordBatch]
FAN_IN = 8  # partitions whose pieces one task merges, and the most whose pieces reach the driver
_CHUNK = 2**21  # a piece travels in rows of this many bytes, as a Spark Connect message is limited
_MOST_SENT = 160 * 2**20  # bytes. A worker holds them three times over
_MOST_TASKS = 64
_CHUNKS = "part long, place long, last boolean, chunk binary"


def partition() -> int:
    context = TaskContext.get()
    return 0 if context is None else context.partitionId()


def scan_and_merge(
    frame: DataFrame, scan: Callable[[Batches], Iterator[Any]], merge: Merge, partitions: int, sure: bool
) -> list[Any]:
    """The pieces that are left of a tree of merges, deep enough for about so many partitions.

    Only pieces are shuffled. Unless it is `sure` that there are at most FAN_IN partitions, there is at least one
    level, so that what reaches the driver is bounded even if the guess is far out.
    """
    spark, part = frame.sparkSession, F.col("part")
    chunks = frame.mapInArrow(portable(partial(_scan, scan), spark), _CHUNKS)
    if partitions <= FAN_IN and not sure:
        merging = portable(partial(_merge_unexpected, merge, partitions), spark)
        return _collect(_gathered(chunks, partitions, F.least(part, F.lit(partitions))).mapInArrow(merging, _CHUNKS))
    if partitions > FAN_IN:
        merging = portable(partial(_merge, merge), spark)
    while partitions > FAN_IN:
        partitions = math.ceil(partitions / FAN_IN)
        chunks = _gathered(chunks, partitions, part % partitions).mapInArrow(merging, _CHUNKS)
    return _collect(chunks)


def _gathered(chunks: DataFrame, partitions: int, key: Column) -> DataFrame:
    """Merging in a fixed order makes the result independent of which task finished first, or was retried."""
    return chunks.repartition(partitions, key).sortWithinPartitions("part", "place")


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
        return _collect(numbers.mapInArrow(portable(partial(_scan, partial(_apply, function, items)), spark), _CHUNKS))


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
            last, chunk = start + _CHUNK >= len(whole), bytes(whole[start : start + _CHUNK])
            yield pa.RecordBatch.from_pydict({"part": [part], "place": [place], "last": [last], "chunk": [chunk]})
            place += 1


def _scan(scan: Callable[[Batches], Iterator[Any]], batches: Batches) -> Batches:
    return _chunks(scan(batches), partition())


def _merge(merge: Merge, batches: Batches) -> Batches:
    return _chunks(merge(_pieces(row[1:] for row in _rows(batches))), partition())


def _merge_unexpected(merge: Merge, expected: int, batches: Batches) -> Batches:
    """The pieces of the first partitions pass as they are, and those of all others are merged."""
    for part, rows in itertools.groupby(_rows(batches), lambda row: min(row[0], expected)):
        pieces = _pieces(row[1:] for row in rows)
        yield from _chunks(pieces if part < expected else merge(pieces), part)


def _rows(batches: Batches) -> Iterator[tuple[int, bool, Any]]:
    for batch in batches:
        chunks = (chunk.as_buffer() for chunk in batch["chunk"])
        yield from zip(batch["part"].to_pylist(), batch["last"].to_pylist(), chunks, strict=True)


def _apply(function: Callable[[Any], Any], items: Sequence[bytes], batches: Batches) -> Iterator[Any]:
    return (function(pickle.loads(items[number])) for batch in batches for number in batch["id"].to_pylist())
