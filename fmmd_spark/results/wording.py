"""A result in words, which `layout.py` then lays out. `selection.py` has the words for one selection."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from fmmd_spark.distance import METRICS
from fmmd_spark.pipeline.figures import FIGURES, LabelCount, chance_in_words
from fmmd_spark.pipeline.task import Outcome

Line = tuple[str, str]  # of a summary: a heading and its text
_REPAIRS_SHOWN = 5
_LONGEST_NAME = 40

_MOST_LABELS = 30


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
    return "Time", f"{sum(seconds.values()):.1f} s"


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
    if any(entry.chance is not None for entry in shown):
        columns["Chance"] = [chance_in_words(entry.chance or 0) for entry in shown]
    if any(entry.chance_per_weight is not None for entry in shown):
        columns["Per weight"] = [f"{entry.chance_per_weight:.5g}" for entry in shown]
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
    return shorten(printable(text), _LONGEST_NAME)


def printable(text: str) -> str:
    """Escape the control characters, which would reach the terminal."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def shorten(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def describe_groups(outcome: Outcome) -> Wording:
    figures = outcome.figures
    selected = f"{figures['k']:,} of {figures['input_rows']:,} rows, by {', '.join(figures['parameters']['by'])}"
    proven = f"of which {figures['optimal_groups']:,} are proven optimal"
    proven = f"each with {figures['guarantee']}" if outcome.objective.is_random else proven
    lines = [("Selected", "; ".join([selected, *set_aside(figures)])), ("Groups", f"{figures['groups']:,}, {proven}")]
    if figures["mean_diversity"] is not None and outcome.objective.optimises not in ("coverage", None):
        lines.append(("Diversity", "{mean_diversity:.5g} on average, and {diversity:.5g} at least".format_map(figures)))
    lines += [
        (figure.heading, (figure.group_line or figure.line).format_map(figures))
        for name, figure in FIGURES.items()
        if figure.heading and figures.get(name) is not None
    ]
    lines.append(time_line(figures["seconds"]))
    return Wording(lines, figures["warnings"])


def describe_thinning(outcome: Outcome) -> Wording:
    figures, options = outcome.figures, outcome.options
    kept = f"{figures['k']:,} of {figures['input_rows']:,} rows"
    if aside := set_aside(figures):
        kept += f" ({', '.join(aside)})"
    settings = [
        f"{name} {getattr(options, name)}" for name in options.given() if name in ("objective", "row_weight", "cover")
    ]
    settings += [f"metric {options.metric}", f"scale {options.scale}"]
    if by := figures["parameters"]["by"]:
        settings.append(f"by {', '.join(by)}")
    if avoided := figures["parameters"]["avoid"]:
        settings.append(f"avoiding {avoided:,} rows" + (", each only within its group" if by else ""))
    why = "each too near to a row that is kept or avoided" if options.k is None else "so that k are left"
    if figures.get("across_labels"):
        why += f"; {figures['across_labels']:,} of them to a row of another label"
    lines = [("Kept", f"{kept}; {', '.join(settings)}"), ("Dropped", f"{figures['thinned_rows']:,} rows, {why}")]
    lines += [
        ("", f"{rows:,} of them to a row in avoid ({printable(source)})")
        for source, rows in figures.get("by_source", {}).items()
    ]
    if "min_distance" in figures:
        lines += [("Distance", _distance(outcome)), ("Missed", _missed(outcome))]
    if "coverage_within" in figures:
        coverage = METRICS[options.metric].with_unit(figures["coverage"])
        lines += [
            ("Coverage", f"{coverage} from a row to the row that stands for it, on average"),
            within_line(outcome),
        ]
    if outcome.objective.lines is not None and figures["k"]:
        lines += outcome.objective.lines(outcome)
    if figures["empty_sets"]:
        lines.append(("Empty sets", f"{figures['empty_sets']:,} rows have nothing to compare, so none is a duplicate"))
    lines.append(time_line(figures["seconds"]))
    if not has_quotas(figures["labels"]):
        return Wording(lines, figures["warnings"])
    table, below = label_table(figures["labels"], _MOST_LABELS, "Kept", with_quotas=options.k is not None)
    return Wording(lines, figures["warnings"], table, below, figures["repairs"])


def within_line(outcome: Outcome) -> Line:
    counted = "rows" if outcome.options.row_weight is None else "weight"
    half, most, every = map(METRICS[outcome.options.metric].with_unit, outcome.figures["coverage_within"].values())
    return "Within", f"{half} for half of the {counted}, {most} for 95%, and {every} for all"


def _distance(outcome: Outcome) -> str:
    text = METRICS[outcome.options.metric].in_words(outcome.figures["min_distance"])
    if (label := outcome.figures["held_down_by"]) is None:
        return text
    return f"{text}, held down by the lower bound of {label.lower:,} for the label {label_name(label.label)}"


def _missed(outcome: Outcome) -> str:
    if outcome.figures["exact"]:
        return "none, as the search was exact"
    return "{guarantee}, measured by comparing {measured_on:,} of them with all".format_map(outcome.figures)
