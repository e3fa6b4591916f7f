"""What a search is given once the table has been read, and what it gives back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.effort import Tuning
from fmmd_spark.core.errors import InputError
from fmmd_spark.core.rows import Rows
from fmmd_spark.core.stages import Stages
from fmmd_spark.pipeline.options import Options
from fmmd_spark.pipeline.task import Leniency, Objective
from fmmd_spark.problem import Answer, Limits, Problem, Shares, resolve
from fmmd_spark.scan import Needs, Reader, Reading, Table
from fmmd_spark.scan.counting import Tally
from fmmd_spark.scan.statistics import FillStats


def label_weights(counted: Tally) -> Array:
    """Give what each label's valid rows weigh. Without `row_weight`, a row counts once."""
    return counted.sums.get("row_weight", counted.sizes).clip(0)


def shares_of(counted: Tally) -> Shares | None:
    """Give the labels' shares of the table, where those do not go by the rows that can be picked."""
    if "row_weight" not in counted.sums and not counted.excluded_rows:
        return None
    return Shares.of(label_weights(counted), counted.sizes)


def limits_for(options: Options, counted: Tally, names: Sequence[Any], k: int, exactly: bool = True) -> Limits:
    """The quotas for k rows of a table. names: of its label columns."""
    if (kept := counted.kept_sizes.sum()) > k:
        raise InputError(f"keep holds {kept} rows, more than k={k}. Raise k or keep fewer.")
    try:
        return resolve(
            options.quotas, k, counted.labels, names, counted.pickable, counted.kept_sizes, exactly, shares_of(counted)
        )
    except InputError as error:  # they may fail only because some rows have gone
        text = str(error)
        if counted.excluded_rows:
            text += f" That is without the {counted.excluded_rows:,} rows in exclude."
        if counted.dropped:
            text += f" That is after dropping invalid rows: {counted.dropped[0]}"
        raise InputError(text) from None


@dataclass(frozen=True)
class Run:
    """A selection once its table has been read."""

    objective: Objective
    options: Options
    tuning: Tuning
    table: Table
    reader: Reader
    reading: Reading
    stages: Stages
    k: int | None  # None if the objective leaves it open
    fill_stats: FillStats | None  # where missing features are filled
    leniency: Leniency | None = None
    limits: Limits | None = None  # in place of those that the quotas give

    @property
    def needs(self) -> Needs:
        assert self.reader.plan is not None
        return self.reader.plan.needs

    @property
    def exact_k(self) -> int:
        """The k of an objective that picks exactly k rows, and so always has one."""
        assert self.k is not None
        return self.k

    def fall_short(self, why: str) -> None:
        """Refuse a table that cannot give what is asked. A group only gets a note."""
        if self.leniency is None:
            raise InputError(why)
        self.leniency.notes.append(why)

    def problem(self, k: int, exactly: bool = True) -> tuple[Limits, Problem]:
        """The quotas for k rows of this table, and the problem of picking those that are not kept."""
        reading, kept = self.reading, self.reading.kept
        limits = self.limits or limits_for(self.options, reading, self.table.label_names, k, exactly)
        # Upper bounds that can be reached make for tighter proofs.
        reachable = np.minimum(np.minimum(limits.upper, limits.totals(reading.pickable)), k)
        return limits, Problem(k, replace(limits, upper=reachable), reading.space.metric).after(kept)


@dataclass(frozen=True)
class Solution:
    """What a search has found. Like a Problem, it leaves out the kept rows."""

    reading: Reading  # the run's, or one that has been added to
    limits: Limits
    answer: Answer
    # Farthest-first's selection, to compare with. Without quotas it may be None. A function is called only on demand.
    farthest: Rows | Callable[[], Rows] | None
    figures: Mapping[str, Any] = field(default_factory=dict)  # the objective's own, in place of the usual ones

    @staticmethod
    def of_kept_rows(reading: Reading, limits: Limits) -> "Solution":
        """Give the solution where those leave nothing to pick."""
        none = reading.balls[:0]
        return Solution(reading, limits, Answer(none, np.inf), none, {"optimal": True})

    def with_figures(self, **figures: Any) -> "Solution":
        return replace(self, figures={**self.figures, **figures})
