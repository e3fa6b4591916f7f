"""Parquet files. PyArrow reads those with a type that Spark refuses, such as pandas' nanoseconds, or float16."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from fmmd_spark.errors import InputError, listing
from fmmd_spark.spark.failures import SPARK_ERRORS
from fmmd_spark.spark.names import identifier
from fmmd_spark.spark.shipping import portable
from fmmd_spark.spark.table.from_arrow import field_for, for_spark
from fmmd_spark.spark.table.local_rows import arrived
from fmmd_spark.spark.tasks import Batches
from fmmd_spark.stages import log

_REFUSED = r"PARQUET_TYPE_(ILLEGAL|NOT_SUPPORTED)|Illegal Parquet type"
_OF_FILES = 4  # the columns that Spark gives a binary file, before those that its folders' names hold
_BATCH_BYTES, _BATCH_ROWS = 2**22, 10_000


def read_parquet(spark: SparkSession, pattern: str) -> tuple[DataFrame, bool]:
    """And whether Spark has read them itself."""
    try:
        df = spark.read.parquet(pattern)
        df.schema  # noqa: B018 (Spark Connect analyses only when asked)
        return df, True
    except SPARK_ERRORS as error:
        if not re.search(_REFUSED, str(error)):
            raise
    log.info("open: these files have a type that Spark lacks, such as nanoseconds or float16, so PyArrow reads them")
    return _by_pyarrow(spark.read.format("binaryFile").load(pattern)), False


def _by_pyarrow(files: DataFrame) -> DataFrame:
    """A worker opens a file on a disk itself. From other storage, to which only Spark has access, it is sent whole."""
    is_on_disk = all(path.startswith("file:") for path in files.inputFiles())
    of_folders = list(files.schema)[_OF_FILES:]
    content = F.lit(None).cast("binary") if is_on_disk else F.col("content")
    files = files.select("path", content.alias("content"), *(identifier(field.name) for field in of_folders))
    ((packed,),) = files.limit(1).mapInArrow(portable(_schemas), "schema binary").collect()
    schema = pa.ipc.read_schema(pa.py_buffer(packed))
    fields: list[T.StructField] = list(map(field_for, schema.names, schema.types))
    return arrived(files, portable(partial(_rows, schema)), fields + of_folders)


def _opened(batches: Batches) -> Iterator[tuple[str, pq.ParquetFile, list[Any]]]:
    """Each file's path, the file, and its values of the folders' columns."""
    for batch in batches:
        for row in range(batch.num_rows):
            path, content, *others = (column[row] for column in batch.columns)
            source = pa.BufferReader(content.as_buffer()) if content.is_valid else re.sub("^file:", "", path.as_py())
            yield path.as_py(), pq.ParquetFile(source, buffer_size=_BATCH_BYTES), others


def _schemas(batches: Batches) -> Batches:
    for _, file, _ in _opened(batches):
        yield pa.RecordBatch.from_pydict({"schema": [file.schema_arrow.serialize().to_pybytes()]})


def _rows(schema: pa.Schema, batches: Batches) -> Batches:
    for path, file, others in _opened(batches):
        own = dict(zip(file.schema_arrow.names, file.schema_arrow.types, strict=True))
        if unlike := [field.name for field in schema if own.get(field.name) != field.type]:
            raise InputError(
                f"{path} lacks {listing(unlike)}, or has another type there than the other files. Mend it."
            )
        size = sum(file.metadata.row_group(group).total_byte_size for group in range(file.num_row_groups))
        for batch in file.iter_batches(
            min(1 + _BATCH_BYTES * file.metadata.num_rows // max(size, 1), _BATCH_ROWS), use_threads=False
        ):
            columns = [for_spark(name, batch[name]) for name in schema.names]
            columns += [pa.repeat(value, batch.num_rows) for value in others]
            yield pa.RecordBatch.from_arrays(columns, [f"c{i}" for i in range(len(columns))])
