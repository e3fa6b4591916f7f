"""From a rule to limits, for one column of labels."""

import heapq
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy import sparse

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.errors import listing, raise_all, suggestion
from fmmd_spark.problem.labels import canonical, parts_of
from fmmd_spark.problem.problem import Limits, Repair
from fmmd_spark.problem.quotas import Quotas

IN_KEEP = "that many are in keep"
_REPAIRS_NAMED = 3


def is_derived(quotas: Quotas) -> bool:
    """Whether the rule shares out k, where others are taken as written."""
    return quotas._kind in ("proportional", "equal") or (quotas._kind == "margins" and not quotas._rules)


def shares_out_k(quotas: Quotas) -> bool:
    """Whether the rule, or that of a column that its margins name, needs k to give its bounds."""
    rules = [rule for _, rule in quotas._rules] or [quotas]
    return any(rule._kind not in ("each", "explicit") for rule in rules)


def names_labels(quotas: Quotas) -> bool:
    return any(rule._named for rule in [quotas, *dict(quotas._rules).values()])


def has_upper_bounds(quotas: Quotas) -> bool:
    """Whether the rule could settle k. Only the labels can tell whether it leaves one of them free."""
    if quotas._kind == "margins":
        return any(has_upper_bounds(rule) for _, rule in quotas._rules)
    return bool(quotas._place) or any(
        upper is not None for _, upper in [quotas._default, *dict(quotas._named).values()]
    )


@dataclass(frozen=True)
class Shares:
    """Each label's part of the table, where rows have weights or some cannot be picked."""

    parts: Array  # fractions, so that no bound is a rounding off
    rows: Array  # that are valid. A label may have some that weigh nothing

    @staticmethod
    def of(weights: Array, rows: Array) -> "Shares":
        exact = [Fraction(weight) for weight in weights.tolist()]
        return Shares(np.array(exact, object) / sum(exact), rows)

    def of_values(self, members: sparse.csr_matrix) -> "Shares":
        """members: which labels have each value of a column."""
        parts = [self.parts[value.indices].sum() for value in members.T.tocsr()]
        return Shares(np.array(parts, object), members.T @ self.rows)


