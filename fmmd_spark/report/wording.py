"""A result in words, which its text and its HTML then lay out."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

from fmmd_spark.pipeline.record import LabelCount, Line, Record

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


def wording_of(record: Record, warnings: Sequence[str], most_labels: int) -> Wording:
    lines = [("Selected", _selected(record))]
    if record.k:
        lines += record.objective.lines(record)
    lines.append(time_line(record.seconds))
    if not record.has_quotas:
        return Wording(lines, warnings, repairs=record.repairs)
    return Wording(lines, warnings, *label_table(record.labels, most_labels, "Picked"), record.repairs)


def time_line(seconds: dict[str, float]) -> Line:
    stages = ", ".join(f"{stage} {own:.1f}" for stage, own in seconds.items())
    return "Time", f"{sum(seconds.values()):.1f} s ({stages})"


def label_table(labels: list[LabelCount], most: int, picked: str) -> tuple[list[Sequence[str]], str]:
    """With its headings, and a sentence on the labels that it leaves out."""
    shown = _leading(labels, most)
    rows = [(quota_name(own), f"{own.rows:,}", f"{own.count:,}", f"{own.lower}-{own.upper}") for own in shown]
    table = [["Label", "Rows", picked, "Quota"], *map(list, rows)]
    if any(own.coverage is not None for own in shown):
        for row, cell in zip(table, ["Coverage", *(f"{own.coverage:.5g}" for own in shown)], strict=True):
            row.append(cell)
    return list(table), _rest(labels, shown)


def set_aside(dropped_rows: int, outlier_rows: int, estimated: bool) -> list[str]:
    """estimated: whether the number of outliers is."""
    parts = []
    if dropped_rows:
        parts.append(f"{dropped_rows:,} invalid rows dropped")
    if outlier_rows:
        parts.append(f"{'an estimated ' if estimated else ''}{outlier_rows:,} outliers set aside")
    return parts


def _selected(record: Record) -> str:
    text, settings = f"{record.k:,} of {record.input_rows:,} rows", record.objective.settings()
    if aside := set_aside(record.dropped_rows, record.outlier_rows, record.outliers_estimated):
        text += f" ({', '.join(aside)})"
    if record.avoided_rows:
        settings.append(f"avoiding {record.avoided_rows:,} rows")
    if record.excluded_rows:
        settings.append(f"excluding {record.excluded_rows:,} rows")
    return f"{text}; {', '.join(settings)}"


def _leading(labels: list[LabelCount], most: int) -> list[LabelCount]:
    """All of a column's labels; or if they are too many, those with the most picks."""
    shown = []
    for column in dict.fromkeys(entry.column for entry in labels):
        own = [entry for entry in labels if entry.column == column]
        if len(own) > most:
            own = sorted(own, key=lambda entry: (-entry.count, -entry.rows))[:most]
        shown += own
    return shown


def _rest(labels: list[LabelCount], shown: list[LabelCount]) -> str:
    if len(shown) == len(labels):
        return ""
    picks = sum(entry.count for entry in labels) - sum(entry.count for entry in shown)
    return f"and {len(labels) - len(shown):,} more labels with {picks:,} picks, all within their quotas"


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
