"""The result of `select_each`."""

from functools import cached_property
from typing import Any, NoReturn

from pyspark.sql import DataFrame

from fmmd_spark.api.request import Others, Request
from fmmd_spark.api.table_result import TableResult
from fmmd_spark.errors import InputError
from fmmd_spark.pipeline.plan import check_options
from fmmd_spark.report.wording import Wording, set_aside
from fmmd_spark.spark.table.each import EachGroup
from fmmd_spark.spark.table.group_frames import GroupFrames
from fmmd_spark.spark.write.stored import NEAREST, OURS, RANK


class GroupSelections(TableResult):
    """One selection per group. They are made once, when first needed."""

    def __init__(self, request: Request, others: Others) -> None:
        super().__init__()
        self._request, self._others = request, others
        table, avoid = request.table_to_pick_from(others), others.avoid
        with request.reading(avoid):
            to_avoid = request.table_to_avoid(avoid)
            check_options(table, request.options, avoiding=avoid is not None)
            self._each = EachGroup(table, request.options, to_avoid)
            self._warn([*table.features.cautions, *self._each.check_whole_table()])

    @cached_property
    def _made(self) -> tuple[GroupFrames, dict[str, Any]]:
        """The picks, and their totals, which outlive the working tables."""
        self._check_held()
        return self._request.surviving(self._select)

    def _select(self) -> tuple[GroupFrames, dict[str, Any]]:
        request = self._request
        with request.reading(self._others.avoid), request.stages("select", "selecting from each group"):
            frames = self._each.split(request.workspace.fixed(self._each.frame))
            totals = frames.totals(request.objective.figures)
        self._warn(self._avoided_ids(frames.picks))
        return frames, totals

    @property
    def _frames(self) -> GroupFrames:
        self._check_held()
        return self._made[0]

    @property
    def rows(self) -> DataFrame:
        """The picks with every input column, and `fmmd_rank` within their group; for coverage, `fmmd_weight` too."""
        return self._frames.picks.drop(NEAREST)

    @property
    def ranked(self) -> DataFrame:
        """`rows`, with `fmmd_nearest_distance` too, and without the columns that an earlier run has added."""
        return self._frames.picks.drop(*set(OURS) - {RANK, NEAREST, *self._request.objective.columns})

    @property
    def groups(self) -> DataFrame:
        """For each group its `by` columns, its `rows`, the `k` picks, their `diversity`, `upper_bound` and a `note`."""
        frames = self._frames
        facts = ["rows", "k", "diversity", "upper_bound", "note", *self._request.objective.figures]
        return frames.groups.select(*frames.keys, *facts).toDF(*frames.by, *facts)

    def explain(self) -> NoReturn:
        raise InputError("explain is about one selection. Give select() the rows of one group, and explain that.")

    @property
    def _totals(self) -> dict[str, Any]:
        return self._made[1]

    def _facts(self) -> dict[str, Any]:
        """Totals: `k` counts all picks, and `diversity` is the least of any group."""
        facts = dict(self._totals)
        a_note, warnings = facts.pop("a_note"), list(self._warnings)
        del facts["outliers_estimated"]
        if a_note is not None:
            warnings.insert(
                0,
                f"{facts['noted_groups']:,} of {facts['groups']:,} groups could not give what was asked, and have a "
                f"note in `groups`. For example: {a_note}",
            )
        facts |= {
            "guarantee": f"optimal in {facts['optimal_groups']:,} of {facts['groups']:,} groups",
            "parameters": self._request.options.parameters(),
            "warnings": warnings,
            "seconds": self._request.stages.seconds,
        }
        return self._with_origins(facts)

    def _wording(self) -> Wording:
        facts = self._facts()
        selected = f"{facts['k']:,} of {facts['input_rows']:,} rows, by {', '.join(self._each.by)}"
        aside = set_aside(facts["dropped_rows"], facts["outlier_rows"], self._totals["outliers_estimated"])
        lines = [
            ("Selected", "; ".join([selected, *aside])),
            ("Groups", f"{facts['groups']:,}, of which {facts['optimal_groups']:,} are proven optimal"),
        ]
        if facts["mean_diversity"] is not None:
            diversity = f"{facts['mean_diversity']:.5g} on average, and {facts['diversity']:.5g} at least"
            lines.append(("Diversity", diversity))
        if all(facts[name] is not None for name in self._request.objective.figures):
            lines += self._request.objective.group_lines(facts)
        lines.append(("Time", f"{sum(facts['seconds'].values()):.1f} s"))
        return Wording(lines, facts["warnings"])
