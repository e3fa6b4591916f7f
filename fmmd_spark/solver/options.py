"""The options that `select`, `solve` and the job share, validated once."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

from fmmd_spark.errors import listing, raise_all, suggestion
from fmmd_spark.solver.pool import MAX_POOL
from fmmd_spark.solver.quotas import Quotas, is_whole

MAX_K = 2_000


@dataclass(frozen=True)
class Effort:
    """Budgets count steps, not seconds, so that a run can be repeated."""

    pool: int  # candidates that the local search starts with
    work: int  # multiplications per row that the coreset may spend on them; 4,000 cost about half a read
    steps: int  # the most swaps in a search
    patience: int  # a search also ends after this many swaps per pick without a gain
    refinements: int  # further passes over the table, each followed by a search
    least_contrast: float = 0.0  # search as `fast` where distances vary by less than this share of their mean

    def pool_size(self, k: int) -> int:
        return min(MAX_POOL, max(self.pool, 6 * k))


EFFORTS = {
    "fast": Effort(pool=2_000, work=2_500, steps=15_000, patience=500, refinements=0),
    "balanced": Effort(pool=4_000, work=4_000, steps=40_000, patience=800, refinements=1, least_contrast=0.1),
    "thorough": Effort(pool=5_000, work=10_000, steps=120_000, patience=4_000, refinements=5),
}
CHOICES = {
    "metric": ("euclidean", "manhattan", "cosine", "haversine", "precomputed"),
    "scale": ("none", "standard", "minmax"),
    "method": ("auto", "breach", "breach-full", "exact", "core", "fairflow", "greedyflow"),
    "effort": tuple(EFFORTS),
    "on_invalid": ("error", "drop"),
}


@dataclass(frozen=True)
class Options:
    k: int
    quotas: Quotas
    metric: str
    scale: str
    method: str
    effort: str
    certify: float | None
    on_invalid: str
    seed: int
    eps: float
    repetitions: int

    @staticmethod
    def of(arguments: dict[str, Any]) -> "Options":
        """Take the options from among a public function's arguments."""
        given: dict[str, Any] = {name: arguments[name] for name in Options.__match_args__}
        if given["quotas"] is None:
            given["quotas"] = Quotas.proportional()
        raise_all(option_faults(given))
        for name in ("k", "seed", "repetitions"):
            given[name] = int(given[name])  # NumPy's integers overflow
        return Options(**given)


def option_faults(given: dict[str, Any]) -> list[str]:
    """What is wrong with those options that are present."""
    faults = [
        f"{name} must be one of {listing(choices)}, not {given[name]!r}.{suggestion(given[name], choices)}"
        for name, choices in CHOICES.items()
        if name in given and given[name] not in choices
    ]
    for name, least in (("k", 1), ("seed", 0), ("repetitions", 1)):
        if name in given and not (is_whole(given[name]) and given[name] >= least):
            faults.append(f"{name} must be a whole number of at least {least}, not {given[name]!r}.")
    if is_whole(given.get("k")) and given["k"] > MAX_K:
        faults.append(f"k={given['k']:,} is above the limit of {MAX_K:,}. Lower k, or select from parts of the table.")
    if "eps" in given and not (_is_number(given["eps"]) and 0.001 <= given["eps"] < 1):
        faults.append(f"eps must be at least 0.001 and below 1, not {given['eps']!r}.")
    if given.get("certify") is not None and not (_is_number(given["certify"]) and given["certify"] >= 0):
        faults.append(f"certify must be a number of seconds, such as 120, not {given['certify']!r}.")
    if "quotas" in given and not isinstance(given["quotas"], Quotas):
        faults.append(
            f"quotas must be Quotas.proportional(), .equal(), .each() or .explicit(), not {given['quotas']!r}."
        )
    if given.get("metric") in ("haversine", "precomputed") and given.get("scale") in ("standard", "minmax"):
        faults.append(f"scale={given['scale']!r} would distort metric={given['metric']!r}. Use scale='none'.")
    return faults


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
