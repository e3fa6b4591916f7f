"""`--dry-run`: every check that needs no search, and what the job would write."""

from typing import Any

from fmmd_spark.api.request import Others, Request
from fmmd_spark.api.result import Result
from fmmd_spark.pipeline.plain import jsonable
from fmmd_spark.pipeline.plan import check_options
from fmmd_spark.pipeline.rehearse import rehearse
from fmmd_spark.report.wording import Wording, label_table
from fmmd_spark.spark.table.each import EachGroup
from fmmd_spark.spark.write.delta import Destination
from fmmd_spark.spark.write.stored import Plan

_MOST_LABELS = 250


class DryRun(Result):
    def __init__(self, request: Request, others: Others, plan: Plan | None) -> None:
        super().__init__()
        options, table = request.options, request.table_to_pick_from(others)
        with request.reading(others.avoid):
            to_avoid = request.table_to_avoid(others.avoid)
            if options.thins:
                request.workspace_of_any_size()
            else:
                check_options(table, options, avoiding=to_avoid is not None)
            if options.by:
                EachGroup(table, options, to_avoid)  # for its checks of the columns
            with request.stages("count", "counting the rows"):
                self._rehearsal = rehearse(table, table.space, options, in_groups=bool(options.by))
        self._has_labels, self._run_id = bool(options.labels), None if plan is None else plan.run_id
        replaced = {} if plan is None else {table: table.rows_of(run) for table, run in plan.replaced().items()}
        self._stored = {table: None if rows is None else rows.count() for table, rows in replaced.items()}
        self._warnings += [*table.features.cautions, *self._rehearsal.remarks]

    def to_dict(self) -> dict[str, Any]:
        return jsonable(self._facts())

    def _facts(self) -> dict[str, Any]:
        own = self._rehearsal
        unknown = ["count"] if own.has_quotas else ["count", "lower", "upper"]
        labels = [label.to_dict() for label in own.labels]
        return {
            "dry_run": True,
            "k": own.k,
            "input_rows": own.rows,
            "dropped_rows": own.dropped_rows,
            "excluded_rows": own.excluded_rows,
            "labels": [{name: label[name] for name in label if name not in unknown} for label in labels],
            "repairs": own.repairs,
            "warnings": self._warnings,
            "writes": [
                {"table": str(table.location), "is_new": rows is None, "replaces_rows": rows or 0}
                for table, rows in self._stored.items()
            ],
        }

    def _wording(self) -> Wording:
        own = self._rehearsal
        rows = f"{own.rows:,} rows"
        if own.dropped_rows:
            rows += f", {own.dropped_rows:,} of them invalid"
        if own.excluded_rows:
            rows += f", {own.excluded_rows:,} of them excluded"
        lines = [("Dry run", "the checks have passed; nothing was picked or stored"), ("Input", rows)]
        if own.k is not None:
            lines.append(("Would pick", f"{own.k:,} rows"))
        writes = [self._write_in_words(table) for table in self._stored] or ["nothing, as there is no output"]
        lines += [("Would write", write) for write in writes]
        if not (self._has_labels and own.labels):
            return Wording(lines, self._warnings)
        table, _ = label_table(own.labels, _MOST_LABELS, "")
        hidden = len(own.labels) + 1 - len(table)
        table = [[name, count, quota] if own.has_quotas else [name, count] for name, count, _, quota in table]
        return Wording(lines, self._warnings, table, f"and {hidden:,} more labels" if hidden else "", own.repairs)

    def _write_in_words(self, table: Destination) -> str:
        text, rows = f"run {self._run_id!r} to {table.location}", self._stored[table]
        if rows is None:
            return f"{text}, a new table of {table.kind}"
        return f"{text}, replacing the {rows:,} row(s) of that run" if rows else f"{text}, beside its other runs"
