"""A share of a table as a training set: `thin(k=, objective="coverage")`, beside a random draw and a peer."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import Case, cases, pandas_frame, solve_case, table, timed
from benchmarks.duplicates import blocked_products
from benchmarks.speed import peak_memory
from benchmarks.thinning import COSTS, measured, synthetic, thin_case, warm
from fmmd_spark import select, thin

OWN = {"objective": "coverage", "cover": "own"}


def accuracies(case: Case, picks: pd.DataFrame) -> list[float]:
    """On the rows that the case leaves out: of one nearest neighbour, of weighted ridge, and of its worst class."""
    whole = pandas_frame({"file": case["file"]}).set_index("id")
    train, test = whole.loc[picks.id], whole.drop(whole.query(case["where"]).index)
    points, queries = (np.stack(rows.vector).astype(np.float32) for rows in (train, test))
    classes, targets = np.unique(train[case["target"]], return_inverse=True)
    truth = test[case["target"]].to_numpy()

    halves = np.square(points).sum(axis=1) / 2
    nearest = np.concatenate([(halves - part @ points.T).argmin(axis=1) for part in np.array_split(queries, 20)])
    design, asked = (np.column_stack([rows, np.ones(len(rows))]) for rows in (points, queries))
    weighted = design.T * (picks.fmmd_weight / picks.fmmd_weight.mean()).to_numpy()
    model = np.linalg.solve(weighted @ design + np.eye(design.shape[1]), weighted @ np.eye(len(classes))[targets])
    by_ridge = pd.Series(classes[(asked @ model).argmax(axis=1)] == truth)
    return [np.mean(classes[targets[nearest]] == truth), by_ridge.mean(), by_ridge.groupby(truth).mean().min()]


def by_thin(case: Case) -> tuple[pd.DataFrame, float]:
    with thin_case(case, where=case["where"], **OWN)() as result:
        return result.ranked.select("id", "fmmd_weight").toPandas(), result.coverage


def at_random(case: Case, seed: int) -> pd.DataFrame:
    return pandas_frame(case).groupby(case["target"]).sample(frac=case["k"], random_state=seed).assign(fmmd_weight=1)


def by_apricot(case: Case) -> pd.DataFrame:
    """Facility location on each class alone, as a whole table's pairs would not fit the memory. It gets weights too."""
    from apricot import FacilityLocationSelection

    picks = []
    for _, rows in pandas_frame(case).groupby(case["target"]):
        points = np.stack(rows.vector).astype(float)
        squares = np.square(points).sum(axis=1)
        distances = np.sqrt(np.maximum(squares + squares[:, None] - 2 * points @ points.T, 0))
        selection = FacilityLocationSelection(round(case["k"] * len(rows)), metric="precomputed")
        chosen = selection.fit(distances.max() - distances).ranking
        picks.append(
            rows.iloc[chosen].assign(fmmd_weight=np.bincount(distances[chosen].argmin(axis=0), None, len(chosen)))
        )
    return pd.concat(picks)


def shares() -> None:
    def of_cases() -> Iterator[list[Any]]:
        for name, case in cases("shares").items():
            picks, coverage = by_thin(case)
            nearest, ridge, _ = accuracies(case, picks)
            solved, seconds = timed(partial(solve_case, case | {"quotas": {}}, **OWN))
            coverages = [case["random"], case["cells"], f"{coverage:.5g}", f"{solved.coverage:.5g}", f"{seconds:.1f}"]
            yield [
                name,
                *coverages,
                f"{nearest:.3f} ({case['cells_nearest']:.3f})",
                f"{ridge:.3f} ({case['random_ridge']:.3f})",
            ]

    def of_training() -> Iterator[list[Any]]:
        for name in ("clinc-intent-10", "fashion-kind-10"):
            for share in (0.1, 0.3, 0.5):
                case = cases("shares")[name] | {"k": share}
                random = np.mean([accuracies(case, at_random(case, seed)) for seed in range(5)], axis=0)
                found = [accuracies(case, by_thin(case)[0]), random]
                if name == "fashion-kind-10":  # the peer compiles itself anew for each class, and clinc has 151
                    found.append(accuracies(case, by_apricot(case)))
                cells = (" / ".join(f"{figure:.3f}" for figure in figures) for figures in zip(*found, strict=True))
                yield [case["file"], f"{share:.0%}", *cells]

    headings = ["case", "random*", "cells*", "thin", "solve", "its seconds", "1-NN (cells*)", "ridge (random*)"]
    table("Coverage of a share", headings, of_cases())
    table("Accuracy: thin / random / apricot", ["data", "share", "1-NN", "ridge", "its worst class"], of_training())


def large_shares() -> None:
    def line(name: str, run: Any, peer: float | None = None) -> list[Any]:
        facts, seconds, costs = measured(run)
        return [name, f"{facts['coverage']:.4g}", "" if peer is None else f"{seconds / peer:.2f}", *costs]

    def rows() -> Iterator[list[Any]]:
        flights = cases("thin")["flights-weekday-million"]
        for name, where in [("300,000", "id % 10 = 0"), ("3 million", None)]:
            yield line(f"10% of {name} flights", thin_case(flights, k=0.1, where=where, **OWN))
        with synthetic(1_000_000) as folder:
            given = {"features": "vector", "labels": "domain", "metric": "cosine", **OWN}
            _, peer = blocked_products(folder)
            yield line("30% of a million embeddings", partial(thin, folder, k=0.3, **given), peer)
            with peak_memory() as peaks:
                result, seconds = timed(select, folder, k=0.1, **given)
            memory = [f"{peaks[role]:.0f}" for role in ("worker", "driver")]
            yield [
                "10% of those, by select",
                f"{result.coverage:.4g}",
                f"{seconds / peer:.2f}",
                f"{seconds:.1f}",
                "",
                *memory,
            ]

    warm()
    table("Large shares", ["run", "coverage", "x NumPy's pairs", *COSTS], rows())
