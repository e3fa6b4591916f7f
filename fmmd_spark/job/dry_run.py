"""`--dry-run`: every check that needs no search, and what the job would write."""

from dataclasses import replace
from typing import Any

from fmmd_spark.api.request import Others, Request
from fmmd_spark.dataframe.each import EachGroup
from fmmd_spark.io.delta.stored import Plan
from fmmd_spark.pipeline.plain import jsonable
from fmmd_spark.pipeline.sequence import dry_run
from fmmd_spark.pipeline.task import Outcome
from fmmd_spark.results.result import Result
from fmmd_spark.results.wording import Wording, has_quotas, label_table

_MOST_LABELS = 250


def check_job(request: Request, others: Others, plan: Plan | None) -> "DryRun":
    with request.reading(others.avoid):
        table = request.table_to_pick_from(others)
        to_avoid = request.table_to_avoid(others.avoid)
        if request.objective.on_executors:
            request.workspace_of_any_size()
        if request.options.by:
            EachGroup(table, request.options, to_avoid)  # for its checks of the columns
        outcome = dry_run(request.task(table, to_avoid), in_groups=bool(request.options.by))

    writes, sentences = [], []
    for destination, run in plan.replaced().items() if plan is not None else []:
        stored = destination.rows_of(run)
        rows = 0 if stored is None else stored.count()
        writes.append({"table": str(destination.location), "is_new": stored is None, "replaces_rows": rows})
        effect = f"replacing the {rows:,} row(s) of that run" if rows else "beside its other runs"
        effect = f"a new table of {destination.kind}" if stored is None else effect
        sentences.append(f"run {run.id!r} to {destination.location}, {effect}")
    figures = outcome.figures | {"warnings": [*table.decoder.warnings, *outcome.remarks], "writes": writes}
    return DryRun(replace(outcome, figures=figures), sentences or ["nothing, as there is no output"])


class DryRun(Result):
    def __init__(self, outcome: Outcome, writes: list[str]) -> None:
        super().__init__(outcome)
        self._writes = writes

    def to_dict(self) -> dict[str, Any]:
        figures = jsonable(self._figures)
        unknown = ["count"] if figures.pop("has_quotas") else ["count", "lower", "upper"]
        figures["labels"] = [
            {name: entry[name] for name in entry if name not in unknown} for entry in figures["labels"]
        ]
        return figures

    def _wording(self) -> Wording:
        figures = self._figures
        rows = f"{figures['input_rows']:,} rows"
        if figures["dropped_rows"]:
            rows += f", {figures['dropped_rows']:,} of them invalid"
        if figures["excluded_rows"]:
            rows += f", {figures['excluded_rows']:,} of them excluded"
        lines = [("Dry run", "the checks have passed; nothing was picked or stored"), ("Input", rows)]
        if figures["k"] is not None:
            lines.append(("Would pick", f"{figures['k']:,} rows"))
        lines += [("Would write", write) for write in self._writes]
        if not has_quotas(figures["labels"]):
            return Wording(lines, figures["warnings"])
        table, below = label_table(figures["labels"], _MOST_LABELS, None, with_quotas=figures["has_quotas"])
        return Wording(lines, figures["warnings"], table, below, figures["repairs"])
