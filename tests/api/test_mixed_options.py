"""Options mixed at random, against brute force. Errors live where options meet, so every new option belongs here."""

import itertools
from collections import Counter

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from fmmd_spark import FmmdError, Quotas, solve
from fmmd_spark.api import in_memory
from fmmd_spark.pipeline.sequence import run_group
from tests import expected
from tests.oracles import ALL_METRICS, distances, random_points

ROWS = 10
METHODS = ["auto"] * 5 + ["exact", "breach", "breach-full", "core", "fairflow", "greedyflow"]


class Mix:
    """A problem with ROWS valid rows, perhaps followed by an invalid one, and the options that pose it."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.options = {"seed": seed, "effort": self.one("fast", "balanced"), "certify": self.one(None, None, 5)}
        self.draw_points()
        self.draw_quotas()
        self.k = self.options["k"] = int(self.rng.integers(1, 6))
        self.keep = self.options["keep"] = self.rng.choice(ROWS, self.one(0, 0, 1, 2), replace=False).tolist()
        self.least = 0
        if self.one(True, False, False) and (self.matrix > 1e-6).any():
            self.least = self.options["min_distance"] = float(self.rng.choice(self.matrix[self.matrix > 1e-6]))
            self.k = self.options["k"] = self.one(None, self.k)
        elif self.plain:
            self.options["method"] = self.one(*METHODS if self.options["avoid"] is None else METHODS[:6])
        self.scores = None
        if self.options.get("method", "auto") in ("auto", "exact") and self.one(True, False):
            self.scores = self.one(self.rng.normal(size=ROWS), self.rng.integers(-1, 3, ROWS))
            self.options["score"] = np.append(self.scores, [9] * self.invalid)
            self.options["spread"] = None if self.least else self.one(None, 0, 0.3, 0.8, 1)
        self.exclude = []
        if seed % 3 == 0:  # from a stream of its own, so that the other draws are the same either way
            drawn = np.random.default_rng([seed, 1]).choice(ROWS, 1 + seed % 4, replace=False).tolist()
            self.exclude = [row for row in drawn if row not in self.keep]
            self.options["exclude"] = [*self.exclude, 99]

    def one(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def draw_points(self):
        metric, avoided = self.one(*ALL_METRICS, "precomputed"), self.one(0, 0, 1, 3)
        kind = "euclidean" if metric == "precomputed" else metric
        points = random_points(self.rng, kind, ROWS + avoided, grid=self.one(True, False))
        scale = self.one("none", "standard", "minmax") if metric in ("euclidean", "manhattan") else "none"
        scale = self.one(scale, scale, "whiten") if metric == "euclidean" else scale
        if metric == "gower":  # its ranges are the input's, which copies leave as they are
            points[ROWS:] = points[:avoided]
        measured = points
        if scale == "whiten":
            measured = points @ np.linalg.cholesky(np.linalg.inv(np.cov(points[:ROWS].T, ddof=0)))
        elif scale != "none":
            by = points[:ROWS].std(axis=0) if scale == "standard" else np.ptp(points[:ROWS], axis=0)
            measured = points / np.where(by > 0, by, 1)
        matrix, avoid = distances(measured, kind), points[ROWS:]
        self.matrix, self.to_avoided = matrix[:ROWS, :ROWS], matrix[:ROWS, ROWS:].min(axis=1, initial=np.inf)
        self.points, self.invalid = points[:ROWS], 0
        if metric == "precomputed":
            self.points, avoid = cdist(self.points, self.points), list(range(avoided))
            self.to_avoided = self.matrix[:, avoid].min(axis=1, initial=np.inf)
        elif metric == "jaccard" and self.one(True, False) and len(set(map(len, self.points))) > 1:
            self.points, avoid = [sorted(own) for own in self.points], [sorted(own) for own in avoid]
        elif metric in ("euclidean", "manhattan", "cosine") and scale == "none" and self.one(True, False, False):
            self.points, avoid = (sparse.csr_matrix(np.pad(x, ((0, 0), (0, 300)))) for x in (self.points, avoid))
        elif isinstance(points, np.ndarray) and self.one(True, False):
            self.invalid, self.options["on_invalid"] = 1, "drop"
        self.options |= {"metric": metric, "scale": scale, "avoid": avoid if avoided else None}

    def draw_quotas(self):
        kind, count = self.one("none", "each", "explicit", "margins", "tags"), ROWS + self.invalid
        self.plain = kind not in ("margins", "tags")
        if kind == "tags":
            self.labels = [{tag for tag in "rgb" if self.rng.random() < 0.4} for _ in range(count)]
            self.counted = [{(0, tag) for tag in tags} for tags in self.labels[:ROWS]]
        else:
            self.labels = [tuple(row) for row in self.rng.integers(3, size=(count, 1 + (kind == "margins"))).tolist()]
            self.counted = [set(enumerate(label)) for label in self.labels[:ROWS]]
            if self.invalid and kind == "each":  # a label that is lost with its only row
                self.labels[-1] = (9,)
        pairs = [(0, 1), (0, 2), (1, 2), (1, None), (0, None)]
        same = self.one(*pairs)
        keys = sorted(set().union(*self.counted))
        self.bounds = {key: same if kind == "each" else self.one(*pairs) for key in keys}
        rules = {c: Quotas.explicit({v: b for (own, v), b in self.bounds.items() if own == c}) for c in (0, 1)}
        quotas = {"none": None, "each": Quotas.each(*same), "margins": Quotas.margins(rules)}
        self.options["quotas"] = quotas.get(kind, rules[0])
        if kind == "none":
            self.labels, self.bounds = None, {}

    def solve(self):
        points = np.vstack([self.points, np.nan * self.points[:1]]) if self.invalid else self.points
        return solve(points, self.labels, **self.options)

    def allows(self, picks):
        counts = Counter(key for row in picks for key in self.counted[row])
        within = all(low <= counts[key] <= (ROWS if high is None else high) for key, (low, high) in self.bounds.items())
        return within and set(self.keep) <= set(picks) and not set(self.exclude) & set(picks)

    def diversity(self, picks):
        pairs = (self.matrix[pair] for pair in itertools.combinations(picks, 2))
        return min([*pairs, *self.to_avoided[list(picks)]])

    def coverage(self, picks):
        return np.minimum(self.matrix[:, list(picks)].min(axis=1), self.to_avoided).mean()

    def draw_cover(self):
        """Weights, and picks of the row's own label."""
        self.weights = np.ones(ROWS)
        if self.one(True, False):
            self.weights = self.one(self.rng.exponential(size=ROWS), self.rng.integers(3, size=ROWS) + np.eye(ROWS)[0])
            self.options["row_weight"] = np.append(self.weights, [5] * self.invalid)
        self.classes = [0] * ROWS
        if not (self.labels and isinstance(self.labels[0], set)) and self.one(True, False):
            self.options["cover"], self.classes = "own", (self.labels or self.classes)[:ROWS]
        self.to_cover = np.where([[a == b for a in self.classes] for b in self.classes], self.matrix, np.inf)

    def weighted_coverage(self, picks):
        """Infinite unless every row that has a weight has a pick."""
        distances, counted = self.to_cover[:, list(picks)].min(axis=1), self.weights > 0
        if np.isinf(distances[counted]).any():
            return np.inf
        return np.average(np.minimum(distances, self.to_avoided)[counted], weights=self.weights[counted])

    def partial_cost(self, picks):
        """The weight that no pick can serve, and then the distances of the rest."""
        distances = np.minimum(self.to_cover[:, list(picks)].min(axis=1), self.to_avoided)
        return self.weights[np.isinf(distances)].sum(), (np.nan_to_num(distances, posinf=0) * self.weights).sum()

    def selections(self, k):
        return filter(self.allows, itertools.combinations(range(ROWS), k))

    def best(self, k):
        """The optimum of k rows, or -1 if none meet the quotas."""
        return max(map(self.diversity, self.selections(k)), default=-1)

    def best_score(self, k, least):
        apart = [picks for picks in self.selections(k) if self.diversity(picks) >= least * (1 - 1e-9) - 1e-13]
        return max(self.scores[list(picks)].mean() for picks in apart)

    def check_score(self, result, picks):
        spread = 0.5 if self.options["spread"] is None else self.options["spread"]
        least = self.least or (spread and spread * self.best(self.k))
        best = self.best_score(len(picks), least)
        assert result.diversity >= least * (1 - 1e-9) - 1e-13
        assert result.mean_score == pytest.approx(self.scores[picks].mean()) and result.score_bound >= best - 1e-9
        if self.k:
            assert result.mean_score == pytest.approx(best) and result.to_dict()["optimal"]
        elif not any(low for low, _ in self.bounds.values()):
            for row in set(range(ROWS)) - set(picks):
                rivals = [pick for pick in picks if self.scores[pick] >= self.scores[row] or pick in self.keep]
                clearance = min([self.to_avoided[row], *self.matrix[row, rivals]])
                assert clearance < least * (1 - 1e-10) or not self.allows([*picks, row])


