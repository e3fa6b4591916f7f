"""The Table protocol, and the one read of every row."""

from fmmd_spark.passes.coreset import Coreset, best_rows, coreset_of
from fmmd_spark.passes.numbers import ROW_NUMBERS, number_at
from fmmd_spark.passes.reader import Reader
from fmmd_spark.passes.reading import Reading, read_table, read_whole
from fmmd_spark.passes.shrink import Wanted
from fmmd_spark.passes.summary import RawRows, RowCounts
from fmmd_spark.passes.table import CHANGED, Batch, Kept, Merge, Scan, Scanned, Table
