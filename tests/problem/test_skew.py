"""With no quotas given, every label column keeps its shares."""

import math
from collections import Counter

import numpy as np
import pytest

from fmmd_spark import Quotas, solve
from tests.dedup.in_memory import thinned


def people(rng, rows=2_000):
    sex = np.where(rng.random(rows) < 0.55, "M", "F")
    return rng.random((rows, 2)), list(zip(sex.tolist(), rng.integers(20, size=rows).tolist(), strict=True))


def furthest_outside_the_margins(labels, picks):
    k, worst = len(picks), 0
    for column in range(len(labels[0])):
        picked = Counter(labels[row][column] for row in picks)
        for value, rows in Counter(label[column] for label in labels).items():
            share = k * rows / len(labels)
            worst = max(worst, math.floor(0.8 * share - 1e-9) - picked[value], picked[value] - math.ceil(1.2 * share))
    return worst


@pytest.mark.parametrize(
    "options",
    [{}, {"objective": "coverage"}, {"score": np.arange(2_000)}, {"method": "breach"}, {"keep": [0], "exclude": [1]}],
    ids=lambda options: next(iter(options), "default"),
)
def test_twenty_picks_from_forty_combinations_are_not_all_men(options):
    points, labels = people(np.random.default_rng(0))
    result = solve(points, labels, 20, effort="fast", **options)
    assert furthest_outside_the_margins(labels, result.indices) == 0


def test_the_default_then_picks_as_margins_do():
    points, labels = people(np.random.default_rng(0))
    default, margins = (solve(points, labels, 20, quotas=quotas).to_dict() for quotas in (None, Quotas.margins()))
    assert default["parameters"] == margins["parameters"] and "every column keeps its shares" in default["repairs"][0]
    assert default["diversity"] == pytest.approx(margins["diversity"], rel=0.02)


def test_combinations_that_keep_the_shares_keep_their_quotas():
    points, labels = people(np.random.default_rng(0))
    labels = [(sex, region % 2) for sex, region in labels]
    default, given = (
        solve(points, labels, 20, quotas=quotas, effort="fast") for quotas in (None, Quotas.proportional())
    )
    assert default.indices.tolist() == given.indices.tolist()


@pytest.mark.parametrize("seed", range(16))
def test_the_default_is_never_refused_and_two_columns_keep_their_shares(seed):
    rng = np.random.default_rng(seed)
    rows, widths = int(rng.integers(30, 400)), rng.integers(2, 15, size=rng.integers(2, 5))
    columns = [rng.choice(width, rows, p=rng.dirichlet(np.ones(width))).tolist() for width in widths]
    points, labels, k = rng.random((rows, 2)), list(zip(*columns, strict=True)), int(rng.integers(1, 30))
    for picks in (solve(points, labels, k, effort="fast").indices, thinned(points, labels, k=k).kept):
        assert len(set(picks)) == k
        if len(widths) == 2 and k < len(set(labels)):  # the counts of two columns can always be rounded together
            assert furthest_outside_the_margins(labels, picks) == 0
