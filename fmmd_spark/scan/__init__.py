"""The Table protocol, and the one read of every row."""

from fmmd_spark.scan.counting import Counting, RowCounts, Tally, tally
from fmmd_spark.scan.plan import ReadPlan
from fmmd_spark.scan.reader import Reader
from fmmd_spark.scan.reading import Reading, read_table, read_whole
from fmmd_spark.scan.shrink import Shrinking, Wanted, coreset_of
from fmmd_spark.scan.sizing import Needs
from fmmd_spark.scan.table import CHANGED, Batch, Kept, Merge, RowNumber, Scan, Scanned, Table
