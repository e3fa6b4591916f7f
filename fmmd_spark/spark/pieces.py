"""`Pieces` on Spark: records in a DataFrame, one to a row. Steps that follow each other run in one Python pass."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from fmmd_spark.core.pieces import Pieces, Step, Work, unwrapped
from fmmd_spark.spark.arrow_rows import dump_record, load_record
from fmmd_spark.spark.platform import collect_binary, in_small_batches, partition_by_number
from fmmd_spark.spark.shape import Shape
from fmmd_spark.spark.shipping import map_batches
from fmmd_spark.spark.tasks import Batches, scan_all, scan_and_merge
from fmmd_spark.spark.workspace import Workspace

_SCHEMA = "kind string, key long, piece binary"
_BATCH_BYTES = 2**22
_MOST_PARTITIONS, _MOST_KEYS = 4_000, 8  # of a shuffle, and in one of its partitions
_MOST_BROADCAST = 2**27  # bytes


def _loaded(batches: Batches) -> Iterator[Any]:
    return (load_record(piece.as_buffer()) for batch in batches for piece in batch["piece"])


@dataclass(frozen=True)
class SparkPieces:
    workspace: Workspace
    frame: DataFrame
    source: Callable[[Batches], Iterator[Any]] = _loaded  # the frame has records, unless `of_rows`
    steps: tuple[Step, ...] = ()
    of_rows: bool = False

    def map(self, step: Step) -> "SparkPieces":
        return replace(self, steps=(*self.steps, step))

    def grouped(self, work: Work, keys: int, large: bool = False) -> "SparkPieces":
        # A Python task takes a tenth of a second to start, so there are no more than the session is tuned for.
        usual = str(self.frame.sparkSession.conf.get("spark.sql.shuffle.partitions"))
        most = max(int(usual) if usual.isdecimal() else _MOST_PARTITIONS, int(keys) // (1 if large else _MOST_KEYS))
        count = max(1, min(int(keys), most, _MOST_PARTITIONS))
        number = F.expr(f"int(pmod(key + shiftright(key, 15), {count}))")  # the pages of two partitions are 2^15 apart
        frame = partition_by_number(self._records(), count, number).sortWithinPartitions("key")
        return SparkPieces(self.workspace, frame, partial(_by_key, work))

    def together(self, work: Work) -> "SparkPieces":
        frame = self._records().withColumn("key", F.lit(0)).repartition(1)
        return SparkPieces(self.workspace, frame, partial(_by_key, work))

    def only(self, kind: type) -> "SparkPieces":
        return SparkPieces(self.workspace, self._records().where(F.col("kind") == kind.__name__))

    def plus(self, other: Pieces) -> "SparkPieces":
        assert isinstance(other, SparkPieces)
        return SparkPieces(self.workspace, self._records().union(other._records()))

    def beside(self, small: Pieces, size: int) -> "SparkPieces":
        assert isinstance(small, SparkPieces)
        others = small._records().selectExpr("key AS other_key", "piece AS other")
        others = F.broadcast(others) if size <= _MOST_BROADCAST else others
        frame = self._records().join(others, F.col("key") == F.col("other_key"))
        return SparkPieces(self.workspace, frame, _loaded_pairs)

    def fixed(self) -> "SparkPieces":
        with self._in_small_batches():
            return SparkPieces(self.workspace, self.workspace.fixed(self._records()))

    def free(self) -> None:
        if not self.steps:
            self.workspace.free(self.frame)

    def collect(self) -> list[Any]:
        with self._in_small_batches():
            if self.source is _loaded and not self.steps:
                return [load_record(piece) for (piece,) in collect_binary(self.frame.select("piece"))]
            return scan_all(self.frame, partial(_made, self.source, self.steps))

    def total(self, merge: Step) -> Any:
        scan = partial(_made, self.source, (*self.steps, merge))
        with self._in_small_batches():
            pieces = scan_and_merge(self.frame, scan, partial(_made, iter, (merge,)), Shape(self.frame))
        return next(iter(merge(iter(pieces))), None)

    def as_frame(self, columns: Callable[[Any], dict[str, Any]], schema: str) -> DataFrame:
        """Make a lazy DataFrame of the columns that each piece gives."""
        function = partial(_as_rows, columns, partial(_made, self.source, self.steps))
        return map_batches(self.frame, function, schema)

    def _records(self) -> DataFrame:
        if self.source is _loaded and not self.steps:
            return self.frame
        function = partial(_dumped, partial(_made, self.source, self.steps))
        return map_batches(self.frame, function, _SCHEMA)

    def _in_small_batches(self) -> AbstractContextManager[None]:
        return in_small_batches(self.frame.sparkSession, _BATCH_BYTES, has_large_rows=not self.of_rows)


# In a worker.


def _made(source: Callable[[Any], Iterator[Any]], steps: tuple[Step, ...], given: Any) -> Iterator[Any]:
    pieces = source(given)
    for step in steps:
        pieces = iter(step(pieces))
    return pieces


def _loaded_pairs(batches: Batches) -> Iterator[tuple[Any, Any]]:
    for batch in batches:
        for piece, other in zip(batch["piece"], batch["other"], strict=True):
            yield load_record(piece.as_buffer()), load_record(other.as_buffer())


def _by_key(work: Work, batches: Batches) -> Iterator[Any]:
    keyed = (pair for batch in batches for pair in zip(batch["key"].to_pylist(), batch["piece"], strict=True))
    for key, group in itertools.groupby(keyed, lambda pair: pair[0]):
        yield from work(key, [unwrapped(load_record(piece.as_buffer())) for _, piece in group])


def _dumped(make: Callable[[Batches], Iterator[Any]], batches: Batches) -> Batches:
    rows: list[tuple[str, int, bytes]] = []
    size = 0
    for piece in make(batches):
        rows.append((type(piece).__name__, getattr(piece, "key", 0), dump_record(piece)))
        size += len(rows[-1][-1])
        if size >= _BATCH_BYTES:
            yield _batch(rows)
            rows, size = [], 0
    if rows:
        yield _batch(rows)


def _batch(rows: list[tuple[str, int, bytes]]) -> pa.RecordBatch:
    types = pa.string(), pa.int64(), pa.binary()
    columns = [pa.array(column, kind) for column, kind in zip(zip(*rows, strict=True), types, strict=True)]
    return pa.RecordBatch.from_arrays(columns, ["kind", "key", "piece"])


def _as_rows(
    columns: Callable[[Any], dict[str, Any]], make: Callable[[Any], Iterator[Any]], batches: Batches
) -> Batches:
    return (pa.RecordBatch.from_pydict(columns(piece)) for piece in make(batches))
