"""The result of `select_each`."""

from dataclasses import replace
from typing import Any, NoReturn

from pyspark.sql import DataFrame

from fmmd_spark.api.request import Others, Request
from fmmd_spark.api.table_result import TableResult
from fmmd_spark.errors import InputError
from fmmd_spark.pipeline.plan import check_options
from fmmd_spark.report.wording import Wording, set_aside
from fmmd_spark.spark.table.each import EachGroup
from fmmd_spark.spark.table.group_frames import GroupFrames
from fmmd_spark.spark.table.packed_rows import on_driver
from fmmd_spark.spark.write.history import History
from fmmd_spark.spark.write.stored import NEAREST, Plan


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
        self._made: GroupFrames | None = None
        self._added_up: dict[str, Any] | None = None

    @property
    def _frames(self) -> GroupFrames:
        self._check_held()
        if self._made is None:
            request = self._request
            if not request.workspace.fixes:
                request.will_be_read_later(request.source, self._others.avoid)
            with request.reading(self._others.avoid), request.stages("select", "selecting from each group"):
                self._made = self._each.split(request.workspace.fixed(self._each.frame))
            if request.workspace.fixes:
                self._add_up(self._made)  # so that the summary outlives the working tables
                self._warn(self._avoided_ids(self._made.picks))
        return self._made

    @property
    def rows(self) -> DataFrame:
        """The picks with every input column, and `fmmd_rank` within their group; for coverage, `fmmd_weight` too."""
        return self._frames.picks.drop(NEAREST)

    @property
    def ranked(self) -> DataFrame:
        """`rows`, with `fmmd_nearest_distance` too."""
        return self._frames.picks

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
        return self._added_up or self._add_up(self._frames)

    def _add_up(self, frames: GroupFrames) -> dict[str, Any]:
        if self._added_up is None:
            with self._request.reading(self._others.avoid), self._request.stages("select", "adding up the groups"):
                self._added_up = frames.totals(self._request.objective.figures)
        return self._added_up

    def _write(self, plan: Plan, history: History | None) -> None:
        """With nowhere to fix the picks, the output table is the first place that does. The result then follows it."""
        if self._request.workspace.fixes:
            return super()._write(plan, history)
        frames = self._frames
        with self._request.reading(self._others.avoid), self._request.stages("select", "selecting from each group"):
            frames = replace(frames, groups=on_driver(frames.groups))  # the write may change what is avoided
        plan.write_picks(frames.picks, history)
        self._made, self._added_up = frames.as_stored(plan.written()), None
        plan.write_run(self._facts())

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
