"""Running Python beside the data: a scan with a tree of merges, plain parallel tasks, and collections of records."""

import itertools
import math
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pyarrow as pa
from pyspark import TaskContext
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from fmmd_spark.core.engine import Dataset, Step, Work, unwrap
from fmmd_spark.core.errors import SetupError
from fmmd_spark.core.stages import log
from fmmd_spark.scan import Merge
from fmmd_spark.spark.arrow_rows import Batches, dump_record, load_record
from fmmd_spark.spark.failures import translate_errors
from fmmd_spark.spark.platform import collect_binary, in_small_batches, partition_by_number
from fmmd_spark.spark.shape import Shape
from fmmd_spark.spark.shipping import map_batches
from fmmd_spark.spark.workspace import Workspace

FAN_IN = 8  # partitions whose items one task merges, and the most whose items reach the driver
_CHUNK = 2**21  # an item travels in rows of this many bytes, as a Spark Connect message is limited
_MOST_SENT = 160 * 2**20  # bytes. A worker holds them three times over
_MOST_TASKS = 64
_CHUNKS = "part long, place long, last boolean, chunk binary"

_SCHEMA = "kind string, key long, item binary"
_BATCH_BYTES = 2**22
_MOST_PARTITIONS, _MOST_KEYS = 4_000, 8  # of a shuffle, and in one of its partitions
_MOST_BROADCAST = 2**27  # bytes


def partition() -> int:
    context = TaskContext.get()
    return 0 if context is None else context.partitionId()


