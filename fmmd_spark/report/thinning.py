"""A thinning in words."""

from collections.abc import Sequence

from fmmd_spark.distance import METRICS
from fmmd_spark.pipeline.thin.record import Thinning
from fmmd_spark.report.wording import Wording, label_name, label_table, set_aside, time_line

_MOST_LABELS = 30


def wording_of_thinning(thinning: Thinning, warnings: Sequence[str]) -> Wording:
    options, valid = thinning.options, thinning.input_rows - thinning.invalid_rows
    kept = f"{thinning.k:,} of {thinning.input_rows:,} rows"
    if aside := set_aside(thinning.invalid_rows, 0, estimated=False):
        kept += f" ({aside[0]})"
    settings = [f"metric {options.metric}", f"scale {options.scale}"]
    if thinning.avoided_rows:
        settings.append(f"avoiding {thinning.avoided_rows:,} rows")
    why = "each too near to a row that is kept or avoided" if options.k is None else "to make the count"
    lines = [
        ("Kept", f"{kept}; {', '.join(settings)}"),
        ("Dropped", f"{valid - thinning.k:,} rows, {why}"),
        ("Distance", _distance(thinning)),
        ("Missed", _missed(thinning)),
        time_line(thinning.seconds),
    ]
    if not getattr(options, "labels", None):
        return Wording(lines, warnings)
    table, below = label_table(thinning.labels, _MOST_LABELS, "Kept")
    if options.k is None:
        return Wording(lines, warnings, [row[:3] for row in table], below.removesuffix(", all within their quotas"))
    return Wording(lines, warnings, table, below, thinning.repairs)


def _distance(thinning: Thinning) -> str:
    text = METRICS[thinning.options.metric].in_words(thinning.min_distance)
    if (label := thinning.holding_down) is None:
        return text
    return f"{text}, held down by the lower bound of {label.lower:,} for the label {label_name(label.label)}"


def _missed(thinning: Thinning) -> str:
    if thinning.measured_on is None:
        return "none, as the search was exact"
    return f"{thinning.guarantee}, measured by comparing {thinning.measured_on:,} of them with all"
