"""The facts of one thinning."""

from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fmmd_spark.distance import METRICS
from fmmd_spark.passes.counting import Tally
from fmmd_spark.pipeline.describe import counted_as
from fmmd_spark.pipeline.options import Options
from fmmd_spark.pipeline.record import LabelCount
from fmmd_spark.problem import Limits
from fmmd_spark.stages import Stages
from fmmd_spark.thinning.pieces import Pieces
from fmmd_spark.thinning.search import Listed
from fmmd_spark.thinning.table import Blocks, Thinned


@dataclass(frozen=True)
class Thinning:
    """The facts of one run. The defaults are those of one that keeps no row. Distances are in the user's unit."""

    options: Options
    seconds: dict[str, float]
    min_distance: float
    fates: Pieces | None = None
    k: int = 0
    input_rows: int = 0
    invalid_rows: int = 0
    avoided_rows: int = 0
    labels: list[LabelCount] = field(default_factory=list)
    counts: Counter[Hashable] = field(default_factory=Counter)
    holding_down: LabelCount | None = None  # with k, the label whose lower bound a larger distance would break
    repairs: list[str] = field(default_factory=list)
    missed: float = 0.0
    measured_on: int | None = None  # kept rows; None if the search was exact
    diversity: Callable[[], float] | None = None  # where it was exact. It may take another search
    pairs: int = 0  # that were found within the distance, but for those of copies and of clumps
    listed: Listed = field(default_factory=Listed)
    cautions: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    @property
    def guarantee(self) -> str:
        if not self.k:
            return "no row fits"
        if self.measured_on is None:
            return "no close pair was missed"
        return f"an estimated {self.missed:.1%} of the kept rows have another that is too near"

    def to_dict(self) -> dict[str, Any]:
        listed, similarity = self.listed, METRICS[self.options.metric].similarity
        return {
            "k": self.k,
            "min_distance": self.min_distance,
            "max_similarity": similarity.of(self.min_distance) if similarity and self.min_distance < np.inf else None,
            "missed": self.missed,
            "exact": self.measured_on is None,
            "guarantee": self.guarantee,
            "input_rows": self.input_rows,
            "dropped_rows": self.invalid_rows,
            "thinned_rows": self.input_rows - self.invalid_rows - self.k,
            "labels": [label.to_dict() for label in self.labels],
            "held_down_by": None if self.holding_down is None else self.holding_down.to_dict(),
            "repairs": self.repairs,
            "pairs": self.pairs,
            "tasks": {"count": listed.tasks, "most_rows": listed.largest, "rows": listed.visits},
            "parameters": {"avoid": self.avoided_rows or None} | self.options.parameters(),
            "seconds": self.seconds,
        }


def record_of(
    options: Options, stages: Stages, blocks: Blocks, counted: Tally, thinned: Thinned, limits: Limits | None
) -> Thinning:
    rows, counts = Counter[Hashable](), Counter[Hashable]()
    for label, size, kept in zip(counted.labels, counted.sizes.tolist(), thinned.kept.tolist(), strict=True):
        for name in counted_as(label):
            rows[name], counts[name] = rows[name] + size, counts[name] + kept
    lower = [0] * len(rows) if limits is None else limits.lower.tolist()
    upper = list(rows.values()) if limits is None else limits.upper.tolist()
    labels = [LabelCount(name, rows[name], counts[name], *own) for name, *own in zip(rows, lower, upper, strict=True)]
    return Thinning(
        options,
        stages.seconds,
        float(options.min_distance or blocks.space.in_user_unit(np.array(thinned.distance))),
        thinned.fates,
        k=int(thinned.kept.sum()),
        input_rows=counted.rows,
        invalid_rows=counted.rows - int(counted.sizes.sum()),
        avoided_rows=blocks.avoided,
        labels=labels,
        counts=+counts,
        holding_down=None if thinned.holding_down is None else labels[thinned.holding_down],
        repairs=[] if limits is None else list(limits.repairs),
        pairs=thinned.pairs,
        listed=thinned.found.listed,
    )