def scan_and_merge(frame: DataFrame, scan: Callable[[Batches], Iterator[Any]], merge: Merge, shape: Shape) -> list[Any]:
    """Scan each partition into items, and merge those in a tree until at most FAN_IN tasks have some.

    shape: of the frame or of its source. Only items are shuffled.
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
    """Scan each partition into items, and collect them all."""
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
    with translate_errors("A task failed"):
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
    return list(_items(rows.pop()[2:] for _ in range(len(rows))))


def _items(chunks: Iterable[tuple[Any, ...]]) -> Iterator[Any]:
    parts = []
    for last, chunk in chunks:
        parts.append(chunk)
        if last:
            item, parts = pickle.loads(b"".join(parts)), []
            yield item


def _chunks(items: Iterator[Any], part: int) -> Batches:
    place = 0
    for item in items:
        whole = memoryview(pickle.dumps(item, 5))
        for start in range(0, len(whole), _CHUNK):
            last = start + _CHUNK >= len(whole)
            chunk = bytes(whole[start : start + _CHUNK])
            yield pa.RecordBatch.from_pydict({"part": [part], "place": [place], "last": [last], "chunk": [chunk]})
            place += 1


def _scan(scan: Callable[[Batches], Iterator[Any]], batches: Batches) -> Batches:
    return _chunks(scan(batches), partition())


def _merge(merge: Merge, batches: Batches) -> Batches:
    for group, rows in itertools.groupby(_rows(batches), lambda row: row[0]):
        yield from _chunks(merge(_items(row[1:] for row in rows)), group)


def _rows(batches: Batches) -> Iterator[tuple[int, bool, Any]]:
    for batch in batches:
        chunks = (chunk.as_buffer() for chunk in batch["chunk"])
        yield from zip(batch["group"].to_pylist(), batch["last"].to_pylist(), chunks, strict=True)


def _apply(function: Callable[[Any], Any], items: Sequence[bytes], batches: Batches) -> Iterator[Any]:
    return (function(pickle.loads(items[number])) for batch in batches for number in batch["id"].to_pylist())


def _load(batches: Batches) -> Iterator[Any]:
    return (load_record(item.as_buffer()) for batch in batches for item in batch["item"])


@dataclass(frozen=True)
class SparkDataset:
    workspace: Workspace
    frame: DataFrame
    source: Callable[[Batches], Iterator[Any]] = _load  # the frame has records, unless `of_rows`
    steps: tuple[Step, ...] = ()
    of_rows: bool = False

    def map(self, step: Step) -> "SparkDataset":
        return replace(self, steps=(*self.steps, step))

    def group_by_key(self, work: Work, keys: int, least_tasks: int = 1) -> "SparkDataset":
        # A Python task takes a while to start, so there are no more than the session is tuned for.
        usual = str(self.frame.sparkSession.conf.get("spark.sql.shuffle.partitions"))
        most = max(int(usual) if usual.isdecimal() else _MOST_PARTITIONS, int(keys) // _MOST_KEYS, least_tasks)
        count = max(1, min(int(keys), most, _MOST_PARTITIONS))
        number = F.expr(f"int(pmod(key + shiftright(key, 15), {count}))")  # the pages of two partitions are 2^15 apart
        frame = partition_by_number(self._records(), count, number).sortWithinPartitions("key")
        return SparkDataset(self.workspace, frame, partial(_by_key, work))

    def gather(self, work: Work) -> "SparkDataset":
        frame = self._records().withColumn("key", F.lit(0)).repartition(1)
        return SparkDataset(self.workspace, frame, partial(_by_key, work))

    def of_type(self, kind: type) -> "SparkDataset":
        return SparkDataset(self.workspace, self._records().where(F.col("kind") == kind.__name__))

    def union(self, other: Dataset) -> "SparkDataset":
        assert isinstance(other, SparkDataset)
        return SparkDataset(self.workspace, self._records().union(other._records()))

    def with_items(self, items: list[Any]) -> "SparkDataset":
        return SparkDataset(self.workspace, self.frame.sparkSession.range(1, numPartitions=1), partial(_given, items))

    def join(self, small: Dataset, size: int, shift: int = 0) -> "SparkDataset":
        assert isinstance(small, SparkDataset)
        others = small._records().selectExpr("key AS other_key", "item AS other")
        others = F.broadcast(others) if size <= _MOST_BROADCAST else others
        frame = self._records().join(others, F.shiftright("key", shift) == F.col("other_key"))
        return SparkDataset(self.workspace, frame, _load_pairs)

    def materialise(self) -> "SparkDataset":
        with self._in_small_batches():
            return SparkDataset(self.workspace, self.workspace.materialise_records(self._records()))

    def free(self) -> None:
        if not self.steps:
            self.workspace.free(self.frame)

    def collect(self) -> list[Any]:
        with self._in_small_batches():
            if self.source is _load and not self.steps:
                return [load_record(item) for (item,) in collect_binary(self.frame.select("item"))]
            return scan_all(self.frame, partial(_apply_steps, self.source, self.steps))

    def reduce(self, merge: Step) -> Any:
        scan = partial(_apply_steps, self.source, (*self.steps, merge))
        with self._in_small_batches():
            items = scan_and_merge(self.frame, scan, partial(_apply_steps, iter, (merge,)), Shape(self.frame))
        return next(iter(merge(iter(items))), None)

    def as_frame(self, columns: Callable[[Any], dict[str, Any]], schema: str) -> DataFrame:
        """Make a lazy DataFrame of the columns that each item gives."""
        function = partial(_as_rows, columns, partial(_apply_steps, self.source, self.steps))
        return map_batches(self.frame, function, schema)

    def _records(self) -> DataFrame:
        if self.source is _load and not self.steps:
            return self.frame
        function = partial(_dump, partial(_apply_steps, self.source, self.steps))
        return map_batches(self.frame, function, _SCHEMA)

    def _in_small_batches(self) -> AbstractContextManager[None]:
        return in_small_batches(self.frame.sparkSession, _BATCH_BYTES, has_large_rows=not self.of_rows)


# In a worker.


def _apply_steps(source: Callable[[Any], Iterator[Any]], steps: tuple[Step, ...], given: Any) -> Iterator[Any]:
    items = source(given)
    for step in steps:
        items = iter(step(items))
    return items


def _given(items: list[Any], batches: Batches) -> Iterator[Any]:
    return (item for _ in batches for item in items)


def _load_pairs(batches: Batches) -> Iterator[tuple[Any, Any]]:
    for batch in batches:
        for item, other in zip(batch["item"], batch["other"], strict=True):
            yield load_record(item.as_buffer()), load_record(other.as_buffer())


def _by_key(work: Work, batches: Batches) -> Iterator[Any]:
    keyed = (pair for batch in batches for pair in zip(batch["key"].to_pylist(), batch["item"], strict=True))
    for key, group in itertools.groupby(keyed, lambda pair: pair[0]):
        yield from work(key, [unwrap(load_record(item.as_buffer())) for _, item in group])


def _dump(make: Callable[[Batches], Iterator[Any]], batches: Batches) -> Batches:
    rows: list[tuple[str, int, bytes]] = []
    size = 0
    for item in make(batches):
        rows.append((type(item).__name__, getattr(item, "key", 0), dump_record(item)))
        size += len(rows[-1][-1])
        if size >= _BATCH_BYTES:
            yield _batch(rows)
            rows, size = [], 0
    if rows:
        yield _batch(rows)


def _batch(rows: list[tuple[str, int, bytes]]) -> pa.RecordBatch:
    types = pa.string(), pa.int64(), pa.binary()
    columns = [pa.array(column, kind) for column, kind in zip(zip(*rows, strict=True), types, strict=True)]
    return pa.RecordBatch.from_arrays(columns, ["kind", "key", "item"])


def _as_rows(
    columns: Callable[[Any], dict[str, Any]], make: Callable[[Any], Iterator[Any]], batches: Batches
) -> Batches:
    return (pa.RecordBatch.from_pydict(columns(item)) for item in make(batches))