@pytest.mark.parametrize("seed", range(400))
@expected.equal_picks
@pytest.mark.oldest
def test_any_mix_is_answered_truly_or_refused_rightly(seed, monkeypatch):
    if seed % 2:  # the way that a larger input takes
        monkeypatch.setattr("fmmd_spark.objectives.diversity.MOST_ROWS", 0)
    case, close = Mix(seed), {"rel": 1e-9, "abs": 1e-7}
    sizes = range(1, (case.k or ROWS) + 1) if case.least else [case.k]
    best = {k: case.best(k) for k in sizes}
    possible = [k for k in sizes if best[k] >= case.least * (1 - 1e-10)]
    if not possible:
        with pytest.raises(FmmdError) as caught:
            case.solve()
        assert isinstance(caught.value, ValueError)
        return
    result = case.solve()
    picks, facts = result.indices.tolist(), result.to_dict()
    assert len(set(picks)) == len(picks) and case.allows(picks)
    assert len(picks) == max(possible) or (case.scores is not None and not case.k)
    assert result.diversity == pytest.approx(case.diversity(picks), **close)
    assert result.diversity >= case.least
    assert result.upper_bound >= best[len(picks)] * (1 - 1e-9)
    assert facts["dropped_rows"] == case.invalid
    assert result.coverage == pytest.approx(case.coverage(picks), rel=1e-6, abs=1e-7)
    if case.scores is not None:
        case.check_score(result, picks)
    elif not case.least and facts["parameters"]["method"] in ("auto", "exact"):
        assert facts["optimal"]
    assigned = result.assign(np.arange(ROWS) if case.options["metric"] == "precomputed" else case.points)
    assert assigned.distance == pytest.approx(case.matrix[:, picks].min(axis=1), **close)


