"""Several outputs may share a runs table or a table of dropped rows, and use the same run ids there."""

from fmmd_spark.core.errors import FmmdError
from fmmd_spark.io.delta.destination import Destination, Run
from fmmd_spark.io.locations import Location
from fmmd_spark.spark.failures import explained


def run_in(shared: Destination, column: str, output: Destination, run_id: str) -> Run:
    """The rows that belong to this output's run. Ask before the output is written. column: which names the output."""
    name = str(output.location)
    rows = shared.rows_of(Run(run_id, column))
    with explained(f"Cannot read {shared.location}"):
        stored = [] if rows is None else [text for (text,) in rows.select(column).distinct().collect()]
        names = [text for text in stored if text == name or (text and output.place.is_same(Location.of(text)))]
        if stored and not names and (picks := output.rows_of(Run(run_id))) is not None and not picks.isEmpty():
            # The output has moved since, or the rows are from a release that did not name it.
            names = [text for text in stored if text is None or not _is_another_table(text, output)]
    return Run(run_id, column, list(dict.fromkeys([name, *names])))


def _is_another_table(name: str, output: Destination) -> bool:
    try:
        other = Destination(output.place.source, Location.of(name), output.kind)
        return other.table_id() not in (None, output.table_id())
    except FmmdError:  # this job may not be allowed to read it
        return True
