from collections import Counter

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from fmmd_spark import FmmdError, Quotas, solve
from fmmd_spark.dedup.table import Blocks
from fmmd_spark.dedup.to_count import Estimate
from tests import expected
from tests.dedup.in_memory import thinned
from tests.dedup.test_by_distance import Mix


@pytest.mark.parametrize("seed", range(150))
@expected.equal_picks
def test_any_mix_gives_k_rows_within_the_quotas_or_the_refusal_of_select(seed, small_limits):
    case = Mix(seed)
    if seed % 5:
        small_limits(case.one(150, 400), case.one(2000, 20_000), calm=case.one(10**9, 100))
    count, case.scores = len(case.rows), None
    case.labels = case.one(None, case.rng.integers(4, size=count), case.rng.geometric(0.5, count))
    k = max(1, int(count * case.one(0.001, 0.05, 0.5, 0.5, 0.9, 1)))
    quotas = case.one(None, Quotas.equal(), Quotas.each(1, None), Quotas.each(0, k // 3 + 1))
    try:
        expected = solve(np.zeros(count), case.labels, k, quotas=quotas, method="breach").to_dict()["labels"]
    except FmmdError as refusal:
        with pytest.raises(FmmdError) as own:
            case.thinned(k=k, quotas=quotas)
        assert str(own.value) == str(refusal)
        return
    outcome = case.thinned(k=k, quotas=quotas)
    kept, facts = outcome.kept, outcome.facts
    counts = Counter([None] * k if case.labels is None else case.labels[kept].tolist())
    assert len(kept) == k == facts.k and sorted([*kept, *outcome.dropped]) == list(range(count))
    assert counts == facts.counts and all(own["lower"] <= counts[own["label"]] <= own["upper"] for own in expected)

    among = case.between[np.ix_(kept, kept)] + np.diag(np.full(k, np.inf))
    nearest = np.hstack([among, case.to_avoided[kept]]).min(axis=1)
    if facts.measured_on is None:
        assert facts.min_distance == pytest.approx(nearest.min(), rel=1e-7, abs=1e-7)
    else:
        assert np.mean(nearest < facts.min_distance * (1 - 1e-7)) < 0.1
    named = outcome.keepers != outcome.dropped
    true = np.hstack([case.between, case.to_avoided[:, ::-1]])[outcome.dropped, outcome.keepers][named]
    assert outcome.distances[named] == pytest.approx(true, abs=1e-7) and (true < facts.min_distance + 1e-7).all()

    order = case.rng.permutation(count)
    assert sorted(order[case.thinned(order, k=k, quotas=quotas).kept]) == kept.tolist()


def farthest_first(points, k):
    nearest = cdist(points[:1], points)[0]
    for _ in range(k - 2):
        nearest = np.minimum(nearest, cdist(points[[nearest.argmax()]], points)[0])
    return nearest.max()


@pytest.mark.parametrize("off_by", [1, 1 / 20, 20])
def test_it_beats_farthest_first_however_far_off_the_estimate_is(off_by, monkeypatch):
    points, radius, calls = np.random.default_rng(0).normal(size=(8000, 3)), Estimate.radius, []

    def first_is_off(*given):
        calls.append(None)
        return radius(*given) * (off_by if len(calls) == 1 else 1)

    monkeypatch.setattr(Estimate, "radius", first_is_off)
    assert thinned(points, k=4000).facts.min_distance > farthest_first(points, 4000)


def test_a_rare_label_goes_first_and_a_dense_one_is_named():
    rng = np.random.default_rng(0)
    points, labels = rng.random((3000, 2)), np.arange(3000) % 2
    free = thinned(points, k=1000).facts.min_distance
    points[:20], labels[:20] = points[20:40], 2 + np.arange(20)
    outcome = thinned(points, labels, k=1000)
    assert outcome.facts.min_distance > 0.97 * free and outcome.kept[:20].tolist() == list(range(20))
    assert outcome.facts.held_down_by is None

    points[labels == 1] *= 1e-3
    facts = thinned(points, labels, k=1000).facts
    assert facts.held_down_by.label == 1 and facts.min_distance > 1e-3 * free


def test_where_duplicates_force_a_distance_of_0_every_distinct_row_stays():
    points = np.append(np.arange(50), np.zeros(5000))[:, None]
    outcome = thinned(points, k=3000, names=np.zeros(5050, np.int64))
    assert len(outcome.kept) == 3000 and len(np.unique(points[outcome.kept])) == 50
    assert outcome.facts.min_distance == 0 and "The distance is 0" in outcome.facts.warnings[0]


def test_a_few_rows_of_many_lie_in_the_gaps_of_the_rows_to_avoid():
    points = np.random.default_rng(0).random((60_000, 2))
    outcome = thinned(points, k=100, avoid=points[points[:, 0] > 0.005] + 1e-9)
    assert (points[outcome.kept, 0] <= 0.005).all() and outcome.facts.pairs < 5e6
    assert pdist(points[thinned(points, k=10).kept]).min() > 0.3


def test_a_low_estimate_among_many_features_does_not_start_a_far_wider_search(small_limits, monkeypatch):
    small_limits(task_rows=400)
    radii, find, radius = [], Blocks.find, Estimate.radius
    monkeypatch.setattr(Estimate, "radius", lambda *given: 0.96 * radius(*given))
    monkeypatch.setattr(Blocks, "find", lambda *given: radii.append(given[3]) or find(*given))
    points = np.random.default_rng(0).normal(size=(1_200, 200))
    for effort in ("fast", "thorough"):
        radii.clear()
        thinned(points, k=600, effort=effort)
        assert max(radii) < 1.1 * radii[0] and (len(radii) > 1) == (effort == "thorough")
