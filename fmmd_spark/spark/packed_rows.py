"""A DataFrame's rows packed as Arrow, in one binary column. In that form any format and any message can hold them."""

from functools import partial

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from fmmd_spark.core.errors import InputError
from fmmd_spark.spark import arrow_types
from fmmd_spark.spark.arrow_rows import from_stream, to_stream
from fmmd_spark.spark.local_rows import LocalRows, arrived
from fmmd_spark.spark.shipping import map_batches
from fmmd_spark.spark.tasks import Batches

_PACK_BYTES = 2**20
_MOST_ON_DRIVER = 2**27  # bytes. They go back through one task


def packed(df: DataFrame) -> DataFrame:
    names = [f"c{i}" for i in range(len(df.schema))]
    columns = [arrow_types.outbound(F.col(name), field.dataType) for name, field in zip(names, df.schema, strict=True)]
    return map_batches(df.toDF(*names).select(*columns).toDF(*names), _pack, "rows binary")


def unpacked(packs: DataFrame, fields: list[T.StructField]) -> DataFrame:
    return arrived(packs, _unpack, fields)


def on_driver(df: DataFrame) -> DataFrame:
    """Evaluate a frame once, and return its rows as held by this process."""
    packs = map_batches(packed(df).repartition(1), partial(_at_most, _MOST_ON_DRIVER), "rows binary")
    tables = [from_stream(bytes(pack)) for (pack,) in packs.collect()]
    spark, fields = df.sparkSession, df.schema.fields
    return (LocalRows(spark, pa.concat_tables(tables), fields) if tables else LocalRows.empty(spark, fields)).frame()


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
