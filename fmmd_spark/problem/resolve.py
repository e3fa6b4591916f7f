"""From a rule to the limits of the whole problem: by label, or by each value of each column."""

import contextlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.errors import InputError, listing, prefix_errors, suggestion
from fmmd_spark.problem.column import IN_KEEP, Shares, asked, for_column, is_derived, repair_bounds, repairs_of
from fmmd_spark.problem.counts import clash, counts_within, fullest, widened
from fmmd_spark.problem.labels import by_value, has_tags, parts_of
from fmmd_spark.problem.problem import Limits, Repair
from fmmd_spark.problem.quotas import DEFAULT_SLACK, Quotas

_TOLERATED = 0.02  # of k, outside the margins

_CLASH_NAMED = 12
_ENDLESS = 2**62


# How far quotas on combinations of labels take one column from its shares: by their repairs, or by a pick for each.


@dataclass(frozen=True)
class Skew:
    column: int
    value: Hashable
    picks: int
    share: float  # of the table


def worst_skew(
    rule: Quotas, limits: Limits, k: int, labels: Sequence[Hashable], shares: Shares | None, sizes: Array
) -> Skew | None:
    """The value that these plain limits can leave furthest from its share, if any is far."""
    widths = {len(parts_of(label)) for label in labels}
    if len(widths) != 1 or max(widths) <= 1:
        return None
    shares = shares or Shares.of(sizes, sizes)
    worst = None
    tolerated = _TOLERATED * k
    for column in range(max(widths)):
        values, members = by_value([parts_of(label)[column] for label in labels])
        of_values = shares.of_values(members)
        fair = asked(
            Quotas.margins(slack=max(rule._slack, DEFAULT_SLACK)), k, values, of_values.rows, 1, True, of_values
        )
        lower = members.T @ limits.lower
        upper = members.T @ limits.upper
        if limits.repairs:
            picks = _furthest(
                fair, np.maximum(lower, k - upper.sum() + upper), np.minimum(upper, k - lower.sum() + lower)
            )
        else:  # only as far as the lower bounds force it
            picks = np.maximum(lower, fair.lower)
        off = np.maximum(fair.lower - picks, picks - fair.upper)
        if off[value := int(off.argmax())] > tolerated:
            worst = Skew(column, values[value], int(picks[value]), float(of_values.parts[value]))
            tolerated = off[value]
    return worst


def _furthest(fair: Limits, fewest: Array, most: Array) -> Array:
    return np.where(fair.lower - fewest > most - fair.upper, fewest, most)


def overlapping(quotas: Quotas, labels: Sequence[Hashable]) -> bool:
    return quotas._kind == "margins" or has_tags(labels)


def resolve(
    quotas: Quotas,
    k: int,
    labels: Sequence[Hashable],
    names: Sequence[Any],
    sizes: Array,
    kept: Array,
    exactly: bool = True,
    shares: Shares | None = None,
) -> Limits:
    """Limits that labels of these sizes can meet with k picks, or unless `exactly` with at most k.

    names: of the label columns, if they have any. kept: each label's rows that are already chosen.
    sizes: of the rows that can be picked. shares: the labels', if they do not go by those.
    """
    total = int(sizes.sum())
    if k > total and exactly:
        cause = "The input has no usable rows" if total == 0 else f"The input has only {total:,} usable rows"
        raise InputError(f"{cause}, and k={k}. Lower k, or check the input and its filter.")
    if overlapping(quotas, labels):
        limits = _by_column(quotas, k, labels, names, sizes, kept, exactly, shares=shares)
    elif exactly:
        limits = for_column(quotas, k, labels, sizes, kept, shares)
        if quotas._if_skewed and worst_skew(quotas, limits, k, labels, shares, sizes):
            return _keeping_shares(quotas, k, labels, names, sizes, kept, shares)
        return limits
    else:
        limits = asked(quotas, k, labels, sizes, total)
    goal = k if exactly else None
    most = np.minimum(sizes, k)
    counts = counts_within(limits, goal, kept, most)
    if counts is not None and counts.sum() <= k:
        return limits
    if counts is not None:
        raise InputError(f"The lower bounds need {counts.sum():,} picks, more than k={k}. Raise k or lower them.")
    if quotas._kind != "margins" and is_derived(quotas):
        return _loosen(limits, k, kept, most, "the tags' shares could not all be met")
    culprits = clash(limits, goal, kept, most)
    named = ", ".join(_quoted(limits, quota) for quota in culprits[:_CLASH_NAMED])
    if len(culprits) > _CLASH_NAMED:
        named += f" and {len(culprits) - _CLASH_NAMED:,} more"
    with_kept = ", with those in keep," if kept.any() else ""
    raise InputError(
        f"No {k if exactly else 'set of'} rows of the input{with_kept} meet these quotas together: {named}. "
        "Loosen one of them, or change k."
    )


