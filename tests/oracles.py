"""Independent answers: plain formulas and brute force, sharing no code with the package."""

import itertools
from collections import Counter

import numpy as np
from scipy.spatial.distance import cdist

from fmmd_spark import Quotas

METRICS = ["euclidean", "manhattan", "cosine", "haversine"]
ALL_METRICS = [*METRICS, "gower", "jaccard", "hamming"]


def distances(points, metric="euclidean", scale="none"):
    if metric == "jaccard":
        return np.array([[1 - len(a & b) / len(a | b) if a | b else 0.0 for b in points] for a in points])
    if metric == "gower":
        return np.mean([_gower_part(column) for column in zip(*points, strict=True)], axis=0)
    points = np.asarray(points, float)
    if scale == "standard":
        points = points / np.where(points.std(axis=0) > 0, points.std(axis=0), 1)
    if scale == "minmax":
        points = points / np.where(np.ptp(points, axis=0) > 0, np.ptp(points, axis=0), 1)
    if metric == "haversine":
        lat, lon = np.radians(points).T
        h = np.sin((lat[:, None] - lat) / 2) ** 2
        h += np.outer(np.cos(lat), np.cos(lat)) * np.sin((lon[:, None] - lon) / 2) ** 2
        return 2 * 6371.0088 * np.arcsin(np.sqrt(h.clip(0, 1)))
    if metric == "cosine":
        unit = points / np.linalg.norm(points, axis=1, keepdims=True)
        return 2 * np.arcsin((cdist(unit, unit) / 2).clip(0, 1))
    return cdist(points, points, {"manhattan": "cityblock"}.get(metric, metric))


def _gower_part(column):
    values = np.array(column)
    if isinstance(column[0], str):
        return values[:, None] != values
    values = values.astype(float)
    return np.abs(values[:, None] - values) / (np.ptp(values) or 1)


def random_points(rng, metric, rows, grid=False):
    """As `solve` takes them. A grid is full of ties and duplicates."""
    if metric == "jaccard":
        return [set(rng.choice(6 if grid else 14, rng.integers(0, 6), replace=False).tolist()) for _ in range(rows)]
    if metric == "hamming":
        return rng.integers(2 if grid else 3, size=(rows, 4 if grid else 12))
    width = 2 if metric == "haversine" else int(rng.integers(2, 5))
    points = rng.integers(1, 5, (rows, width)) * 20.0 if grid else rng.uniform(-80, 80, (rows, width))
    return [[*row, "abc"[rng.integers(3)]] for row in points.tolist()] if metric == "gower" else points


def diversity(matrix, picks):
    return min((matrix[a, b] for a, b in itertools.combinations(picks, 2)), default=np.inf)


def is_valid(picks, labels, k, bounds):
    counts = Counter(labels[pick] for pick in picks)
    return len(set(picks)) == len(picks) == k and all(lo <= counts[x] <= hi for x, (lo, hi) in bounds.items())


def optimum(matrix, labels, k, bounds, keep=(), among=None):
    """The best diversity, or None if there is no valid selection."""
    free = [row for row in (range(len(labels)) if among is None else among) if row not in keep]
    selections = ((*keep, *rest) for rest in itertools.combinations(free, k - len(keep)))
    return max((diversity(matrix, s) for s in selections if is_valid(s, labels, k, bounds)), default=None)


class Instance:
    """A small random problem that can be solved. Odd seeds give a grid, full of ties and duplicates."""

    def __init__(self, seed, metric="euclidean", rows=13, keep=False):
        rng = np.random.default_rng(seed)
        self.points = random_points(rng, metric, rows, grid=seed % 2)
        self.labels = rng.integers(rng.integers(1, 6), size=rows).tolist()
        self.k, self.metric = int(rng.integers(2, 6)), metric
        witness = rng.choice(rows, self.k, replace=False).tolist()
        counts = Counter(self.labels[row] for row in witness)
        self.bounds = {
            label: (max(0, counts[label] - int(rng.integers(2))), counts[label] + int(rng.integers(2)))
            for label in set(self.labels)
        }
        self.keep = witness[: rng.integers(1, 3)] if keep else []
        self.matrix = distances(self.points, metric)

    @property
    def options(self):
        return {"k": self.k, "quotas": Quotas.explicit(self.bounds), "metric": self.metric, "keep": self.keep}

    def optimum(self, among=None):
        return optimum(self.matrix, self.labels, self.k, self.bounds, self.keep, among)

    def check(self, picks, result):
        """Assert that a result is valid, honest about its diversity, and right about its bound."""
        best = self.optimum()
        assert is_valid(list(picks), self.labels, self.k, self.bounds)
        assert set(self.keep) <= set(picks)
        assert np.isclose(result.diversity, diversity(self.matrix, picks), rtol=1e-9, atol=1e-12)
        assert result.upper_bound >= best * (1 - 1e-12) - 1e-15
        return best


