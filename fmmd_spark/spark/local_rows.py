"""Rows that are held as Arrow, on the driver or in a binary column, and that can be a DataFrame again."""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from fmmd_spark.core.errors import InputError
from fmmd_spark.inputs.frames import for_arrow
from fmmd_spark.spark import arrow_types
from fmmd_spark.spark.arrow_rows import ArrowRows, Batches, from_stream, to_stream
from fmmd_spark.spark.platform import arrow_type
from fmmd_spark.spark.shipping import map_batches

_BATCH_BYTES = 2**22

_PACK_BYTES = 2**20
_MOST_ON_DRIVER = 2**27  # bytes. They go back through one task


class LocalRows:
    def __init__(self, spark: SparkSession, table: pa.Table, fields: list[T.StructField]) -> None:
        self.spark = spark
        self.table = table
        self.fields = fields

    @staticmethod
    def of_pandas(spark: SparkSession, frame: Any) -> "LocalRows":
        """Go by way of Arrow, as `createDataFrame` depends on the session's settings and fails on NumPy's arrays."""
        columns = []
        names = [str(name) for name in frame.columns]
        for position, name in enumerate(names):
            try:
                columns.append(pa.Array.from_pandas(for_arrow(frame.iloc[:, position])))
            except arrow_types.UNFIT as error:
                raise arrow_types.unfit(name, error) from None
        return LocalRows.of_arrow(spark, pa.table(columns, names))

    @staticmethod
    def of_arrow(spark: SparkSession, table: pa.Table) -> "LocalRows":
        columns = list(map(arrow_types.for_spark, table.column_names, table.columns))
        fields = list(map(arrow_types.field_for, table.column_names, table.schema.types))
        return LocalRows(spark, pa.table(columns, table.column_names), fields)

    @staticmethod
    def empty(spark: SparkSession, fields: list[T.StructField]) -> "LocalRows":
        columns = [pa.array([], arrow_type(arrow_types.carried_type(field.dataType))) for field in fields]
        return LocalRows(spark, pa.table(columns, [field.name for field in fields]), fields)

    def column(self, position: int) -> list[Any]:
        return self.table.column(position).to_pylist()

    def without(self, name: str) -> "LocalRows":
        stay = [i for i, field in enumerate(self.fields) if field.name.lower() != name.lower()]
        return LocalRows(self.spark, self.table.select(stay), [self.fields[i] for i in stay])

    def with_column(self, field: T.StructField, values: pa.Array) -> "LocalRows":
        return LocalRows(self.spark, self.table.append_column(field.name, values), [*self.fields, field])

    def frame(self) -> DataFrame:
        rows = ArrowRows(self.table.rename_columns([f"c{i}" for i in range(len(self.fields))]))
        one_task = self.spark.range(1, numPartitions=1)
        return map_to_rows(one_task, partial(_emit, rows), self.fields)


def map_to_rows(frame: DataFrame, function: Any, fields: list[T.StructField]) -> DataFrame:
    """`mapInArrow` with a function that gives these columns as c0, c1, ... in the types that they travel in."""
    carried = [
        T.StructField(f"c{i}", arrow_types.carried_type(field.dataType), field.nullable, field.metadata)
        for i, field in enumerate(fields)
    ]
    result = map_batches(frame, function, T.StructType(carried))
    if any(field.dataType != given.dataType for field, given in zip(fields, carried, strict=True)):
        result = result.select(*(arrow_types.inbound(F.col(f"c{i}"), given.dataType) for i, given in enumerate(fields)))
    return result.toDF(*(field.name for field in fields))


def _emit(rows: ArrowRows, batches: Batches) -> Batches:
    table = rows.table
    step = max(1, _BATCH_BYTES * table.num_rows // max(table.nbytes, 1))
    for _ in batches:
        yield from table.to_batches(step)


# A DataFrame's rows packed as Arrow, in one binary column. In that form any format and any message can hold them.


def pack_rows(df: DataFrame) -> DataFrame:
    names = [f"c{i}" for i in range(len(df.schema))]
    columns = [arrow_types.outbound(F.col(name), field.dataType) for name, field in zip(names, df.schema, strict=True)]
    return map_batches(df.toDF(*names).select(*columns).toDF(*names), _pack, "rows binary")


def unpack_rows(packs: DataFrame, fields: list[T.StructField]) -> DataFrame:
    return map_to_rows(packs, _unpack, fields)


def on_driver(df: DataFrame) -> DataFrame:
    """Evaluate a frame once, and return its rows as held by this process."""
    packs = map_batches(pack_rows(df).repartition(1), partial(_at_most, _MOST_ON_DRIVER), "rows binary")
    tables = [from_stream(bytes(pack)) for (pack,) in packs.collect()]
    spark, fields = df.sparkSession, df.schema.fields
    return (LocalRows(spark, pa.concat_tables(tables), fields) if tables else LocalRows.empty(spark, fields)).frame()


def in_arrow_tables(df: DataFrame) -> Iterator[pa.Table]:
    """Bring a frame to this process, a partition at a time. There is a table even if it has no rows."""
    tables = (from_stream(bytes(pack)) for (pack,) in pack_rows(df).toLocalIterator())
    first = next(tables, LocalRows.empty(df.sparkSession, df.schema.fields).table)
    return (table.rename_columns(df.columns) for table in itertools.chain([first], tables))


def _pack(batches: Batches) -> Batches:
    for batch in batches:
        step = max(1, _PACK_BYTES * batch.num_rows // max(batch.nbytes, 1))
        for start in range(0, batch.num_rows, step):
            rows = pa.Table.from_batches([batch.slice(start, step)])
            yield pa.RecordBatch.from_pydict({"rows": [to_stream(rows).to_pybytes()]})


def _at_most(size: int, batches: Batches) -> Batches:
    total = 0
    for batch in batches:
        if (total := total + batch.nbytes) > size:
            raise InputError(
                f"The picks take over {size / 2**20:.0f} MB, too much for the driver, and this Spark session cannot "
                "keep them on its executors. Give scratch (--scratch) a folder or a schema for them."
            )
        yield batch


def _unpack(batches: Batches) -> Batches:
    for batch in batches:
        for pack in batch["rows"]:
            yield from from_stream(pack.as_py()).to_batches()
