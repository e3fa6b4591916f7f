"""What every result offers, and what one selection adds to that."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any

from fmmd_spark.errors import warn
from fmmd_spark.pipeline.describe import Described
from fmmd_spark.pipeline.objectives import FIGURES
from fmmd_spark.pipeline.objectives.coverage import WEIGHT
from fmmd_spark.pipeline.plain import jsonable
from fmmd_spark.report import html, text
from fmmd_spark.report.explanation import Explanation, explanation, pair_in_words
from fmmd_spark.report.wording import Wording, wording_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(ABC):
    def __init__(self) -> None:
        self._warnings: list[str] = []

    def _warn(self, cautions: Iterable[str]) -> None:
        for caution in cautions:
            warn(caution)
            self._warnings.append(caution)

    @abstractmethod
    def _facts(self) -> dict[str, Any]:
        """For `to_dict` and the runs table. It may leave out the figures of other objectives."""

    @abstractmethod
    def _wording(self) -> Wording:
        """For the summary."""

    def summary(self) -> str:
        """For a person: what was reached and what is proven, any warnings, and the time that it took."""
        return text.summary(self._wording())

    def to_dict(self) -> dict[str, Any]:
        """Everything in the summary, in plain JSON types. An infinite distance is None."""
        facts = self._facts()
        return jsonable(facts | {name: facts.get(name) for name in FIGURES})


class Selection(Result):
    """k rows within the quotas, with a proof of how near to optimal they are."""

    def __init__(self, described: Described, **identity: Any) -> None:
        Result.__init__(self)
        record, self._explainer = described.record, described.explainer
        self._explanation: Explanation | None = None
        self._record, self._identity = record, identity  # which rows were picked, for `to_dict`
        self._warn(record.cautions)
        self._warnings += record.remarks

    @property
    def diversity(self) -> float:
        """The smallest distance between two picks, in float64. Infinite for k=1."""
        return self._record.diversity

    @property
    def upper_bound(self) -> float:
        """No valid selection of the input has a larger diversity. Equals `diversity` when that is optimal."""
        return self._record.upper_bound

    @property
    def mean_nearest(self) -> float:
        """The mean over the picks of the distance to the nearest other. The diversity is the least of those."""
        return self._record.mean_nearest

    @property
    def coverage(self) -> float:
        """The mean distance from a row to its nearest pick. It is an estimate where the summary says so."""
        return self._record.coverage.mean

    @property
    def weights(self) -> list[float] | None:
        """Under objective="coverage", the rows that have each pick as their nearest, or their weight; by rank."""
        weights = self._record.columns.get(WEIGHT)
        return None if weights is None else list(weights)

    @property
    def mean_score(self) -> float | None:
        """Of the picks; None if there was no score."""
        return self._record.figures.get("mean_score")

    @property
    def score_bound(self) -> float | None:
        """No valid selection of as many rows, with this least distance, has a higher mean score."""
        return self._record.figures.get("score_bound")

    @property
    def counts(self) -> Counter[Hashable]:
        """Picks by label, or by tag. A label that has none reads as 0."""
        return Counter(self._record.counts)

    def _facts(self) -> dict[str, Any]:
        record = self._record
        return {
            "k": record.k,
            "diversity": record.diversity,
            "upper_bound": record.upper_bound,
            "optimal": record.optimal,
            "guarantee": record.guarantee,
            "input_rows": record.input_rows,
            "dropped_rows": record.dropped_rows,
            "outlier_rows": record.outlier_rows,
            "excluded_rows": record.excluded_rows,
            "mean_nearest": record.mean_nearest,
            "random_diversity": record.random_diversity,
            "farthest_first_diversity": record.farthest_first_diversity,
            "coverage": record.coverage.mean,
            "random_coverage": record.random_coverage,
            "coverage_rows": record.coverage.rows,
            "weights": self.weights,
            **record.figures,
            **self._identity,
            "labels": [label.to_dict() for label in record.labels],
            "parameters": record.parameters,
            "repairs": record.repairs,
            "warnings": self._warnings,
            "seconds": record.seconds,
        }

    def _wording(self, most_labels: int = 30) -> Wording:
        return wording_of(self._record, self._warnings, most_labels)

    def explain(self) -> Explanation:
        """Which two picks are closest, and what the quotas cost, in all and by label. It prints as a few sentences.

        It searches again among the rows that the run still holds, and does not read the input.
        """
        record = self._record
        if self._explainer is None:
            return Explanation(None, math.inf, {}, ["Nothing was picked."])
        if self._explanation is None:
            costs = self._explainer.costs(record.objective.reported(record)[1])
            self._explanation = explanation(record, costs, *self._closest())
        return self._explanation

    def _closest(self) -> tuple[tuple[Any, Any] | None, str]:
        """By their ids, positions or nodes, or else by their ranks; and the same in words."""
        if self._record.closest is None:
            return None, ""
        noun, names = next(iter(self._identity.items()), ("ranks", range(1, self._record.k + 1)))
        first, second, _ = self._record.closest
        pair = names[first], names[second]
        return pair, pair_in_words("rows" if noun == "indices" else noun, pair)

    def plot(self) -> "Figure":
        """The picks over a sample of the input, and each label against its quota. Needs the extra `plot`."""
        from fmmd_spark.report import plots

        return plots.figure(self._record, self._closest()[1])

    def to_html(self, explain: bool = False) -> str:
        """The summary and the plots as one self-contained page, with `explain()` if asked. Needs the extra `plot`."""
        from fmmd_spark.report import plots

        sentences = str(self.explain()).splitlines() if explain else []
        return html.page(self._record, self._wording(most_labels=250), plots.png(self.plot()), sentences)

    def _repr_html_(self) -> str:
        return html.fragment(self._wording())

    def __repr__(self) -> str:
        record = self._record
        if not record.k:
            return f"<Selection of 0 rows: {record.guarantee}>"
        return f"<Selection of {record.k} rows: {record.objective.headline(record)}, {record.guarantee}>"
