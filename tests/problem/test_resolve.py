import math
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from fmmd_spark import FmmdError, FmmdWarning, Quotas, solve

RNG = np.random.default_rng(0)
POINTS = RNG.normal(size=(4000, 3))
LABELS = np.column_stack([RNG.random(4000) < 0.15, RNG.integers(12, size=4000), RNG.geometric(0.4, 4000)])


def test_each_value_of_each_column_gets_its_share():
    result = solve(POINTS, LABELS, k=40, quotas=Quotas.margins(slack=0.1), effort="fast")
    entries = result.to_dict()["labels"]
    assert len(entries) == sum(len(set(column)) for column in LABELS.T)
    for entry in entries:
        column = LABELS[:, entry["column"]]
        share = 40 * np.mean(column == entry["label"])
        assert (entry["lower"], entry["upper"]) == (math.floor(0.9 * share), math.ceil(1.1 * share))
        assert entry["lower"] <= Counter(column[result.indices])[entry["label"]] == entry["count"] <= entry["upper"]
    assert "1: 11" in result.summary()


def test_each_tag_exactly_once():
    result = solve([0, 5, 9, 30], [{"red"}, {"blue"}, {"red", "blue"}, {"red", "blue"}], k=2, quotas=Quotas.each(1, 1))
    assert (sorted(result.indices), result.diversity, result.counts) == ([0, 1], 5, {"red": 1, "blue": 1})


def test_a_frozenset_is_one_label():
    labels = [frozenset("ab"), frozenset("a")] * 2
    assert solve([0, 1, 5, 9], labels, k=2, quotas=Quotas.each(1, 1)).counts == dict.fromkeys(labels, 1)


def test_the_default_for_tags_is_repaired_until_it_can_be_met():
    result = solve(np.arange(8), [{i} for i in range(7)] + [set()], k=3)
    assert len(set(result.indices)) == 3
    assert "the tags' shares could not all be met" in result.summary()


def test_kept_rows_count_towards_every_margin():
    result = solve(POINTS, LABELS[:, :2], k=12, quotas=Quotas.margins({1: Quotas.equal()}), keep=[3, 4], effort="fast")
    assert {3, 4} <= set(result.indices)
    assert sorted(LABELS[result.indices, 1]) == list(range(12))


def test_a_clash_names_its_quotas_and_no_others():
    labels = [("f", "n", i % 3) for i in range(9)] + [("m", "s", i % 3) for i in range(9)]
    rules = {0: Quotas.explicit({"f": (4, 6)}), 1: Quotas.explicit({"s": (3, 6)})}
    with pytest.raises(FmmdError, match=r"together: 0 = 'f' \(4 to 6\), 1 = 's' \(3 to 6\)\. Loosen"):
        solve(np.arange(18), labels, k=6, quotas=Quotas.margins(rules))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quotas": Quotas.margins({"age": Quotas.equal()})}, "column 'age', which is not among the labels"),
        ({"quotas": Quotas.margins(), "method": "breach"}, "cannot take margins or tags"),
        ({"quotas": Quotas.margins({1: Quotas.each(1, 1)})}, "In the column 1: The lower bounds"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(FmmdError, match=message):
        solve(POINTS, LABELS, k=5, **options)


def test_repairs_that_skew_a_column_point_to_margins_and_take_one_line():
    with pytest.warns(FmmdWarning, match=r"of the 100 picks for \d+.\d% of the table.*Quotas.margins"):
        result = solve(POINTS, LABELS, k=100, quotas=Quotas.proportional(), method="breach")
    assert 1 <= len(result.to_dict()["repairs"]) <= 2


def test_a_table_of_quotas_is_read_by_the_names_of_the_label_columns():
    table = pd.DataFrame({"b": ["x", "y"], "a": [1, 2], "Lower": ["2", ""], "upper": [np.nan, 0.0]})
    frame = pd.DataFrame({"v": [0, 1, 5, 9], "a": [1, 1, 2, 3], "b": list("xxyy")})
    assert solve(frame, ["a", "b"], 3, quotas=Quotas.explicit(table)).counts == {(1, "x"): 2, (3, "y"): 1}
    assert (
        solve(
            frame, ["a", "b"], 2, quotas=Quotas.margins({"b": Quotas.explicit(table), 0: Quotas.each(0, 2)})
        ).diversity
        == 1
    )
    with pytest.raises(FmmdError, match="lacks the label column 'v'"):
        solve(frame.drop(columns="b"), "v", 2, quotas=Quotas.explicit(table))
    with pytest.raises(FmmdError, match=r"quota for label \('y', 2\) must be whole numbers"):
        Quotas.explicit(table.assign(upper=[2, 0.5]))


@pytest.mark.parametrize("bounds", [{"a": (1, 2), "b": (1, 2), "c": (1, 2)}, {"a": (1, 2), "B": (0, 0)}])
def test_a_label_with_no_rows_is_refused_if_it_needs_picks_or_may_be_a_typing_mistake(bounds):
    with pytest.raises(FmmdError, match="which no row has"):
        solve([0, 1, 2], list("aab"), 2, quotas=Quotas.explicit(bounds))
