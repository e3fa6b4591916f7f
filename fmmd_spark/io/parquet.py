"""Parquet files. PyArrow reads those with a type that Spark refuses, such as pandas' nanoseconds, or float16."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from fmmd_spark.core.errors import InputError
from fmmd_spark.core.stages import log
from fmmd_spark.inputs.names import Names, among
from fmmd_spark.io.roles import Roles, refuse_lacking, refuse_lacking_files
from fmmd_spark.spark.arrow_rows import Batches
from fmmd_spark.spark.arrow_types import field_for, for_spark
from fmmd_spark.spark.failures import SPARK_ERRORS
from fmmd_spark.spark.local_rows import map_to_rows
from fmmd_spark.spark.shipping import map_batches
from fmmd_spark.spark.sql import VARIABLE, identifier

_REFUSED = r"PARQUET_TYPE_(ILLEGAL|NOT_SUPPORTED)|Illegal Parquet type"
_BATCH_BYTES, _BATCH_ROWS = 2**22, 10_000


def read_parquet(spark: SparkSession, pattern: str, roles: Roles) -> tuple[DataFrame, bool]:
    """Read the files with the columns of all of them, and say whether Spark has read them itself."""
    try:
        df = spark.read.parquet(pattern, mergeSchema=True)
        df.schema  # noqa: B018 (Spark Connect analyses only when asked)
    except SPARK_ERRORS as error:
        if not re.search(_REFUSED, str(error)):
            raise
    else:
        if VARIABLE not in df.schema.json():  # Hadoop would expand it, and then find no such column
            refuse_lacking_files(df, "parquet", roles)
            return df, True
    log.info("open: these files have a type or a name that Spark cannot read, such as nanoseconds, so PyArrow does")
    return _by_pyarrow(spark, pattern, roles), False


def _by_pyarrow(spark: SparkSession, pattern: str, roles: Roles) -> DataFrame:
    """A worker opens a file on a disk itself. From other storage, to which only Spark has access, it is sent whole."""
    # Given a schema, Spark opens no file, and adds the columns that the folders' names hold.
    of_folders = list(spark.read.schema("`no such column` int").parquet(pattern).schema)[1:]
    folder_names = [field.name.lower() for field in of_folders]
    files = spark.read.format("binaryFile").load(pattern)
    is_on_disk = all(path.startswith("file:") for path in files.inputFiles())
    if "content" in folder_names and not is_on_disk:
        raise InputError("These files are partitioned by 'content', which hides their bytes. Rename those folders.")
    content = F.lit(None).cast("binary") if is_on_disk else F.col("content")
    columns = [F.input_file_name(), content, *(F.col(identifier(field.name)) for field in of_folders)]
    files = files.select(*columns).toDF(*(f"c{position}" for position in range(len(columns))))

    kinds = map_batches(files, _schemas, "path string, schema binary").groupBy("schema").agg(F.min("path"))
    schemas = {path: pa.ipc.read_schema(pa.py_buffer(packed)) for packed, path in kinds.collect()}
    schema = _merge_all({path: _without(schema, folder_names) for path, schema in schemas.items()}, roles)
    fields: list[T.StructField] = list(map(field_for, schema.names, schema.types))
    return map_to_rows(files, partial(_rows, schema), fields + of_folders)


def _without(schema: pa.Schema, names: list[str]) -> pa.Schema:
    """Where a folder's name and a file both have a column, the folder's counts, as it does for Spark."""
    return pa.schema([field for field in schema if field.name.lower() not in names])


def _merge_all(schemas: dict[str, pa.Schema], roles: Roles) -> pa.Schema:
    """schemas: each with the path of a file that has it."""
    try:
        merged = pa.unify_schemas([schemas[path] for path in sorted(schemas)])
    except pa.ArrowException as error:
        raise InputError(f"The files' columns have differing types. Rewrite them alike. {error}") from None
    needed = among(roles.named(Names(merged.names)))
    for path, schema in sorted(schemas.items()):
        refuse_lacking(path, [name for name in merged.names if needed(name) and name not in schema.names])
    return merged


def _open(batches: Batches) -> Iterator[tuple[str, pq.ParquetFile, list[Any]]]:
    """Yield each file's path, the file, and its values of the folders' columns."""
    for batch in batches:
        for row in range(batch.num_rows):
            uri, content, *others = (column[row] for column in batch.columns)
            path = unquote(uri.as_py())
            source = pa.BufferReader(content.as_buffer()) if content.is_valid else re.sub("^file:(//)?", "", path)
            yield path, pq.ParquetFile(source, buffer_size=_BATCH_BYTES), others


def _schemas(batches: Batches) -> Batches:
    for path, file, _ in _open(batches):
        schema = file.schema_arrow.remove_metadata()
        yield pa.RecordBatch.from_pydict({"path": [path], "schema": [schema.serialize().to_pybytes()]})


def _rows(schema: pa.Schema, batches: Batches) -> Batches:
    for _, file, others in _open(batches):
        size = sum(file.metadata.row_group(group).total_byte_size for group in range(file.num_row_groups))
        for batch in file.iter_batches(
            min(1 + _BATCH_BYTES * file.metadata.num_rows // max(size, 1), _BATCH_ROWS), use_threads=False
        ):
            in_file = set(batch.schema.names)
            by_name = {field.name: batch[field.name].cast(field.type) for field in schema if field.name in in_file}
            columns = [
                for_spark(f.name, by_name[f.name] if f.name in by_name else pa.nulls(len(batch), f.type))
                for f in schema
            ]
            columns += [pa.repeat(value, batch.num_rows) for value in others]
            yield pa.RecordBatch.from_arrays(columns, [f"c{i}" for i in range(len(columns))])
