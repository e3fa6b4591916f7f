"""What `thin` has dropped, and what it would drop at other distances: in words, and as a page."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from fmmd_spark.distance import METRICS
from fmmd_spark.pipeline.figures import jsonable
from fmmd_spark.pipeline.matches import Examples, Match, ShownRow
from fmmd_spark.pipeline.task import Outcome
from fmmd_spark.results import layout
from fmmd_spark.results.layout import Section
from fmmd_spark.results.wording import describe_thinning, has_quotas, label_name, printable

_IN_TERMINAL = 70  # characters of a row's text
_ON_BY = (
    " To compare rows only within their labels, give those columns as by. "
    "A copy of a row to avoid then stays too, if it has another label."
)


@dataclass(frozen=True, repr=False)
class ThinningExplanation:
    """The facts to choose a distance by. Rows are named by their ids, which are None without `id_col`."""

    curve: list[tuple[float, int]]  # distances up to the one asked for, each with the rows that it would keep
    largest: list[tuple[Any, int]]  # the rows that the most others were dropped for, each with the number of those
    borderline: list[tuple[Any, Any, float]]  # the dropped rows furthest from their keepers, with those, and how far
    across_labels: int  # the rows that were dropped for a row of another label
    _sections: list[Section]

    def __repr__(self) -> str:
        return layout.sections_as_text(self._sections, _IN_TERMINAL)

    def _repr_html_(self) -> str:
        return layout.sections_as_html(self._sections)

    def to_dict(self) -> dict[str, Any]:
        """Give the explanation in plain JSON types."""
        return jsonable({name: value for name, value in vars(self).items() if name != "_sections"})


def explain_thinning(
    outcome: Outcome, curve: list[tuple[float, int]], caveat: str, examples: Examples
) -> ThinningExplanation:
    """caveat: how the curve's counts fall short of being exact, if they do."""
    across = outcome.figures["across_labels"]
    largest, borderline, by_step = examples
    sections = [_curve(outcome, curve, caveat)] if curve else []
    if borderline:
        text = "One dropped row from each of those steps. Set the threshold where they stop being duplicates."
        sections.append(Section("Step by step", text, _side_by_side(outcome, by_step[::-1], with_rows=False)))
        remedy = "lower min_distance" if outcome.options.max_similarity is None else "raise max_similarity"
        text = f"These rows were only just dropped. If they are not duplicates, {remedy}."
        sections.append(Section("At the border", text, _side_by_side(outcome, borderline, with_rows=False)))
        text = "The most rows were dropped for these. Each stands beside the furthest of them."
        sections.append(Section("The largest clusters", text, _side_by_side(outcome, largest, with_rows=True)))
    if has_quotas(outcome.figures["labels"]):
        advice = _ON_BY if across else ""
        sections.append(Section("Across labels", f"{across:,} rows were dropped for a row of another label.{advice}"))
    return ThinningExplanation(
        curve,
        [(match.keeper.id, match.rows) for match in largest],
        [(match.dropped.id, match.keeper.id, match.distance) for match in borderline],
        across,
        sections or [Section("Nothing to explain", "The input has no valid rows.")],
    )


def thinning_page(outcome: Outcome, explanation: ThinningExplanation) -> str:
    title = "{k:,} of {input_rows:,} rows kept".format_map(outcome.figures)
    wording = describe_thinning(outcome)
    summary = layout.fragment(replace(wording, table=[], below_table=""))  # the labels may be many, so they go last
    labels = [Section("By label", wording.below_table, wording.table)] if wording.table else []
    return layout.page(title, summary + layout.sections_as_html([*explanation._sections, *labels]))


def _curve(outcome: Outcome, curve: list[tuple[float, int]], caveat: str) -> Section:
    rows = outcome.figures["input_rows"] - outcome.figures["dropped_rows"]
    most_dropped = max(rows - kept for _, kept in curve)
    table = [[*_headings(outcome), "Kept", "Dropped", ""]]
    for distance, kept in curve:
        bar = "█" * round(30 * (rows - kept) / max(most_dropped, 1))
        table.append([*_measures(outcome, distance), f"{kept:,}", f"{rows - kept:,}", bar])
    return Section("At other thresholds", f"These counts are from the pairs that this run has found. {caveat}", table)


def _side_by_side(outcome: Outcome, matches: Sequence[Match], with_rows: bool) -> list[list[str]]:
    table = [["Rows", *_headings(outcome), "Dropped", "For"]]
    for match in matches:
        rows = _in_words(match.dropped), _in_words(match.keeper)
        table.append([f"{match.rows:,}", *_measures(outcome, match.distance), *rows])
    return table if with_rows else [cells[1:] for cells in table]


def _headings(outcome: Outcome) -> list[str]:
    return ["Distance"] if METRICS[outcome.options.metric].similarity is None else ["Distance", "Similarity"]


def _measures(outcome: Outcome, distance: float) -> list[str]:
    similarity = METRICS[outcome.options.metric].similarity
    return [f"{distance:.4g}", *([] if similarity is None else [f"{similarity.of(distance):.4f}"])]


def _in_words(row: ShownRow) -> str:
    """Give the row's first cell, and in a second line all else that is known of it."""
    cells = [(name, printable(" ".join(cell.split()))) for name, cell in row.cells.items() if cell is not None]
    details = [] if row.id is None else [f"id {label_name(row.id)}"]
    details += [f"{label_name(name)}: {cell}" for name, cell in cells[1:]]
    details += [] if row.source is None else [f"in avoid ({printable(row.source)})"]
    return "\n".join(filter(None, [cells[0][1] if cells else "", "; ".join(details)]))
