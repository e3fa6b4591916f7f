"""The selections of all groups in words."""

from fmmd_spark.pipeline.figures import FIGURES
from fmmd_spark.pipeline.task import Outcome
from fmmd_spark.results.wording import Wording, set_aside


def describe_groups(outcome: Outcome) -> Wording:
    figures = outcome.figures
    selected = f"{figures['k']:,} of {figures['input_rows']:,} rows, by {', '.join(figures['parameters']['by'])}"
    lines = [
        ("Selected", "; ".join([selected, *set_aside(figures)])),
        ("Groups", f"{figures['groups']:,}, of which {figures['optimal_groups']:,} are proven optimal"),
    ]
    if figures["mean_diversity"] is not None:
        lines.append(("Diversity", "{mean_diversity:.5g} on average, and {diversity:.5g} at least".format_map(figures)))
    lines += [
        (figure.heading, (figure.group_line or figure.line).format_map(figures))
        for name, figure in FIGURES.items()
        if figure.heading and figures.get(name) is not None
    ]
    lines.append(("Time", f"{sum(figures['seconds'].values()):.1f} s"))
    return Wording(lines, figures["warnings"])
