"""The ids in `exclude`. They are read once, as hashes, so that nothing can change them and the input needs no join."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.errors import prefixed
from fmmd_spark.dataframe.keep import KeptIds
from fmmd_spark.dataframe.matching import Comparable, comparable, is_rounded
from fmmd_spark.scan.table import refuse_kept_and_excluded
from fmmd_spark.spark.columns import Columns, Named
from fmmd_spark.spark.failures import explained, refusal
from fmmd_spark.spark.shape import Shape
from fmmd_spark.spark.tasks import Batches, scan_and_merge


@dataclass(frozen=True)
class ExcludedIds:
    column: Column  # the hash of an input row's id
    hashes: Array  # in order

    @staticmethod
    def of(rows: DataFrame, name: str, input_id: Named, kept: KeptIds | None) -> "ExcludedIds":
        """rows: with the column `name`, which is `own` in the input."""
        columns = Columns(rows)
        with prefixed("In exclude"):
            ((other,),) = columns.find(id_col=[name])
            ours, theirs = comparable(input_id, other)
            checked = _exact(
                other,
                F.when(_is_foreign(other, theirs, input_id), _unreadable(other, input_id)).otherwise(theirs.value),
            )
            hashes = columns.df.where(checked.isNotNull()).select(F.xxhash64(theirs.value).alias("hash"))
            with explained("Spark could not read the ids"):
                found = next(_distinct(iter(scan_and_merge(hashes, _scan, _distinct, Shape(hashes)))))
        if kept is not None:
            each = (F.xxhash64(comparable(replace(input_id, sql=sql), other)[0].value) for sql in kept.values)
            is_excluded = np.isin(rows.sparkSession.range(1).select(F.array(*each)).collect()[0][0], found)
            refuse_kept_and_excluded([kept.ids[place] for place in np.flatnonzero(is_excluded)])
        return ExcludedIds(F.xxhash64(_exact(input_id, ours.value)), found)


def _is_foreign(other: Named, theirs: Comparable, input_id: Named) -> Column:
    """Whether no row of the input could have such an id. A blank and a NaN are gaps, and no ids."""
    is_foreign = ~theirs.is_readable
    if isinstance(input_id.kind, T.IntegralType):
        is_foreign |= theirs.value % 1 != 0
    return is_foreign & ~F.trim(other.column.cast("string")).isin("", "NaN")


def _unreadable(other: Named, input_id: Named) -> Column:
    type_name = input_id.kind.simpleString()
    cause = f"' cannot be read as the input's {input_id.name!r}, which is {type_name}. Mend it or remove it."
    return refusal("The id '", other.column.cast("string"), cause)


def _exact(named: Named, value: Column) -> Column:
    cause = (
        " is a float that is too large to be exact, so exclude cannot tell which row it means. Save the ids as "
        "integers or as text; in pandas, use the type 'Int64'."
    )
    return F.when(is_rounded(named), refusal("The id ", named.column.cast("string"), cause)).otherwise(value)


def _scan(batches: Batches) -> Iterator[Array]:
    return _distinct(batch.column(0).to_numpy() for batch in batches)


def _distinct(parts: Iterator[Array]) -> Iterator[Array]:
    yield np.unique(np.concatenate([np.empty(0, np.int64), *parts]))
