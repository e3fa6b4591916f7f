"""The paper's experiments, in memory as the paper ran them."""

from collections.abc import Iterator
from statistics import mean
from typing import Any

import numpy as np

from benchmarks.common import NO_DATA, cases, options, pandas_frame, table, timed
from fmmd_spark import solve

METHODS = ("fairflow", "core", "greedyflow", "breach", "auto")
# Table 3 of the paper, on a 1.6 GHz Core i5.
PAPER_SECONDS = {
    "adult-sex-15": {"fairflow": 12.88, "core": 18.07, "greedyflow": 117.93, "breach": 14.93},
    "adult-race-15": {"fairflow": 6.85, "core": 14.53, "greedyflow": 50.48, "breach": 19},
    "adult-sex+race-15": {"fairflow": 11.48, "core": 21.48, "greedyflow": 44.6, "breach": 45},
}


def compare(points: Any, labels: Any, **settings: Any) -> Iterator[tuple[float, float]]:
    """Each method's diversity and seconds; for BREACH, the one randomised method of the paper, over five seeds."""
    for method in METHODS:
        seeds = range(5 if method == "breach" else 1)
        runs = [timed(solve, points, labels, method=method, seed=seed, **settings) for seed in seeds]
        yield mean(result.diversity for result, _ in runs), mean(seconds for _, seconds in runs)


def cells(points: Any, labels: Any, **settings: Any) -> list[str]:
    return [f"{diversity:.2f} in {seconds:.2f} s" for diversity, seconds in compare(points, labels, **settings)]


def adult() -> Iterator[list[Any]]:
    for name, seconds in PAPER_SECONDS.items():
        case = cases()[name]
        frame = pandas_frame(case)
        yield [name, *cells(frame[case["features"]], frame[case["labels"]], **options(case))]
        yield ["the paper", *(f"{case['paper'][method]:.2f} in {seconds[method]:.0f} s" for method in seconds), ""]


def against_k() -> Iterator[list[Any]]:
    for name in ("adult-sex-15", "adult-sex+race-15", "census-sex-15", "census-sex_age-15"):
        case = cases()[name]
        frame = pandas_frame(case)
        points = frame[case["features"]]
        if case["scale"] == "standard":
            points = (points - points.mean()) / points.std(ddof=0)
        sample = frame.sample(1000, random_state=0).index
        for k in (10, 30, 50):
            yield [name.removesuffix("-15"), k, *cells(points.loc[sample], frame.loc[sample, case["labels"]], k=k)]


def clouds() -> Iterator[list[Any]]:
    for n, m in [(1000, 2), (1000, 10), (1000, 20), (1000, 3), (10**4, 3), (10**5, 3), (10**6, 3)]:
        rng = np.random.default_rng(0)
        points = rng.uniform(-10, 10, (10, 2))[rng.integers(10, size=n)] + rng.normal(size=(n, 2))
        yield [f"{n:,}", m, *cells(points, rng.integers(m, size=n), k=30)]


def paper() -> None:
    solve(np.random.default_rng(0).random((20_000, 3)), k=50)  # loads Numba
    if cases():
        table("Adult, k=15 (Tables 3 and 4)", ["case", *METHODS], adult())
        table("Against k, on 1,000 rows (Figures 3 and 4)", ["data", "k", *METHODS], against_k())
    else:
        print(f"Skipped Tables 3 and 4 and Figures 3 and 4: {NO_DATA}.")
    table("Against m and n, on ten Gaussian clouds, k=30 (Figure 5)", ["n", "m", *METHODS], clouds())
