import logging

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from fmmd_spark import FmmdError
from tests.dedup.in_memory import check_by_distance, thinned
from tests.oracles import ALL_METRICS, distances, random_points


class Mix:
    """Rows with copies and near-copies, some rows to avoid, and options at random."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        metric, count = self.one(*ALL_METRICS), self.one(1, 2, 40, 700, 700, 700)
        if metric in ("euclidean", "manhattan", "cosine") and self.one(True, False):
            width = self.one(20, 60)  # the wider ones travel as sketches
            every = rng.normal(size=(count, 3)) @ rng.normal(size=(3, width)) + 0.05 * rng.normal(size=(count, width))
        else:
            every = random_points(rng, metric, count, grid=self.one(True, False, False))
        scale = self.one("none", "standard", "minmax") if metric in ("euclidean", "manhattan") else "none"
        self.rows = np.append(np.arange(count), rng.integers(1 + count // 20, size=count // 3))
        self.avoided = rng.integers(count, size=self.one(0, 0, 1, count // 2))
        self.every = every
        matrix = distances(self.points(self.rows), metric, scale)
        if metric == "jaccard":
            matrix[[not members for members in self.points(self.rows)]] = 1
        self.between, self.to_avoided = matrix, matrix[:, self.avoided]
        apart = np.sort(matrix[matrix > 1e-6])
        self.distance = float(apart[int(self.one(0.001, 0.01, 0.1) * len(apart))]) if len(apart) else 1.0
        self.scores = self.one(None, None, rng.normal(size=len(self.rows)), rng.integers(3, size=len(self.rows)) * 1.0)
        self.labels = self.one(None, rng.integers(4, size=len(self.rows)))
        self.options = {"metric": metric, "scale": scale, "seed": seed, "on_empty": "allow"}
        self.options["effort"] = self.one("balanced", "thorough")
        self.groups = None, None
        if groups := self.one(0, 0, 3, 300):  # of very different sizes
            self.groups = [(groups * rng.random(len(own)) ** 8).astype(int) for own in (self.rows, self.avoided)]
            self.between = np.where(self.groups[0][:, None] == self.groups[0], self.between, np.inf)
            self.to_avoided = np.where(self.groups[0][:, None] == self.groups[1], self.to_avoided, np.inf)

    def one(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def points(self, rows):
        return self.every[rows] if isinstance(self.every, np.ndarray) else [self.every[row] for row in rows]

    def thinned(self, order=None, **options):
        order = np.arange(len(self.rows)) if order is None else order
        labels, scores, groups = (
            None if own is None else own[order] for own in (self.labels, self.scores, self.groups[0])
        )
        avoid = self.points(self.avoided) if len(self.avoided) else None
        return thinned(
            self.points(self.rows[order]),
            labels,
            scores,
            avoid,
            order,
            (groups, self.groups[1]),
            **self.options | options,
        )


@pytest.mark.parametrize("seed", range(150))
@pytest.mark.oldest
def test_any_mix_keeps_the_promises_in_any_order_of_the_rows(seed, small_limits):
    case = Mix(seed)
    if seed % 5:
        small_limits(case.one(150, 400), case.one(600, 5000), calm=case.one(10**9, 100), sifted=case.one(0, 10**4))
    outcome = case.thinned(min_distance=case.distance)
    missed = check_by_distance(outcome, case.between, case.to_avoided, case.distance, case.scores)
    assert missed == 0 if outcome.facts.measured_on is None else missed < 0.005
    assert outcome.facts.measured_on is None or case.options["effort"] != "thorough"
    assert outcome.facts.missed == pytest.approx(missed)
    if case.labels is not None:
        assert dict(outcome.facts.counts) == dict(
            zip(*np.unique(case.labels[outcome.kept], return_counts=True), strict=True)
        )
    order = case.rng.permutation(len(case.rows))
    assert sorted(order[case.thinned(order, min_distance=case.distance).kept]) == outcome.kept.tolist()


@pytest.mark.parametrize("seed", range(150, 180))
def test_the_curve_of_any_mix_has_the_counts_of_runs_at_those_distances(seed):
    case = Mix(seed)
    outcome = case.thinned(min_distance=case.distance)
    curve, caveat = outcome.facts.curve()
    assert len(curve) == 10 and curve[-1] == (case.distance, len(outcome.kept)) and not caveat
    for distance, kept in curve[2::3]:
        assert len(case.thinned(min_distance=distance).kept) == kept


def test_a_curve_says_where_it_is_not_exact(small_limits):
    points = np.random.default_rng(0).random((1500, 2))
    exact, _ = thinned(points, min_distance=0.03).facts.curve()
    small_limits(task_rows=400, part_load=5000)
    curve, caveat = thinned(points, min_distance=0.03).facts.curve()
    assert "estimates" in caveat and np.array(curve) == pytest.approx(np.array(exact), rel=0.1)
    small_limits(calm=100)
    assert "too low" in thinned(points, min_distance=0.1).facts.curve()[1]


@pytest.mark.parametrize("split", [False, True])
def test_the_rule_takes_the_highest_score_and_then_the_fewest_neighbours(split, small_limits):
    if split:
        small_limits()
    rng = np.random.default_rng(0)
    points = rng.random((1500, 2))
    close = cdist(points, points) < 0.03
    for scores in (points[:, 0], rng.random(1500)):
        expected = []
        for row in np.argsort(-scores):
            if not close[row, expected].any():
                expected.append(row)
        assert thinned(points, score=scores, min_distance=0.03).kept.tolist() == sorted(expected)
    outcome, degrees = thinned(points, min_distance=0.03), close.sum(axis=1)
    assert (degrees[outcome.keepers] <= degrees[outcome.dropped]).all() and len(outcome.kept) > len(expected)


@pytest.mark.parametrize("rivals", ["none", "score", "avoid"])
@pytest.mark.parametrize("spread", [0, 1e-3], ids=["identical", "near"])
def test_a_clump_is_settled_without_listing_its_pairs(rivals, spread):
    rng = np.random.default_rng(0)
    points = np.vstack([spread * rng.normal(size=(60_000, 3)), 100 * rng.normal(size=(5_000, 3))])
    scores = rng.random(65_000) + (np.arange(65_000) >= 60_000) if rivals == "score" else None
    outcome = thinned(points, score=scores, avoid=points[:20_000] if rivals == "avoid" else None, min_distance=0.1)
    assert outcome.facts.pairs < 1000 and outcome.facts.tasks["rows"] < 30_000
    of_clump = outcome.kept[outcome.kept < 60_000].tolist()
    assert len(of_clump) == (rivals != "avoid") and len(outcome.kept) - len(of_clump) == 5_000
    assert scores is None or of_clump == [scores[:60_000].argmax()]


@pytest.mark.parametrize("groups, rows", [(50_000, 3), (1_000, 150), (3, 50_000)])
def test_a_least_gap_holds_in_each_of_many_small_groups_or_a_few_large_ones(groups, rows):
    rng = np.random.default_rng(0)
    times, group = 10 * rng.random(groups * rows), rng.permutation(groups * rows) % groups
    outcome = thinned(times[:, None], groups=(group, None), min_distance=2)
    gaps = np.diff(np.sort(100 * group[outcome.kept] + times[outcome.kept]))
    assert gaps.min() >= 2 - 1e-8 and outcome.facts.diversity() == pytest.approx(gaps.min())
    assert (group[outcome.dropped] == group[outcome.keepers]).all() and np.isin(outcome.keepers, outcome.kept).all()
    assert np.abs(times[outcome.dropped] - times[outcome.keepers]).max() < 2


def with_twins_along_the_widest_feature(rows, twins):
    """They cross the clusters' borders far more often than the trial pairs do."""
    points = np.random.default_rng(0).normal(size=(rows, 32)) * [3, *[1] * 31]
    return points, points[:twins] + 1.9 * np.eye(32)[0]


