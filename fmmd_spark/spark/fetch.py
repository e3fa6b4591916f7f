"""The k whole rows: fetched once, and held as Arrow so that no value passes through Python's types."""

from collections import Counter
from functools import partial
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession, Window
from pyspark.sql import functions as F
from pyspark.sql import types as T

from fmmd_spark.errors import InputError
from fmmd_spark.solver.passes import CHANGED
from fmmd_spark.spark.features import number
from fmmd_spark.spark.frame import FrameTable
from fmmd_spark.spark.shipping import portable
from fmmd_spark.spark.tasks import Batches


class HeldRows:
    """Rows on the driver, which can be a DataFrame again without going back to their source."""

    def __init__(self, spark: SparkSession, table: pa.Table, fields: list[T.StructField]) -> None:
        self.spark, self.table, self.fields = spark, table, fields

    def column(self, position: int) -> list[Any]:
        return self.table.column(position).to_pylist()

    def with_column(self, field: T.StructField, values: pa.Array) -> "HeldRows":
        """Add a column at the end, dropping any that has its name."""
        stay = [i for i, other in enumerate(self.fields) if other.name.lower() != field.name.lower()]
        table = self.table.select(stay).append_column(field.name, values)
        return HeldRows(self.spark, table, [*(self.fields[i] for i in stay), field])

    def frame(self) -> DataFrame:
        names = [f"c{i}" for i in range(len(self.fields))]
        fields = [
            T.StructField(name, field.dataType, field.nullable, field.metadata)
            for name, field in zip(names, self.fields, strict=True)
        ]
        emit = portable(partial(_emit, _to_bytes(self.table.rename_columns(names))))
        one_task = self.spark.range(1, numPartitions=1)
        return one_task.mapInArrow(emit, T.StructType(fields)).toDF(*(field.name for field in self.fields))


def fetch(table: FrameTable, keys: list[int], fields: list[T.StructField]) -> HeldRows:
    """The rows with these keys, in this order. A key that comes twice brings two of its rows.

    `fields` are the table's, except that text may be asked for as numbers.
    """
    columns = [
        name if field.dataType == given.dataType else number(name).alias(name)
        for name, field, given in zip(table.columns, fields, table.schema, strict=True)
    ]
    # Millions of rows may share a key. Spark keeps the first few before its shuffle, and one task brings them.
    copy = F.row_number().over(Window.partitionBy("key").orderBy("place"))
    matches = table.with_keys(keys).select(*columns, "key", F.monotonically_increasing_id().alias("place"))
    few = matches.withColumn("copy", copy).where(F.col("copy") <= max(Counter(keys).values()))
    streams = few.coalesce(1).mapInArrow(portable(_pack), "stream binary").collect()
    if not streams:
        raise InputError(CHANGED)
    rows = pa.ipc.open_stream(streams[0].stream).read_all()
    places = {(row["key"], row["copy"]): i for i, row in enumerate(rows.select(["key", "copy"]).to_pylist())}
    seen: Counter[int] = Counter()
    order = []
    for key in keys:
        seen[key] += 1
        if (key, seen[key]) not in places:
            raise InputError(CHANGED)
        order.append(places[key, seen[key]])
    ranked = rows.take(order).select(table.columns)
    return HeldRows(table.frame.sparkSession, ranked, fields)


def _pack(batches: Batches) -> Batches:
    if found := list(batches):
        yield pa.RecordBatch.from_arrays([pa.array([_to_bytes(pa.Table.from_batches(found))], pa.binary())], ["stream"])


def _to_bytes(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()


def _emit(stream: bytes, batches: Batches) -> Batches:
    for _ in batches:
        yield from pa.ipc.open_stream(stream)
