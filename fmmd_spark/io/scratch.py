"""Working tables in `scratch`, which is a folder or a schema."""

import atexit
import itertools
import re
import shutil
import uuid
from abc import abstractmethod
from contextlib import suppress
from functools import partial
from typing import Any

from pyspark.sql import DataFrame, Observation, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from fmmd_spark.core.errors import DestinationError
from fmmd_spark.io.delta.places import Place
from fmmd_spark.io.locations import Location, check_shared, unglob
from fmmd_spark.io.paths import local_path
from fmmd_spark.io.sources import Source
from fmmd_spark.spark import platform
from fmmd_spark.spark.arrow_types import family, parts
from fmmd_spark.spark.failures import translate_errors
from fmmd_spark.spark.local_rows import pack_rows, unpack_rows
from fmmd_spark.spark.workspace import Workspace, remove_quietly, workspace_in_session

_STORABLE = {"Boolean", "Byte", "Short", "Integer", "Long", "Float", "Double", "Decimal", "Binary", "Date"}
_STORABLE |= {"Timestamp", "Array", "Map"}
# A row may be megabytes, and by default Parquet holds a hundred before it looks at their size.
_SMALL_ROW_GROUPS = {"parquet.page.size.row.check.min": "1", "parquet.block.size": str(2**26)}


def workspace_for(source: Source, scratch: Any) -> Workspace:
    spark = source.df.sparkSession
    if scratch:
        location = Location.of(scratch)
        with translate_errors(f"Cannot use {location} as scratch", DestinationError):
            return _Schema(spark, location) if location.is_table else _Folder(source, location)
    return workspace_in_session(spark)


class _Scratch(Workspace):
    def __init__(self, spark: SparkSession) -> None:
        super().__init__()
        self._spark = spark
        self._numbers = itertools.count()
        self._name = f"fmmd_{uuid.uuid4().hex}"

    def release(self) -> None:
        super().release()
        atexit.unregister(self.release)

    def materialise(self, df: DataFrame) -> DataFrame:
        if not self._held:
            atexit.register(self.release)
        place = self._place(next(self._numbers))
        fields = df.schema.fields
        as_it_is = all(map(_is_storable, parts(df.schema)))
        try:
            stored = self._save(df if as_it_is else pack_rows(df), place)
        except BaseException:
            remove_quietly(partial(self._remove, place))
            raise
        return self._hold(stored if as_it_is else unpack_rows(stored, fields), partial(self._remove, place))

    @abstractmethod
    def _place(self, number: int) -> str: ...

    @abstractmethod
    def _save(self, df: DataFrame, place: str) -> DataFrame: ...

    @abstractmethod
    def _remove(self, place: str) -> None: ...


class _Folder(_Scratch):
    """Parquet, as no other writer ever sees these tables. They lie in a folder that only their owner can enter."""

    def __init__(self, source: Source, location: Location) -> None:
        super().__init__(source.df.sparkSession)
        location.check_reach(self._spark, DestinationError)
        self._folder = f"{location.text}/{self._name}"
        self._is_made = False
        Place(source, Location(self._folder, is_table=False)).check()
        # Asked for now, as it still works once the session has been stopped.
        self._hadoop = platform.hadoop_path(self._spark, self._folder)

    def _place(self, number: int) -> str:
        if not self._is_made:
            self._make_private()
            self._is_made = True
        return f"{self._folder}/{number}"

    def _make_private(self) -> None:
        if self._hadoop is not None:
            files, path = self._hadoop
            files.mkdirs(path, platform.owner_only(self._spark))
        elif (folder := local_path(self._folder)) is not None:
            self._spark.range(0).write.parquet(self._folder)  # so that it is the server's own
            with suppress(OSError):  # a client on another machine cannot
                folder.chmod(0o700)

    def release(self) -> None:
        super().release()
        if self._is_made:
            self._is_made = False
            remove_quietly(partial(self._remove, self._folder))

    def _save(self, df: DataFrame, place: str) -> DataFrame:
        written = Observation()
        df.observe(written, F.count(F.lit(1)).alias("rows")).write.options(**_SMALL_ROW_GROUPS).parquet(place)
        stored = self._spark.read.schema(df.schema).parquet(unglob(place))
        # Unlike Delta, Parquet has no list of its files, and would pass over those that were left on another disk.
        if (found := stored.count()) != written.get["rows"]:
            raise DestinationError(
                f"{written.get['rows']:,} rows were written to scratch, and {found:,} came back from {place}. Give "
                "scratch a place that every machine reaches, such as a URI or a network mount."
            )
        return stored

    def _remove(self, place: str) -> None:
        if self._hadoop is not None:
            files, path = self._hadoop
            files.delete(path.suffix(place.removeprefix(self._folder)), True)
        elif (folder := local_path(place)) is not None and folder.is_dir():
            shutil.rmtree(folder)
        else:  # a client can only have the server empty it
            self._spark.range(0).write.parquet(place, mode="overwrite")


class _Schema(_Scratch):
    def __init__(self, spark: SparkSession, location: Location) -> None:
        super().__init__(spark)
        self._schema = location.text
        if not spark.catalog.databaseExists(location.text):
            raise DestinationError(
                f"scratch names the schema {location}, which does not exist. Create it, or for a folder write "
                f"./{location}."
            )
        if (folder := Location(self._place(0), is_table=True).folder(spark)) is not None:
            check_shared(spark, folder, DestinationError)

    def _place(self, number: int) -> str:
        return f"{self._schema}.{self._name}_{number}"

    def _save(self, df: DataFrame, place: str) -> DataFrame:
        platform.activate(self._spark)
        df.write.options(**_SMALL_ROW_GROUPS).format("delta").saveAsTable(place)
        return self._spark.read.table(place)

    def _remove(self, place: str) -> None:
        self._spark.sql(f"DROP TABLE IF EXISTS {place}")


def _is_storable(kind: T.DataType) -> bool:
    """Whether Parquet and Delta both take it and give it back as it is."""
    if isinstance(kind, T.StructType):
        names = {field.name.lower() for field in kind if re.fullmatch(r"\w+", field.name) and not field.metadata}
        return 0 < len(names) == len(kind)
    return family(kind) in _STORABLE or kind == T.StringType()
