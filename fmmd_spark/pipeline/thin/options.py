"""Which options `thin` takes, and what it refuses of them. An objective does the same for the other functions."""

from collections.abc import Iterator
from typing import Any

from fmmd_spark.pipeline.options import Options
from fmmd_spark.problem import Quotas, overlapping

NOT_FOR_THIN = (
    "objective",
    "spread",
    "row_weight",
    "cover",
    "outliers",
    "method",
    "certify",
    "eps",
    "repetitions",
    "by",
    "keep",
)
USE_PLAIN = "Give each combination of values a quota, or use select()."


class ThinRules:
    def __init__(self, options: Options) -> None:
        self.options = options

    def defaults(self) -> dict[str, Any]:
        return {} if self.options.k is None else {"quotas": self.options.quotas or Quotas.proportional()}

    def faults(self) -> Iterator[str]:
        options = self.options
        for name in NOT_FOR_THIN:
            if name in options.given():
                yield f"thin takes no {name}. Leave it out, or use select() or 'fmmd run'."
        if options.min_distance is None and options.k is None:
            yield "thin needs min_distance, max_similarity or k."
        elif options.min_distance is not None and options.k is not None:
            yield "thin takes either a distance or k, and has both min_distance and k. Leave out one of them."
        elif options.k is None and options.quotas is not None:
            yield "With min_distance, thin keeps all the rows that fit, and takes no quotas. Give k in its place."
        elif options.k is not None and options.score is not None:
            yield "With k, thin takes no score. Give min_distance in place of k, or use select()."
        elif options.k is not None and options.quotas is not None and overlapping(options.quotas, []):
            yield f"thin takes plain labels only, and no margins in its quotas. {USE_PLAIN}"