def asked(
    quotas: Quotas,
    k: int,
    labels: Sequence[Hashable],
    sizes: Array,
    total: int,
    strict: bool = True,
    shares: Shares | None = None,
) -> Limits:
    """What the rule asks for, whether or not it can be met. With tags, `sizes` add up to more than `total`."""
    present = (sizes if shares is None else shares.rows) > 0
    if quotas._kind in ("each", "explicit"):
        return _as_written(quotas, k, labels, present, strict)
    if quotas._kind == "equal":
        picks = k * int(sizes.sum())
        among = total * max(1, int(present.sum()))
        lower = np.full(len(sizes), picks // among)
        upper = np.full(len(sizes), -(-picks // among))
    else:
        slack = Fraction(str(quotas._slack))  # as floats, 0.8 * 15 / 3 rounds down to 3
        parts, whole = (sizes.astype(object), total) if shares is None else (shares.parts, 1)
        lower = (k * parts * (slack.denominator - slack.numerator) // (whole * slack.denominator)).astype(np.int64)
        upper = -(-k * parts * (slack.denominator + slack.numerator) // (whole * slack.denominator)).astype(np.int64)
        if quotas._kind == "proportional":
            lower = np.maximum(lower, parts > 0)
            upper = np.maximum(upper, 1)
    return Limits.by_label(lower * present, upper * present, labels)


def for_column(
    quotas: Quotas, k: int, labels: Sequence[Hashable], sizes: Array, kept: Array, shares: Shares | None = None
) -> Limits:
    """Limits that can be met by labels of these sizes, of which `kept` rows each are already chosen."""
    limits = asked(quotas, k, labels, sizes, int(sizes.sum()), shares=shares)
    if quotas._kind in ("proportional", "equal"):
        return repair_bounds(limits.lower, limits.upper, k, labels, sizes, kept)
    _check(limits, k, labels, sizes, kept)
    return limits


def repairs_of(name: str, labels: Sequence[Hashable], old: Array, new: Array, why: str) -> list[Repair]:
    """Give a line for each changed bound, or one for them all if there are many. name: "lower" or "upper"."""
    changed = np.flatnonzero(old != new).tolist()
    falls_short = name == "lower" or why == IN_KEEP
    if len(changed) <= _REPAIRS_NAMED:
        return [Repair(f"{labels[i]!r}: {name} bound {old[i]} -> {new[i]}, as {why}", falls_short) for i in changed]
    largest = sorted(changed, key=lambda i: -abs(old[i] - new[i]))[:_REPAIRS_NAMED]
    examples = ", ".join(f"{labels[i]!r} {old[i]} -> {new[i]}" for i in largest)
    return [Repair(f"{len(changed):,} labels: {name} bound changed, as {why}; most for {examples}", falls_short)]


def _as_written(quotas: Quotas, k: int, labels: Sequence[Hashable], present: Array, strict: bool) -> Limits:
    # A label whose rows were all dropped is no longer in the input, so the default does not reach it.
    pairs = [quotas._default if is_present else (0, 0) for is_present in present]
    numbers = {label: number for number, label in enumerate(labels)}
    # A job file cannot tell the CSV label "0" from 0, or spell a decimal.
    spellings = {_spelling(label): number for number, label in enumerate(labels)} if quotas._named else {}
    errors, seen, absent = [], set(), []
    for label, pair in quotas._named:
        number = numbers.get(label, spellings.get(_spelling(label)))
        if number is None:
            absent.append((label, pair))
        elif number in seen:
            errors.append(f"The quotas name the label {labels[number]!r} twice. Remove one.")
        else:
            seen.add(number)
            pairs[number] = pair
    # A typing mistake would leave the label that was meant without a name.
    all_are_named = seen >= set(np.flatnonzero(present).tolist())
    errors += [
        f"The quotas name the label {label!r}, which no row has.{suggestion(label, labels)} "
        f"The {len(labels):,} labels are {listing(labels)}."
        for label, (least, _) in absent
        if least or not all_are_named
    ]
    raise_all(errors * strict)
    repairs = [
        Repair(f"{label!r}: lower bound {least} -> 0, as no row has the label", True)
        for label, (least, _) in absent
        if least
    ]
    if absent and strict:
        repairs.append(Repair(f"{listing(label for label, _ in absent)}: no picks, as no row has the label"))
    lower = np.array([least for least, _ in pairs], np.int64)
    upper = np.array([max(k, least) if most is None else most for least, most in pairs], np.int64)
    return Limits.by_label(lower, upper, labels, repairs)


def _spelling(label: Hashable) -> tuple[str | None, ...]:
    return tuple(None if part is None else str(part) for part in parts_of(canonical(label)))


def _check(limits: Limits, k: int, labels: Sequence[Hashable], sizes: Array, kept: Array) -> None:
    lower, upper = limits.lower, limits.upper
    errors = [
        f"Label {labels[i]!r} has {sizes[i]:,} rows, fewer than its lower bound of {lower[i]}. Lower that bound."
        for i in np.flatnonzero(lower > sizes)[:5]
    ] + [
        f"keep holds {kept[i]} rows of label {labels[i]!r}, above its upper bound of {upper[i]}. "
        "Raise that bound or keep fewer."
        for i in np.flatnonzero(kept > upper)[:5]
    ]
    least = np.maximum(lower, kept).sum()
    most = np.minimum(upper, sizes).sum()
    if least > k:
        counting = ", with the rows in keep," if least > lower.sum() else ""
        errors.append(
            f"The lower bounds of the {len(labels):,} labels{counting} add up to {least:,}, more than k={k}. "
            "Raise k or lower them."
        )
    if most < k:
        counting = ", each capped at its label's size," if most < upper.sum() else ""
        errors.append(
            f"The upper bounds of the {len(labels):,} labels{counting} add up to {most:,}, less than k={k}. "
            "Lower k or raise them."
        )
    raise_all(errors)


def repair_bounds(lower: Array, upper: Array, k: int, labels: Sequence[Hashable], sizes: Array, kept: Array) -> Limits:
    repairs: list[Repair] = []

    def change(bounds: Array, new: Array, why: str) -> Array:
        repairs.extend(repairs_of("lower" if bounds is lower else "upper", labels, bounds, new, why))
        return new

    lower = change(lower, np.minimum(lower, sizes), "the label has no more rows")
    upper = change(upper, np.minimum(upper, sizes), "the label has no more rows")
    upper = change(upper, np.maximum(upper, kept), IN_KEEP)

    cut = lower.copy()
    largest = [(-lower[i], sizes[i], i) for i in np.flatnonzero(lower > kept)]
    heapq.heapify(largest)
    for _ in range(np.maximum(lower, kept).sum() - k):
        _, size, i = heapq.heappop(largest)
        cut[i] -= 1
        if cut[i] > kept[i]:
            heapq.heappush(largest, (-cut[i], size, i))
    lower = change(lower, cut, f"the lower bounds added up to more than k={k}")

    raised = upper.copy()
    while raised.sum() < k:
        raised = np.maximum(raised, np.minimum(sizes, raised[raised < sizes].min() + 1))
    upper = change(upper, raised, f"the upper bounds added up to less than k={k}")
    return Limits.by_label(lower, upper, labels, [] if list(labels) == [None] else repairs)
