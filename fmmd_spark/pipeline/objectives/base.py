"""What an objective owns. A subclass must give `name`, `figures` and `search`; all else has a default."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

from fmmd_spark.methods.apply import SEARCHING
from fmmd_spark.passes import Reading
from fmmd_spark.passes.counting import Tally
from fmmd_spark.passes.sizing import Needs
from fmmd_spark.pipeline.assigner import Assigner
from fmmd_spark.pipeline.options import Options
from fmmd_spark.pipeline.record import Line, Record
from fmmd_spark.pipeline.run import Outcome, Run
from fmmd_spark.pipeline.spacing import Spacing
from fmmd_spark.problem import Limits, default_quotas
from fmmd_spark.rows import Rows


class Objective(ABC):
    name: ClassVar[str]  # as the option `objective` gives it
    needs: ClassVar[tuple[str, ...]] = ()  # the options that ask for it, where several objectives share a name
    takes: ClassVar[tuple[str, ...]] = ()  # further options, which objectives that do not list them refuse
    methods: ClassVar[tuple[str, ...]] = ("auto",)

    exactly_k: ClassVar[bool] = True  # or else k is only the most, and may be left out
    reads_again: ClassVar[bool] = False  # then the first read takes a checksum, to tell if the table has changed
    better: ClassVar[int] = 1  # or -1, if its figure is better where it is lower
    spreads_picks: ClassVar[bool] = False  # whether it favours far rows, and so should warn of junk and of equal picks

    # Its figures, in `Outcome.figures`; the first is the one that it optimises. They reach the summary, `to_dict` and
    # the runs table. For groups, each is averaged over their "picks" or their "rows".
    figures: ClassVar[Mapping[str, str]] = {}

    def __init__(self, options: Options) -> None:
        self.options = options

    @property
    def columns(self) -> Mapping[str, str]:
        """Those that it adds to the picks, in `Outcome.columns`, each with its type: "long" or "double"."""
        return {}

    # Its options.

    def defaults(self) -> dict[str, Any]:
        """The values of the options whose default depends on the objective."""
        return {"quotas": self.options.quotas or default_quotas(takes_margins=self.options.method in SEARCHING)}

    def faults(self) -> Iterator[str]:
        """What it refuses of the other options."""
        if self.options.method not in self.methods:
            instead = " or ".join(map(repr, self.methods))
            yield f"method={self.options.method!r} cannot take {self.asked_as()}. Use {instead}."

    def asked_as(self) -> str:
        return f"objective={self.name!r}"

    @classmethod
    def not_for(cls, other: "Objective", option: str) -> str:
        """The fault of giving one of its options to another objective."""
        return (
            f"objective={other.name!r} cannot take {option}, which belongs to the objective {cls.name!r}. "
            "Leave out one of them."
        )

    def check_rows(self, rows: int) -> None:  # noqa: B027
        """Refuse a table of so many rows, if it must."""

    # Its run.

    @property
    def wants_every_row(self) -> bool:
        """Whether it may pick most rows. The read then brings all if they fit, and only the first picks are ranked."""
        return False

    def needs_of_read(self, usual: Needs) -> Needs:
        """What the read must keep for it."""
        return usual

    def broken_by_keep(self, run: Run) -> str | None:
        """How the kept rows alone break what it promises, if they do. A table is refused for it, and a group noted."""
        return None

    def narrowed(self, left: Limits, counted: Tally, k: int) -> Limits:
        """The limits that the kept rows leave, with any of its own. It refuses those that cannot be met."""
        return left

    @abstractmethod
    def search(self, run: Run) -> Outcome:
        """The picks but for the kept rows, its figures, and a true bound on the diversity, which all results report."""

    def is_optimal(self, outcome: Outcome, spacing: Spacing) -> bool:
        """Whether that is proven."""
        return outcome.optimal

    def assigner(self, reading: Reading, picks: Rows) -> Assigner:
        """What gives any row its pick."""
        return Assigner(reading.space, reading.raw.values.take(picks.keys, axis=0))

    def measured(self, run: Run, outcome: Outcome, picks: Rows) -> Outcome:
        """The outcome, with whatever can be measured only once the picks are ranked. These include the kept rows."""
        return outcome

    def figure(self, run: Run, outcome: Outcome) -> float:
        """What it optimises, by which `explain` compares outcomes. It may be an estimate."""
        return outcome.figures[next(iter(self.figures))]

    def reported(self, record: Record) -> tuple[str, float]:
        """That figure's name, and the run's value of it."""
        key = next(iter(self.figures))
        return key.replace("_", " "), record.figures[key]

    @property
    def least_distance(self) -> float:
        """That it promises between two picks."""
        return 0.0

    # Its words.

    def settings(self) -> list[str]:
        """For the summary's first line."""
        return [f"objective {self.name}", *self.usual_settings()]

    def usual_settings(self) -> list[str]:
        return [f"method {self.options.method}", f"metric {self.options.metric}", f"scale {self.options.scale}"]

    def headline(self, record: Record) -> str:
        """Its main figure, in a few words."""
        name, value = self.reported(record)
        return f"{name} {value:.5g}"

    def guarantee(self, record: Record) -> str:
        """For picks that are not proven optimal."""
        return "not proven optimal"

    def lines(self, record: Record) -> list[Line]:
        """Of the summary, where there are picks."""
        name, value = self.reported(record)
        own = name.capitalize(), f"{value:.5g}, {record.guarantee}"
        return [own, ("Diversity", record.distance(record.diversity)), *comparisons(record)]

    def group_lines(self, means: Mapping[str, float]) -> list[Line]:
        """Of the summary of `select_each`, from the means of its figures."""
        return [(name.replace("_", " ").capitalize(), f"{means[name]:.5g} on average") for name in self.figures]


def comparisons(record: Record, proof: str = "a proof: no selection has a higher diversity") -> list[Line]:
    """The lines that every summary has on the distances between its picks."""
    random, farthest = record.distance(record.random_diversity), record.distance(record.farthest_first_diversity)
    compared = f"{random} for a random selection and {farthest} for farthest-first"
    if record.has_quotas:
        compared += ", within the quotas"
    return [
        ("Mean nearest", record.distance(record.mean_nearest)),
        ("Compared to", compared),
        ("Upper bound", f"{record.distance(record.upper_bound)}, {proof}"),
    ]
