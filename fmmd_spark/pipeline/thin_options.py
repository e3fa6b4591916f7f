"""Which options `thin` takes, and what it refuses of them. An objective does the same for the other functions."""

from collections.abc import Iterator
from typing import Any

from fmmd_spark.pipeline.options import Options, TableOptions

NOT_FOR_THIN = ("objective", "spread", "outliers", "method", "certify", "eps", "repetitions", "by", "keep")


class ThinRules:
    def __init__(self, options: Options) -> None:
        self.options = options

    def defaults(self) -> dict[str, Any]:
        return {}

    def faults(self) -> Iterator[str]:
        options, table = self.options, TableOptions.table()
        for name in NOT_FOR_THIN:
            if name in options.given() and getattr(options, name) != table[name].default:
                yield f"thin takes no {name}. Leave it out, or use select() or 'fmmd run'."
        if options.min_distance is None:
            yield "thin needs min_distance or max_similarity."
        if options.k is not None or options.quotas is not None:
            yield "With a distance, thin keeps all the rows that fit, and takes no quotas and no k."
