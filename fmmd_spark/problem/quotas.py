"""Quotas: how many of the k rows each label may have."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from fmmd_spark.errors import InputError

_Pair = tuple[int, int | None]


@dataclass(frozen=True, repr=False)
class Quotas:
    """A rule that gives every label a lower and an upper bound. Make one with a class method.

    `proportional` and `equal` are derived from the data and repaired until they can be met. `each` and
    `explicit` are taken as written, and are an error if they cannot be met.
    """

    _kind: str
    _slack: float = 0.0
    _named: tuple[tuple[Hashable, _Pair], ...] = ()
    _default: _Pair = (0, None)
    _rules: tuple[tuple[Hashable, "Quotas"], ...] = ()

    @classmethod
    def proportional(cls, slack: float = 0.2) -> "Quotas":
        """Each label gets its share of the table, give or take `slack`, and at least one row if k allows."""
        return cls("proportional", _slack=_slack(slack))

    @classmethod
    def equal(cls) -> "Quotas":
        """Each of the m labels gets k/m rows, rounded up or down."""
        return cls("equal")

    @classmethod
    def each(cls, lower: int, upper: int | None) -> "Quotas":
        """The same bounds for every label. An upper bound of None is no limit."""
        return cls("each", _default=_pair((lower, upper), "each label"))

    @classmethod
    def explicit(cls, bounds: Mapping[Any, _Pair], default: _Pair | None = None) -> "Quotas":
        """Bounds by label. The labels left out get `default`, or are free if there is none."""
        if not isinstance(bounds, Mapping):
            raise InputError(f"Explicit quotas are a mapping {{label: (lower, upper)}}, not {bounds!r}.")
        named = tuple((label, _pair(pair, f"label {label!r}")) for label, pair in bounds.items())
        rest = (0, None) if default is None else _pair(default, "other labels")
        return cls("explicit", _named=named, _default=rest)

    @classmethod
    def margins(cls, rules: "Mapping[Any, Quotas] | float | None" = None, slack: float = 0.2) -> "Quotas":
        """A quota for every value of every label column, all at once, in place of one per combination.

        rules: a rule for each column named. The values of any other get their share, give or take `slack`.
        """
        if isinstance(rules, Real):
            rules, slack = None, rules
        rules = {} if rules is None else rules
        if not isinstance(rules, Mapping) or not all(
            isinstance(rule, Quotas) and rule._kind != "margins" for rule in rules.values()
        ):
            raise InputError(
                f"Quotas.margins takes a slack, or a mapping such as {{'sex': Quotas.equal()}}, not {rules!r}."
            )
        return cls("margins", _slack=_slack(slack), _rules=tuple(rules.items()))

    def __repr__(self) -> str:
        rules = f"{dict(self._rules)}, " if self._rules else ""
        arguments = {
            "proportional": f"slack={self._slack}",
            "equal": "",
            "margins": f"{rules}slack={self._slack}",
            "each": f"{self._default[0]}, {self._default[1]}",
            "explicit": f"{dict(self._named)}, default={self._default}",
        }
        return f"Quotas.{self._kind}({arguments[self._kind]})"


def _slack(slack: Any) -> float:
    if isinstance(slack, bool) or not isinstance(slack, Real) or slack < 0 or not slack <= 1:
        raise InputError(f"slack must be a number from 0 to 1, not {slack!r}.")
    return float(slack)


def _pair(pair: Any, whose: str) -> _Pair:
    if isinstance(pair, tuple | list | np.ndarray) and np.iterable(pair) and len(pair) == 2:
        lower, upper = pair
        if is_whole(lower) and lower >= 0 and (upper is None or (is_whole(upper) and upper >= lower)):
            if max(lower, upper or 0) >= 2**63:
                raise InputError(f"The quota for {whose}, {pair!r}, is too large. For no upper bound, give None.")
            return int(lower), None if upper is None else int(upper)
    raise InputError(
        f"The quota for {whose} must be whole numbers (lower, upper) with 0 <= lower <= upper, not {pair!r}."
    )


def is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)