def _keeping_shares(
    default: Quotas,
    k: int,
    labels: Sequence[Hashable],
    names: Sequence[Any],
    sizes: Array,
    kept: Array,
    shares: Shares | None,
) -> Limits:
    """Margins in place of the default's quotas on combinations."""
    margins = _by_column(Quotas.margins(), k, labels, names, sizes, kept, exactly=True, shares=shares)
    most = np.minimum(sizes, k)
    if default._if_skewed == "counts":  # each near its share, as no search will move them
        most = np.maximum(kept, -(-k * sizes // sizes.sum()))
    if counts_within(margins, k, kept, most) is None:
        margins = _loosen(margins, k, kept, most, "the columns' shares could not all be met")
    said = f"{len(labels):,} combinations of labels: {{}} for each, so that every column keeps its shares"
    if default._if_skewed == "margins":
        return replace(margins, repairs=[Repair(said.format("no quota")), *margins.repairs], rule=Quotas.margins())
    counts = counts_within(margins, k, kept, most)
    assert counts is not None
    return Limits.by_label(counts, counts, labels, [Repair(said.format("a count")), *margins.repairs])


def _loosen(limits: Limits, k: int, least: Array, most: Array, why: str) -> Limits:
    wider = widened(limits, k, least, most)
    values = [value for _, value in limits.names]
    repairs = repairs_of("lower", values, limits.lower, wider.lower, why)
    return replace(wider, repairs=repairs + repairs_of("upper", values, limits.upper, wider.upper, why))


def attainable(
    quotas: Quotas,
    k: int,
    labels: Sequence[Hashable],
    names: Sequence[Any],
    sizes: Array,
    kept: Array,
    shares: Shares | None = None,
) -> tuple[int, Limits]:
    """Resolve the quotas without refusing: lower k to what the upper bounds allow, and then the lower bounds."""
    total = int(sizes.sum())
    k = max(min(k, total), int(kept.sum()))
    if is_derived(quotas):
        with contextlib.suppress(InputError):
            return k, resolve(quotas, k, labels, names, sizes, kept, shares=shares)
    if not overlapping(quotas, labels):
        wanted = asked(quotas, k, labels, sizes, total, strict=False, shares=shares)
        k = min(k, int(np.clip(wanted.upper, kept, sizes).sum()))
        limits = repair_bounds(wanted.lower, wanted.upper, k, labels, sizes, kept)
        return k, replace(limits, repairs=[*wanted.repairs, *limits.repairs])
    wanted = _by_column(quotas, k, labels, names, sizes, kept, exactly=True, strict=False, shares=shares)
    upper = np.maximum(wanted.upper, wanted.totals(kept))
    values = [value for _, value in wanted.names]
    counts = fullest(replace(wanted, upper=upper), k, kept, sizes)
    lower = np.minimum(wanted.lower, wanted.totals(counts))
    repairs = repairs_of("lower", values, wanted.lower, lower, "the quotas could not all be met")
    repairs += repairs_of("upper", values, wanted.upper, upper, IN_KEEP)
    return int(counts.sum()), replace(wanted, lower=lower, upper=upper, repairs=[*wanted.repairs, *repairs])


def most_allowed(quotas: Quotas, labels: Sequence[Hashable], names: Sequence[Any], sizes: Array, kept: Array) -> int:
    """The k of a run that was given none: as many rows as the quotas allow, with the kept ones among them."""
    total = int(sizes.sum())
    if overlapping(quotas, labels):
        if quotas._kind == "margins":  # a share of k cannot settle k
            rules = enumerate(rules_by_column(quotas, _column_names(labels, names)))
            quotas = Quotas.margins({i: Quotas.each(0, None) if is_derived(rule) else rule for i, rule in rules})
        limits = _by_column(quotas, _ENDLESS, labels, [], sizes, 0 * sizes, exactly=True, strict=False)
    else:
        limits = asked(quotas, _ENDLESS, labels, sizes, total, strict=False)
    if free := np.flatnonzero((limits.members @ (limits.upper < _ENDLESS) == 0) & (sizes > 0)).tolist():
        raise InputError(
            f"Without k, every label needs an upper bound, and there is none for {listing([labels[i] for i in free])}. "
            "Give k, or the bounds."
        )
    # Quotas that cannot be met still give a k, with which `resolve` then says what is wrong.
    limits = replace(limits, upper=np.clip(limits.upper, limits.totals(kept), limits.totals(sizes)))
    if limits.plain:
        return int(limits.upper.sum())
    counts = None
    if np.all(limits.lower <= limits.upper):
        counts = counts_within(limits, None, kept, sizes, costs=-np.ones(len(sizes)))
    if counts is None:
        counts = fullest(replace(limits, lower=0 * limits.lower), total, kept, sizes)
    return int(counts.sum())


def check_names(quotas: Quotas, labels: Sequence[Hashable], names: Sequence[Any]) -> list[Repair]:
    """Refuse quotas that name a label, a value or a tag that is not among these; or if that is harmless, say so."""
    if not overlapping(quotas, labels):
        return list(asked(quotas, 1, labels, np.ones(len(labels), np.int64), len(labels)).repairs)
    names = _column_names(labels, names)
    repairs = list[Repair]()
    for position, (name, rule) in enumerate(zip(names, rules_by_column(quotas, names), strict=True)):
        values, _ = by_value([parts_of(label)[position] for label in labels])
        with prefix_errors(f"In the column {name!r}"):
            repairs += asked(rule, 1, values, np.ones(len(values), np.int64), len(labels)).repairs
    return repairs


def _quoted(limits: Limits, quota: int) -> str:
    column, value = limits.names[quota]
    name = repr(value) if column is None else f"{column} = {value!r}"
    return f"{name} ({limits.lower[quota]} to {limits.upper[quota]})"


def _by_column(
    quotas: Quotas,
    k: int,
    labels: Sequence[Hashable],
    names: Sequence[Any],
    sizes: Array,
    kept: Array,
    exactly: bool,
    strict: bool = True,
    shares: Shares | None = None,
) -> Limits:
    """Resolve each column's limits, and put them side by side."""
    names = _column_names(labels, names)
    columns = []
    for position, (name, rule) in enumerate(zip(names, rules_by_column(quotas, names), strict=True)):
        parts = [parts_of(label)[position] for label in labels]
        values, members = by_value(parts)
        of_values = None if shares is None else shares.of_values(members)
        with prefix_errors(f"In the column {name!r}"):
            if rule._kind == "margins" and not exactly:
                raise InputError("min_distance leaves k open, so there are no shares. Give it each or explicit quotas.")
            if has_tags(parts) or rule._kind == "margins" or not (exactly and strict):
                column_limits = asked(rule, k, values, members.T @ sizes, int(sizes.sum()), strict, of_values)
            else:
                column_limits = for_column(rule, k, values, members.T @ sizes, members.T @ kept, of_values)
        shown = name if quotas._kind == "margins" or len(names) > 1 else None
        columns.append(replace(column_limits, members=members, names=[(shown, value) for value in values]))
    return Limits(
        sparse.hstack([column_limits.members for column_limits in columns], "csr"),
        np.concatenate([column_limits.lower for column_limits in columns]),
        np.concatenate([column_limits.upper for column_limits in columns]),
        [name for column_limits in columns for name in column_limits.names],
        [repair for column_limits in columns for repair in column_limits.repairs],
    )


def _column_names(labels: Sequence[Hashable], names: Sequence[Any]) -> list[Any]:
    """Give the names of the label columns, or their positions if they have none."""
    widths = {len(parts_of(label)) for label in labels}
    if len(widths) > 1:
        raise InputError("Margins and tags need every row to have the same number of label columns.")
    return list(names) if len(names) == max(widths) else list(range(max(widths)))


def rules_by_column(quotas: Quotas, names: list[Any]) -> list[Quotas]:
    if quotas._kind != "margins":
        if len(names) > 1 and quotas._kind == "explicit":
            raise InputError("Beside other label columns, tags need a rule per column: use Quotas.margins({...}).")
        return [quotas] * len(names)
    rules = [Quotas.margins(slack=quotas._slack)] * len(names)
    folded = [str(name).casefold() for name in names]
    for key, rule in quotas._rules:
        if key in names or str(key).casefold() in folded:
            rules[names.index(key) if key in names else folded.index(str(key).casefold())] = rule
        elif isinstance(key, int) and 0 <= key < len(names):
            rules[key] = rule
        else:
            raise InputError(
                f"The margins name the column {key!r}, which is not among the labels: {listing(names)}."
                + suggestion(key, names)
            )
    return rules