@pytest.mark.parametrize("rows, avoided", [(51_000, 1_000), (2_000, 40_000)], ids=["few to avoid", "few rows"])
def test_no_row_near_one_to_avoid_is_kept_where_either_are_few(rows, avoided):
    points, twins = with_twins_along_the_widest_feature(rows, 1_000)
    others = np.random.default_rng(1).normal(size=(avoided - 1_000, 32))
    outcome = thinned(points, avoid=np.vstack([twins, others]), min_distance=2)
    assert outcome.kept.tolist() == list(range(1_000, rows)) and outcome.keepers.tolist() == list(~outcome.dropped)


@pytest.mark.parametrize("where", ["input", "avoid"])
def test_a_default_run_searches_until_few_twins_are_left_and_a_fast_one_counts_them(where, monkeypatch):
    monkeypatch.setattr("fmmd_spark.dedup.avoiding._MOST_ROWS", 0)
    points, twins = with_twins_along_the_widest_feature(22_000, 21_000)
    given = {"points": np.vstack([points, twins])} if where == "input" else {"points": points, "avoid": twins}

    def missed(**options):
        outcome = thinned(**given, min_distance=2, **options)
        left = np.isin(np.arange(21_000), outcome.kept)
        left = 2 * (left & np.isin(np.arange(22_000, 43_000), outcome.kept)) if where == "input" else left
        return left.sum() / len(outcome.kept), outcome.facts.missed

    true, measured = missed()
    assert true < 0.01 and measured < 0.005
    true, measured = missed(effort="fast")
    assert true > 0.05 and measured == pytest.approx(true, rel=0.3)


