"""What is known of a DataFrame without running it. A wrong guess costs time, never a wrong result.

Classic Spark shows its plans. Under Spark Connect only the files are known.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

from pyspark.sql import DataFrame

from fmmd_spark.spark.failures import SPARK_ERRORS
from fmmd_spark.spark.platform import has_pattern, query_execution

# The beginnings of operators' names.
_MAY_ADD_ROWS = "Join", "LateralJoin", "Generate", "Expand", "MapIn", "FlatMap"
_RUNS_PYTHON = "MapIn", "FlatMap", "ArrowEvalPython", "BatchEvalPython"
_RUNS_JOBS_TO_PLAN = "Exchange", "BroadcastExchange", "AdaptiveSparkPlan"
_ONLY_PICKS = "Project", "Filter", "SubqueryAlias", "View", "LogicalRelation"

_MAY_CHANGE = "CURRENT_LIKE", "PYTHON_UDF", "SCALA_UDF", "PLAN_EXPRESSION"  # patterns of expressions
_LEAST_SPLIT, _MOST_SPLIT = 2**22, 2**27  # bytes of a file in one partition, by Spark's defaults
_SHUFFLE_PARTITIONS = 200  # by default
_FEW_CORES = 8
_SMALL = 2**20  # bytes
_UNKNOWN_SIZE = 2**62  # or more, as Spark says it


class Shape:
    def __init__(self, df: DataFrame) -> None:
        self._df = df
        self._query: Any = query_execution(df)

    @cached_property
    def _operators(self) -> list[tuple[str, Any]]:
        """The operators of the optimised plan; none if it cannot be seen."""
        return [] if self._query is None else list(_walk(self._query.optimizedPlan()))

    def _has(self, beginnings: str | tuple[str, ...]) -> bool | None:
        return any(name.startswith(beginnings) for name, _ in self._operators) if self._operators else None

    @cached_property
    def files(self) -> list[str]:
        """Spark Connect cannot list them once a view is dropped."""
        with suppress(*SPARK_ERRORS):
            return self._df.inputFiles()
        return []

    @property
    def has_join(self) -> bool | None:
        """Spark makes joins of EXCEPT and of most subqueries too. None if the plan cannot be seen."""
        return self._has("Join")

    @property
    def may_have_arrow_udf(self) -> bool:
        return self._has("ArrowEvalPython") is not False

    @cached_property
    def size(self) -> float:
        """The bytes as stored, about; infinite if unknown."""
        if self._has(_MAY_ADD_ROWS) is not False:
            return math.inf
        size = sum(float(str(node.stats().sizeInBytes())) for _, node in self._operators if node.children().isEmpty())
        return size if size < _UNKNOWN_SIZE else math.inf

    @property
    def is_small(self) -> bool:
        """Rows that were sent from the driver have no size, but few partitions."""
        return self.size <= _SMALL or (self.size == math.inf and self.has_at_most(_FEW_CORES))

    @cached_property
    def _counted_partitions(self) -> int | None:
        """The number of partitions, where Spark can tell without running a job."""
        if self._query is None:
            return None
        plan = self._query.executedPlan()
        if any(name.startswith(_RUNS_JOBS_TO_PLAN) for name, _ in _walk(plan)) or plan.subqueriesAll().nonEmpty():
            return None
        return max(1, self._query.toRdd().getNumPartitions())

    def has_at_most(self, partitions: int) -> bool:
        """Tell whether it is certain that there are no more partitions."""
        return self._counted_partitions is not None and self._counted_partitions <= partitions

    @cached_property
    def partitions(self) -> int:
        """An estimate of the partitions.

        Spark spreads a small table over the cores, and cuts a large one into splits.
        """
        if self._query is None:
            return min(len(self.files) or _FEW_CORES, _SHUFFLE_PARTITIONS)
        if self.size < _SMALL:
            return 1
        if self._counted_partitions is not None:
            return self._counted_partitions
        if self.size == math.inf:
            return _SHUFFLE_PARTITIONS
        return max(min(int(self.size / _LEAST_SPLIT) + 1, _FEW_CORES), math.ceil(self.size / _MOST_SPLIT))

    @property
    def is_cheap(self) -> bool:
        """Tell whether it is certain that reading it parses no text, asks no database and runs no Python."""
        formats = {str(node.relation()).lower() for name, node in self._operators if name == "LogicalRelation"}
        return self._has(_RUNS_PYTHON) is False and formats <= {"parquet", "orc"}

    @property
    def is_repeatable(self) -> bool:
        """Tell whether it is certain that it only picks rows and columns of fixed files, and is cheap."""
        if not self.is_cheap:
            return False
        plan = self._query.analyzed()  # before the optimiser has put constants in place of the clock
        for name, node in _walk(plan):
            if name not in _ONLY_PICKS:
                return False
            if (
                name == "LogicalRelation"
                and node.relation().location().getClass().getSimpleName() != "InMemoryFileIndex"
            ):
                return False
        return plan.deterministic() and not any(has_pattern(self._df, plan, pattern) for pattern in _MAY_CHANGE)


def _walk(plan: Any) -> Iterator[tuple[str, Any]]:
    """Give each operator of a plan in the JVM, with its name."""
    waiting = [plan]
    while waiting:
        node = waiting.pop()
        yield node.nodeName(), node
        children = node.children()
        waiting += [children.apply(position) for position in range(children.size())]
