"""Which options `thin` takes, and what it refuses of them. An objective does the same for the other functions."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from fmmd_spark.pipeline.options import Option, Options
from fmmd_spark.problem import default_quotas, overlapping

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
_HELP = {
    "min_distance": "no two kept rows are nearer than this, and every dropped row is nearer than this to a kept one",
    "max_similarity": "under cosine and jaccard, min_distance as the most that two kept rows may be alike",
    "k": "in place of a distance, how many rows to keep, or a share such as 0.5; they are as far apart as can be found",
    "score": "a column of numbers or dates; a row is dropped only for one whose score is at least its own",
    "id_col": "the column of ids, by which each dropped row names the row that it was dropped for",
    "effort": "with many features the search may miss a few pairs, more with fast and none with thorough",
}


def for_thin(table: Mapping[str, Option]) -> dict[str, Option]:
    """A table of options, with the help that is true of `thin`."""
    return {name: replace(option, help=_HELP.get(name, option.help)) for name, option in table.items()}


class ThinRules:
    def __init__(self, options: Options) -> None:
        self.options = options

    def defaults(self) -> dict[str, Any]:
        return {} if self.options.k is None else {"quotas": self.options.quotas or default_quotas(takes_margins=False)}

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
