"""A thinning in words."""

from fmmd_spark.distance import METRICS
from fmmd_spark.pipeline.task import Outcome
from fmmd_spark.results.wording import Wording, has_quotas, label_name, label_table, set_aside, time_line

_MOST_LABELS = 30


def describe_thinning(outcome: Outcome) -> Wording:
    figures, options = outcome.figures, outcome.options
    kept = f"{figures['k']:,} of {figures['input_rows']:,} rows"
    if aside := set_aside(figures):
        kept += f" ({', '.join(aside)})"
    settings = [f"metric {options.metric}", f"scale {options.scale}"]
    if avoided := figures["parameters"]["avoid"]:
        settings.append(f"avoiding {avoided:,} rows")
    why = "each too near to a row that is kept or avoided" if options.k is None else "to make the count"
    lines = [
        ("Kept", f"{kept}; {', '.join(settings)}"),
        ("Dropped", f"{figures['thinned_rows']:,} rows, {why}"),
        ("Distance", _distance(outcome)),
        ("Missed", _missed(outcome)),
        time_line(figures["seconds"]),
    ]
    if not has_quotas(figures["labels"]):
        return Wording(lines, figures["warnings"])
    table, below = label_table(figures["labels"], _MOST_LABELS, "Kept", with_quotas=options.k is not None)
    return Wording(lines, figures["warnings"], table, below, figures["repairs"])


def _distance(outcome: Outcome) -> str:
    text = METRICS[outcome.options.metric].in_words(outcome.figures["min_distance"])
    if (label := outcome.figures["held_down_by"]) is None:
        return text
    return f"{text}, held down by the lower bound of {label.lower:,} for the label {label_name(label.label)}"


def _missed(outcome: Outcome) -> str:
    if outcome.figures["exact"]:
        return "none, as the search was exact"
    return "{guarantee}, measured by comparing {measured_on:,} of them with all".format_map(outcome.figures)