class Ruled:
    """A random problem with any kind of quota, and perhaps rows to avoid, whose optimum a plain search finds.

    Each row counts towards some quotas, whose bounds are set around a random selection's counts.
    """

    KINDS = ("plain", "margins", "tags")

    def __init__(self, seed, metric="euclidean", kind="margins", rows=14, avoid=0, scale="none"):
        rng = np.random.default_rng(seed)
        every = random_points(rng, metric, rows, grid=seed % 4 == 3)
        self.points, self.k = every, int(rng.integers(2, 5))
        # Copies of the input's own rows, so that both are scaled alike.
        avoided = rng.choice(rows, avoid, replace=False).tolist()
        self.matrix = distances(every, metric, scale)
        self.room = self.matrix[:, avoided].min(axis=1, initial=np.inf)
        if kind == "tags":
            self.labels = [{tag for tag in "rgb" if rng.random() < 0.4} for _ in range(rows)]
            self.counted = [{(0, tag) for tag in tags} for tags in self.labels]
        else:
            self.labels = [tuple(row) for row in rng.integers(3, size=(rows, 1 + (kind == "margins"))).tolist()]
            self.counted = [set(enumerate(label)) for label in self.labels]
        self.witness = rng.choice(rows, self.k, replace=False)
        counts = Counter(key for row in self.witness for key in self.counted[row])
        self.bounds = {
            key: (max(0, counts[key] - int(rng.integers(2))), counts[key] + int(rng.integers(2)))
            for key in sorted(set().union(*self.counted))
        }
        rules = {c: Quotas.explicit({v: b for (own, v), b in self.bounds.items() if own == c}) for c in (0, 1)}
        self.options = {"k": self.k, "metric": metric, "scale": scale, "seed": seed}
        self.options["quotas"] = Quotas.margins(rules) if kind == "margins" else rules[0]
        self.options["avoid"] = [every[row] for row in avoided] if avoid else None

    def is_valid(self, picks):
        counts = Counter(key for row in picks for key in self.counted[row])
        return len(set(picks)) == self.k and all(lo <= counts[key] <= hi for key, (lo, hi) in self.bounds.items())

    def diversity(self, picks):
        return min(diversity(self.matrix, picks), self.room[list(picks)].min())

    def beats(self, value, picks=(), left=None):
        """Whether some valid selection has a diversity above `value`."""
        left = np.flatnonzero(self.room > value) if left is None else left
        if len(picks) == self.k:
            return self.is_valid(picks)
        counts = Counter(key for row in picks for key in self.counted[row])
        if any(counts[key] > hi or lo - counts[key] > self.k - len(picks) for key, (lo, hi) in self.bounds.items()):
            return False
        rests = ((row, left[i + 1 :][self.matrix[row, left[i + 1 :]] > value]) for i, row in enumerate(left))
        return any(
            len(rest) + len(picks) + 1 >= self.k and self.beats(value, (*picks, row), rest) for row, rest in rests
        )

    def check(self, picks, result):
        """Assert that a result is valid, honest about its diversity, and right about its bound."""
        assert self.is_valid(list(picks))
        assert np.isclose(result.diversity, self.diversity(picks), rtol=1e-9, atol=1e-12)
        assert not self.beats(result.upper_bound * (1 + 1e-9) + 1e-12)


_rng = np.random.default_rng(0)
HARD = {  # points that are made to break the fast kernels
    "plain": _rng.normal(size=(3000, 12)),
    "flat": _rng.normal(size=(6000, 2)),
    "offset": _rng.normal(size=(3000, 12)) + 1e9,
    "twins": np.repeat(_rng.normal(size=(30, 12)), 100, axis=0) + 1e-12 * _rng.normal(size=(3000, 12)),
    "one-hot": np.eye(40)[_rng.integers(40, size=3000)],
    "two scales": np.vstack([_rng.normal(size=(1500, 12)), _rng.normal(size=(1500, 12)) + 1e9]),
    "wide twins": np.repeat(_rng.normal(size=(300, 140)), 6, axis=0) + 1e-12 * _rng.normal(size=(1800, 140)),
}
