"""A result in words, which its text and its HTML then lay out."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from fmmd_spark.pipeline.figures import LabelCount

Line = tuple[str, str]  # of a summary: a heading and its text
_REPAIRS_SHOWN = 5
_LONGEST_NAME = 40


@dataclass(frozen=True)
class Wording:
    lines: list[Line]
    warnings: Sequence[str]
    table: list[Sequence[str]] = field(default_factory=list)  # of the quotas, under its headings; or empty
    below_table: str = ""  # on the labels that it leaves out
    repairs: Sequence[str] = ()

    @property
    def notes(self) -> list[str]:
        notes = [f"Quota repaired for {repair}" for repair in self.repairs[:_REPAIRS_SHOWN]]
        if (rest := len(self.repairs) - _REPAIRS_SHOWN) > 0:
            notes.append(f"{rest:,} more quota repairs are listed by to_dict() and --json")
        return notes + [f"Warning: {warning}" for warning in self.warnings]


def has_quotas(labels: Sequence[LabelCount]) -> bool:
    """Tell whether the run had labels. Without any there is one entry, which has no name."""
    return len(labels) > 1 or any(entry.label is not None or entry.column is not None for entry in labels)


def time_line(seconds: dict[str, float]) -> Line:
    stages = ", ".join(f"{stage} {duration:.1f}" for stage, duration in seconds.items())
    return "Time", f"{sum(seconds.values()):.1f} s ({stages})"


def label_table(
    labels: list[LabelCount], most: int, picked: str | None, with_quotas: bool = True
) -> tuple[list[Sequence[str]], str]:
    """Give the table under its headings, and a sentence on the labels that it leaves out.

    picked: the heading of the picks' column; None for a run that has made none.
    """
    shown = _leading(labels, most)
    columns = {"Label": [quota_name(entry) for entry in shown], "Rows": [f"{entry.rows:,}" for entry in shown]}
    if picked is not None:
        columns[picked] = [f"{entry.count:,}" for entry in shown]
    if with_quotas:
        columns["Quota"] = [f"{entry.lower}-{entry.upper}" for entry in shown]
    if any(entry.coverage is not None for entry in shown):
        columns["Coverage"] = [f"{entry.coverage:.5g}" for entry in shown]
    table: list[Sequence[str]] = [list(columns), *zip(*columns.values(), strict=True)]

    if len(shown) == len(labels):
        return table, ""
    rest = f"and {len(labels) - len(shown):,} more labels"
    if picked is not None:
        rest += f" with {sum(entry.count for entry in labels) - sum(entry.count for entry in shown):,} picks"
        rest += ", all within their quotas" if with_quotas else ""
    return table, rest


def set_aside(figures: Mapping[str, Any]) -> list[str]:
    """Name the rows that were not considered."""
    parts = []
    if figures["dropped_rows"]:
        parts.append(f"{figures['dropped_rows']:,} invalid rows dropped")
    if figures.get("outlier_rows"):
        about = "an estimated " if figures["outliers_estimated"] else ""
        parts.append(f"{about}{figures['outlier_rows']:,} outliers set aside")
    return parts


def _leading(labels: list[LabelCount], most: int) -> list[LabelCount]:
    """Choose all of a column's labels; or if they are too many, those with the most picks."""
    shown = []
    for column in dict.fromkeys(entry.column for entry in labels):
        entries = [entry for entry in labels if entry.column == column]
        if len(entries) > most:
            entries = sorted(entries, key=lambda entry: (-entry.count, -entry.rows))[:most]
        shown += entries
    return shown


def quota_name(entry: LabelCount) -> str:
    if entry.column is None:
        return label_name(entry.label)
    return f"{label_name(entry.column)}: {label_name(entry.label)}"


def label_name(label: Hashable) -> str:
    parts = label if isinstance(label, tuple) else (label,)
    text = " / ".join("(null)" if part is None else str(part) for part in parts)
    # Control characters would reach the terminal.
    text = "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)
    return text if len(text) <= _LONGEST_NAME else text[: _LONGEST_NAME - 1] + "…"
