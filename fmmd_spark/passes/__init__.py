"""The Table protocol, and the one read of every row."""

from fmmd_spark.passes.coreset import coreset_of
from fmmd_spark.passes.counting import Counting, RowCounts, Tally, tally
from fmmd_spark.passes.numbers import RowNumber
from fmmd_spark.passes.plan import ReadPlan
from fmmd_spark.passes.reader import Reader
from fmmd_spark.passes.reading import Reading, read_table, read_whole
from fmmd_spark.passes.shrink import Shrinking, Wanted
from fmmd_spark.passes.sizing import Needs
from fmmd_spark.passes.table import CHANGED, Batch, Kept, Merge, Scan, Scanned, Table
