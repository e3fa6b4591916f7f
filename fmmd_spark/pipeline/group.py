"""One group among many. It gives what it can, with a note, where a whole table would be refused."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fmmd_spark.arrays import Array
from fmmd_spark.errors import AllText, InputError, InvalidRows, NothingFits
from fmmd_spark.methods.few import MOST_ROWS
from fmmd_spark.passes.sizing import Needs
from fmmd_spark.pipeline.choose import Inputs, Policy, choose
from fmmd_spark.pipeline.objectives import Objective
from fmmd_spark.pipeline.outliers import outlier_figures
from fmmd_spark.pipeline.run import Outcome, Run, label_weights, shares_of
from fmmd_spark.problem import attainable


@dataclass(frozen=True)
class GroupPicks:
    keys: Array  # the table's own, by rank
    nearest: Array
    columns: Mapping[str, list[Any]] = field(default_factory=dict)  # the objective's
    facts: dict[str, Any] = field(default_factory=dict)
    dropped_rows: int | None = None  # None if that is all of them
    note: str | None = None  # how the picks fall short of what was asked


def choose_in_group(inputs: Inputs) -> GroupPicks:
    policy = _Lenient()
    try:
        chosen = choose(inputs, policy)
    except InvalidRows:
        raise
    except InputError as error:
        dropped = _dropped_by(error, policy)
        return GroupPicks(np.empty(0, np.int64), np.empty(0), {}, {}, dropped, f"No picks. {error}")
    outcome, spacing = chosen.outcome, chosen.spacing
    facts = {
        "diversity": spacing.diversity,
        "upper_bound": spacing.upper_bound,
        "optimal": chosen.optimal,
        "weight": float(label_weights(outcome.reading).sum()),
        **outlier_figures(outcome.reading),
        **outcome.figures,
    }
    keys, note = outcome.reading.raw.keys[chosen.picks.keys], " ".join(policy.notes) or None
    return GroupPicks(keys, spacing.nearest, outcome.columns, facts, policy.dropped_rows, note)


def _dropped_by(error: InputError, policy: "_Lenient") -> int | None:
    """The invalid rows of a group that is refused, as far as they have been counted."""
    if isinstance(error, AllText):
        return None
    return error.dropped if isinstance(error, NothingFits) else policy.dropped_rows


class _Lenient(Policy):
    refuses_early = False

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.dropped_rows = 0

    def needs_of_read(self, usual: Needs) -> Needs:
        """A small group is read whole, to be solved outright. A large one has only a task's memory."""
        return replace(usual, whole_up_to=max(usual.whole_up_to, MOST_ROWS), may_stream=False)

    def settled(self, objective: Objective, run: Run) -> Run:
        """With a k and limits that the group can meet."""
        reading, asked = run.reading, run.k
        self.dropped_rows, rows = reading.dropped_rows, int(reading.pickable.sum())
        labels = reading.labels, run.table.label_names
        k, limits = attainable(
            run.options.quotas, asked or rows, *labels, reading.pickable, reading.kept_sizes, shares_of(reading)
        )
        if not k:
            raise InputError("The quotas allow none of the group's rows.")
        if asked is not None and k > asked:
            self.notes.append(f"keep holds {k:,} rows, more than k={asked}.")
        elif asked is not None and k < asked and objective.exactly_k:
            cause = "The group has only {:,} usable rows" if k == rows else "The upper bounds allow only {:,} rows"
            self.notes.append(f"{cause.format(k)}, fewer than k={asked}.")
        broken = [repair for repair in limits.repairs if ": lower bound" in repair or "are in keep" in repair]
        self.notes += [f"Quota repaired for {repair}." for repair in broken]
        unanswered = None if run.answers is None else run.answers.unanswered(run.table)
        self.notes += filter(None, [unanswered, objective.broken_by_keep(run)])
        return replace(run, k=None if asked is None else k, limits=limits)

    def search(self, objective: Objective, run: Run) -> Outcome:
        """Where k is open, only the search can tell that the lower bounds cannot be met."""
        try:
            return objective.search(run)
        except InputError:
            if objective.exactly_k or run.limits is None or not run.limits.lower.any():
                raise
            outcome = objective.search(replace(run, limits=replace(run.limits, lower=0 * run.limits.lower)))
            self.notes.append("No rows were found that meet the lower bounds and are far enough apart.")
            return outcome
