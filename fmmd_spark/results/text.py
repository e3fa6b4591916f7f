"""The summary for a terminal or a log."""

from fmmd_spark.results.wording import Wording


def summary(wording: Wording) -> str:
    lines = [f"{name:<13} {text}" for name, text in wording.lines]
    return "\n\n".join("\n".join(block) for block in (lines, _table(wording), wording.notes) if block)


def _table(wording: Wording) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*wording.table, strict=True)]
    rows = []
    for name, *numbers in wording.table:
        rows.append("  ".join([name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:])]))
    if wording.below_table:
        rows.append(wording.below_table)
    return rows
