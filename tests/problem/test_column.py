import numpy as np
import pytest

from fmmd_spark import FmmdError, Quotas
from fmmd_spark.problem import resolve


def bounds(quotas, k, sizes, kept=None):
    labels = [chr(97 + i) for i in range(len(sizes))]
    resolved = resolve(quotas, k, labels, [], np.array(sizes), np.array(kept or [0] * len(sizes)))
    return list(zip(resolved.lower.tolist(), resolved.upper.tolist(), strict=True)), [
        repair.text for repair in resolved.repairs
    ]


def test_proportional_is_exact_where_floats_are_not():
    assert bounds(Quotas.proportional(), 15, [100, 200]) == ([(4, 6), (8, 12)], [])
    assert bounds(Quotas.proportional(0.1), 100, [500, 500]) == ([(45, 55), (45, 55)], [])


def test_repairs_take_from_the_largest_then_from_the_label_with_fewest_rows():
    found, repairs = bounds(Quotas.proportional(), 3, [900, 40, 30, 20])
    assert found == [(1, 4), (1, 1), (1, 1), (0, 1)]
    assert [repair.split(",")[0] for repair in repairs] == ["'a': lower bound 2 -> 1", "'d': lower bound 1 -> 0"]


def test_equal_gives_what_a_small_label_cannot_take_to_the_others():
    assert bounds(Quotas.equal(), 7, [50, 50])[0] == [(3, 4), (3, 4)]
    assert bounds(Quotas.equal(), 9, [1, 50, 50])[0] == [(1, 1), (3, 4), (3, 4)]


def test_explicit_leaves_other_labels_free_or_gives_them_the_default():
    assert bounds(Quotas.explicit({"a": (1, 2)}), 5, [9, 9])[0] == [(1, 2), (0, 5)]
    assert bounds(Quotas.explicit({("a",): (1, None)}, default=(2, 3)), 5, [9, 9])[0] == [(1, 5), (2, 3)]


@pytest.mark.parametrize("quotas", [Quotas.proportional(), Quotas.proportional(0), Quotas.equal()])
def test_derived_quotas_can_always_be_met(quotas):
    rng = np.random.default_rng(0)
    for _ in range(300):
        sizes = 1 + (rng.pareto(1, rng.integers(1, 12)) * 3).astype(int)
        kept = rng.integers(0, np.minimum(sizes, 3) + 1) * (rng.random() < 0.5)
        k = int(rng.integers(max(1, kept.sum()), sizes.sum() + 1))
        lower, upper = np.array(bounds(quotas, k, sizes, kept.tolist())[0]).T
        assert (np.maximum(lower, kept) <= upper).all() and (upper <= sizes).all()
        assert np.maximum(lower, kept).sum() <= k <= upper.sum()


@pytest.mark.parametrize(
    ("quotas", "k", "message"),
    [
        (Quotas.each(3, 5), 5, "add up to 6, more than k=5"),
        (Quotas.each(4, 9), 9, "'b' has 3 rows, fewer than its lower bound of 4"),
        (Quotas.each(0, 2), 5, "add up to 4, less than k=5"),
        (Quotas.each(0, 5), 9, "capped at its label's size, add up to 8"),
        (Quotas.equal(), 14, "only 13 usable rows, and k=14"),
        (Quotas.explicit({"A": (0, 1)}), 2, "label 'A', which no row has. Did you mean 'a'"),
    ],
)
def test_impossible_quotas_fail_with_the_numbers(quotas, k, message):
    with pytest.raises(FmmdError, match=message):
        bounds(quotas, k, [10, 3])


@pytest.mark.parametrize("pair", [(2, 1), (-1, 1), (0.5, 1), (True, 2), 3, (1, 2, 3)])
def test_malformed_bounds(pair):
    with pytest.raises(FmmdError, match="whole numbers"):
        Quotas.explicit({"a": pair})