@pytest.mark.parametrize("seed", range(400, 500))
@expected.equal_picks
def test_outliers_never_make_a_mix_invalid_or_impossible(seed):
    case = Mix(seed)
    case.options["outliers"] = case.one(0.1, 0.3, 0.6)
    if case.scores is None and not case.least and case.one(True, False):
        case.options |= {"objective": "coverage", "method": "auto", "certify": None}
        if case.one(True, False):
            case.options["row_weight"] = np.full(ROWS + case.invalid, 2.5)
    sizes = range(1, (case.k or ROWS) + 1) if case.least else [case.k]
    possible = any(case.best(k) >= case.least * (1 - 1e-10) for k in sizes)
    try:
        result = case.solve()
    except ValueError as error:
        # With no lower bound to meet, the only rows that are far enough from those to avoid may be outliers.
        assert not possible or ("from the rows to avoid" in str(error) and case.allows([]))
        return
    picks = result.indices.tolist()
    assert len(set(picks)) == len(picks) in sizes and case.allows(picks)
    assert case.least <= result.diversity == pytest.approx(case.diversity(picks), rel=1e-9, abs=1e-7)
    assert result.coverage == pytest.approx(case.coverage(picks), rel=1e-6, abs=1e-7)
    assert result.to_dict()["outlier_rows"] <= case.options["outliers"] * ROWS + 5


