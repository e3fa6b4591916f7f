"""Picks that stand for the table, on the real cases, through Spark."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pyspark.sql import functions as F
from scipy.spatial.distance import cdist

from benchmarks.common import Case, cases, pandas_frame, select_case, shortest_paths, spark_frame, table, timed
from fmmd_spark import get_spark, solve


def _accuracy(case: Case, ids: list[int]) -> str:
    """Of a classifier that gives each row the class of its nearest pick, on the rows that the case leaves out."""
    if "target" not in case:
        return "-"
    whole = pandas_frame({"file": case["file"]}).set_index(case["id"])
    picks, unseen = whole.loc[ids], whole.drop(pandas_frame(case)[case["id"]])
    nearest = cdist(np.stack(unseen["vector"]), np.stack(picks["vector"]), case["metric"]).argmin(axis=1)
    return f"{np.mean(picks[case['target']].to_numpy()[nearest] == unseen[case['target']].to_numpy()):.3f}"


def coverage() -> None:
    peers, accuracies = ("random", "kmeans", "fasterpam"), []

    def row(name: str, case: Case) -> list[Any]:
        frame = spark_frame(get_spark(), case)
        diverse, (result, seconds) = select_case(frame, case), timed(select_case, frame, case, objective="coverage")
        measured = diverse.assign(frame).agg(F.mean("fmmd_pick_distance")).first()[0]
        if "target" in case:
            ours = [_accuracy(case, own.to_dict()["ids"]) for own in (diverse, result)]
            accuracies.append([name, ours[0], *(f"{case[f'{peer}_accuracy']:.3f}" for peer in peers), ours[1]])
        share = result.coverage / min(case["kmeans"], case["fasterpam"])
        default = f"{measured:.4g} (reported {diverse.coverage:.4g})"
        return [
            name,
            default,
            *(case[peer] for peer in peers),
            f"{result.coverage:.5g} ({share:.1%})",
            f"{seconds:.0f}",
        ]

    headings = ["case", "diversity", "random", "k-means", "FasterPAM", "coverage"]
    table("Mean distance", [*headings, "seconds"], (row(*pair) for pair in cases("coverage").items()))
    table("Accuracy", headings, accuracies)


def medians() -> None:
    """OR-Library's problems, beside the best of ten runs of FasterPAM."""
    from kmedoids import fasterpam

    def ours(matrix: Any, k: int) -> float:
        return matrix[solve(matrix, k=k, metric="precomputed", objective="coverage").indices].min(axis=0).sum()

    def peer(matrix: Any, k: int) -> float:
        return min(fasterpam(matrix, k, random_state=seed, n_cpu=1).loss for seed in range(10))

    def row(name: str, run: Any) -> list[Any]:
        runs = [(timed(run, shortest_paths(case), case["k"]), case["optimum"]) for case in cases("medians").values()]
        gaps, seconds = np.array([[cost / optimum - 1, own] for (cost, own), optimum in runs]).T
        return [
            name,
            f"{(gaps < 1e-9).sum()} of {len(gaps)}",
            f"{gaps.mean():.3%}",
            f"{gaps.max():.3%}",
            f"{seconds.sum():.1f}",
        ]

    headings = ["method", "optima met", "above them, on average", "at most", "seconds in all"]
    table("p-median problems", headings, [row("ours", ours), row("FasterPAM, best of ten", peer)])


def own_labels() -> None:
    """`cover="own"`, beside peers that are run on each label's rows alone."""
    from kmedoids import fasterpam
    from sklearn.cluster import KMeans

    def distances(case: Case, first: Any, second: Any) -> Any:
        between = cdist(np.stack(first["vector"]), np.stack(second["vector"]), case["metric"])
        return np.arccos(np.clip(1 - between, -1, 1)) if case["metric"] == "cosine" else between

    def by_kmeans(case: Case, rows: Any, k: int) -> Any:
        points = np.stack(rows["vector"]).astype(float)
        return rows.iloc[cdist(KMeans(k, random_state=0).fit(points).cluster_centers_, points).argmin(axis=1)]

    def by_fasterpam(case: Case, rows: Any, k: int) -> Any:
        return rows.iloc[fasterpam(distances(case, rows, rows), k, random_state=0, n_cpu=1).medoids]

    def rows() -> Iterator[list[Any]]:
        for name, case in cases("coverage").items():
            if case["labels"] != [case.get("target")]:
                continue
            frame, k = pandas_frame(case), case["quotas"]["each"][0]
            labels, found = [own for _, own in frame.groupby(case["target"])], {}
            for cover in ("any", "own"):
                result = select_case(spark_frame(get_spark(), case), case, objective="coverage", cover=cover)
                found[f'cover="{cover}"'] = result.to_dict()["ids"]
            for method, peer in [("k-means", by_kmeans), ("FasterPAM", by_fasterpam)]:
                found[method] = [pick for own in labels for pick in peer(case, own, k)["id"]]
            for method, ids in found.items():
                total = sum(distances(case, own, own[own["id"].isin(ids)]).min(axis=1).sum() for own in labels)
                yield [name, method, f"{total / len(frame):.5g}", _accuracy(case, ids)]

    table("Where the label is the class", ["case", "method", "distance to the own label", "accuracy"], rows())