@pytest.mark.parametrize("width", [2, 20])
@pytest.mark.parametrize("sifted", [0, 300])
def test_the_pairs_with_a_clump_of_rows_to_avoid_are_not_listed(width, sifted, monkeypatch):
    monkeypatch.setattr("fmmd_spark.dedup.avoiding._MOST_ROWS", sifted)
    rng = np.random.default_rng(0)
    points, clump = 1e-3 * rng.normal(size=(300, width)), 1e-3 * rng.normal(size=(30_000, width))
    outcome = thinned(points, avoid=clump, min_distance=1, on_empty="allow")
    assert not len(outcome.kept) and outcome.facts.pairs < 300 * 300
    assert outcome.distances == pytest.approx(cdist(points[outcome.dropped], clump).min(axis=1))


def test_a_chain_of_scores_takes_no_more_rounds_than_there_are_parts(small_limits, caplog):
    small_limits(task_rows=10_000, part_load=20_000)
    caplog.set_level(logging.INFO, "fmmd_spark")
    line = np.arange(10_000.0)
    assert thinned(line[:, None], score=line, min_distance=10).kept.tolist() == list(range(9, 10_000, 10))
    assert 0 < caplog.text.count("after round") <= 15


def test_past_the_budget_of_pairs_a_run_is_refused_before_any_is_listed():
    line = np.linspace(0, 1, 200_000)[:, None]
    with pytest.raises(FmmdError, match="An estimated .* the budget for this table is 100,000,000. Thin at a smaller"):
        thinned(line, score=line[:, 0], min_distance=0.01)
    assert 75 <= len(thinned(line, min_distance=0.01).kept) + 5 <= 106


@pytest.mark.parametrize("options", [{"scale": "standard"}, {"scale": "whiten"}, {"scale": "minmax"}], ids=str)
def test_scaling_and_filling_give_the_same_bits_in_any_order(options):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(900, 3)) @ rng.normal(size=(3, 3)) * [1, 1e-4, 1e5] + [0, 7, 1e9]
    points[::50, 1] = np.nan
    filled = np.where(np.isnan(points), np.nanmean(points, axis=0), points)
    filled -= filled.mean(axis=0)
    if options["scale"] == "whiten":
        filled = filled / filled.std(axis=0)
        matrix = distances(filled @ np.linalg.cholesky(np.linalg.inv(np.cov(filled.T, ddof=0))))
    else:
        matrix = distances(filled, scale=options["scale"])
    order = rng.permutation(900)
    first, second = (thinned(own, min_distance=0.1, on_invalid="fill", **options) for own in (points, points[order]))
    assert check_by_distance(first, matrix, matrix[:, :0], 0.1) == 0
    assert sorted(first.distances) == sorted(second.distances)


@pytest.mark.parametrize("names", [None, np.zeros(704, int)], ids=["with other columns", "with none"])
def test_empty_sets_stay_and_are_counted(names, small_limits):
    small_limits()
    sets = [{1, 2}, {1, 2}, {0}, {0}, *[set()] * 700]
    outcome = thinned(sets, avoid=[set()], names=names, metric="jaccard", max_similarity=0.7)
    assert (outcome.facts.k, outcome.facts.empty_sets) == (702, 700) and outcome.dropped.max() < 4
    by_count = thinned(sets, names=names, metric="jaccard", k=400)
    assert (len(by_count.kept), by_count.facts.min_distance) == (400, 1)


@pytest.mark.parametrize("metric", ["cosine", "euclidean", "manhattan"])
@pytest.mark.parametrize("spread", [0, 3], ids=["even values", "a few dwarf the rest"])
def test_sparse_vectors_keep_the_promises(metric, spread, small_limits):
    small_limits(task_rows=400)
    rng = np.random.default_rng(0)
    points = (rng.random((900, 300)) < 0.04) * rng.lognormal(0, spread, (900, 300)) * rng.choice([-1, 1], 300)
    points[:300] = points[300:600] + 0.02 * (rng.random((300, 300)) < 0.01)
    matrix, rows = distances(points, metric), sparse.csr_matrix(points)
    outcome = thinned(rows[:850], avoid=rows[850:], metric=metric, min_distance=0.2)
    assert check_by_distance(outcome, matrix[:850, :850], matrix[:850, 850:], 0.2) < 0.005