@pytest.mark.parametrize("seed", [*range(500, 620), *range(1000, 1200)])
def test_coverage_is_the_least_in_any_mix(seed, monkeypatch):
    case, close = Mix(seed), {"rel": 1e-6, "abs": 1e-7}
    k, method = max(case.k or 3, 3 * (seed >= 1000)), case.one("auto", "auto", "exact")
    case.options |= {"k": k, "objective": "coverage", "method": method}
    case.options |= dict.fromkeys(["min_distance", "score", "spread", "certify"])
    case.draw_cover()
    by_swaps = method == "auto" and seed % 2
    if by_swaps:  # the way that a larger input takes
        monkeypatch.setattr("fmmd_spark.objectives.coverage._SMALL", 0)
    valid = [picks for picks in case.selections(k) if case.weighted_coverage(picks) < np.inf]
    if not valid:
        with pytest.raises(ValueError):
            case.solve()
        return
    result, least = case.solve(), min(map(case.weighted_coverage, valid))
    picks = result.indices.tolist()
    assert tuple(sorted(picks)) in valid and result.coverage == pytest.approx(case.weighted_coverage(picks), **close)
    if not by_swaps:
        assert result.to_dict()["optimal"] and result.coverage == pytest.approx(least, **close)
    assert set(picks[: len(case.keep)]) == set(case.keep)
    for place in range(len(case.keep), k):
        costs = [case.partial_cost([*picks[:place], pick]) for pick in picks[place:]]
        assert costs[0] == pytest.approx(min(costs), **close)
    swapped = [other for other in valid if len(set(other) - set(picks)) == 1]
    assert min(map(case.weighted_coverage, swapped), default=np.inf) >= result.coverage * (1 - 1e-6) - 1e-7
    assert result.diversity == pytest.approx(case.diversity(picks), **close)
    assert result.upper_bound >= max(map(case.diversity, valid)) * (1 - 1e-9)

    data = np.arange(ROWS) if case.options["metric"] == "precomputed" else case.points
    pick, distance = result.assign(data, case.labels and case.labels[:ROWS])
    assert distance == pytest.approx(case.to_cover[:, picks].min(axis=1), **close)
    assert result.weights == pytest.approx(np.bincount(pick[pick >= 0], case.weights[pick >= 0], k))
    served = np.minimum(distance, case.to_avoided)
    for share, within in zip((0.5, 0.95, 1), result.to_dict()["coverage_within"].values(), strict=True):
        enough = [far for far in served if case.weights[served <= far].sum() >= share * case.weights.sum() - 1e-9]
        assert min(enough) - 1e-9 <= within <= min(enough) * 1.00025 + 1e-9
    for entry in result.to_dict()["labels"] if case.labels else []:
        own = np.array([(entry.get("column", 0), entry["label"]) in keys for keys in case.counted]) & (case.weights > 0)
        if own.any():
            expected = np.average(np.minimum(distance, case.to_avoided)[own], weights=case.weights[own])
            assert entry["coverage"] == pytest.approx(expected, **close)


@pytest.mark.oldest
@pytest.mark.parametrize("mix", [530, 1129])
def test_coverage_is_the_least_where_the_presolve_of_scipy_1_11_goes_wrong(mix, monkeypatch):
    test_coverage_is_the_least_in_any_mix(mix, monkeypatch)


@pytest.mark.parametrize("seed", range(620, 820))
@expected.equal_picks
def test_a_group_gives_the_same_answer_or_what_it_can(seed, monkeypatch):
    case, choose, given = Mix(seed), in_memory.run, []
    monkeypatch.setattr(in_memory, "run", lambda inputs: given.append(inputs) or choose(inputs))
    try:
        alone = case.solve()
    except ValueError:
        alone = None
    assert given, "the options themselves were refused"
    (group, note), options = run_group(given[0]), given[0].options
    picks = [] if group.rows is None else group.rows.rows.keys.tolist()
    if alone is not None:
        assert note is None and case.allows(picks) and len(picks) == len(alone.indices)
        assert group.figures["diversity"] == pytest.approx(case.diversity(picks), rel=1e-9, abs=1e-7)
        if case.scores is None and not case.least and options.method in ("auto", "exact"):
            assert group.figures["diversity"] == pytest.approx(alone.diversity)
        return
    assert note and len(set(picks)) == len(picks) and set(case.keep) <= set(picks)
    if case.keep:
        assert group.figures["diversity"] == pytest.approx(case.diversity(picks), rel=1e-9, abs=1e-7)
    in_keep = Counter(key for row in case.keep for key in case.counted[row])
    case.bounds = {key: (0, high and max(high, in_keep[key])) for key, (_, high) in case.bounds.items()}
    assert not picks or case.allows(picks)
    if not case.least:
        assert len(picks) == max(
            k for k in range(max(case.k, len(case.keep)) + 1) if any(map(len, case.selections(k))) or not k
        )


@pytest.mark.parametrize("seed", range(820, 920))
@expected.equal_picks
def test_without_k_a_mix_gives_as_many_rows_as_the_quotas_allow(seed):
    case = Mix(seed)
    case.options |= {"k": None, "min_distance": None}
    case.least, bounds = 0, case.bounds
    case.k = max(k for k in range(ROWS + 1) if not k or any(case.selections(k)))
    bounded = bounds and all(any(bounds[key][1] is not None for key in keys) for keys in case.counted)
    if not bounded or not case.k:
        with pytest.raises(ValueError, match=None if bounded else "upper bound"):
            case.solve()
    else:
        result = case.solve()
        assert len(result.indices) == case.k and case.allows(result.indices.tolist())
        assert result.upper_bound >= case.best(case.k) * (1 - 1e-9)


def test_without_k_a_kept_row_can_use_up_the_quotas():
    result = solve([0, 1, 2], [{"a", "b"}, {"a"}, {"b"}], quotas=Quotas.each(0, 1), keep=[0])
    assert result.indices.tolist() == [0]
