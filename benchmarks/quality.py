"""Diversity and bounds on the real cases, through Spark."""

from collections.abc import Iterator
from statistics import mean
from typing import Any

from benchmarks.common import cases, select_case, solve_case, spark_frame, table, timed, warm_select
from fmmd_spark import get_spark


def quality() -> None:
    def rows() -> Iterator[list[Any]]:
        shares = []
        for name, case in cases("", "large", "rules").items():
            result, seconds = timed(select_case, spark_frame(get_spark(), case), case)
            shares.append(result.diversity / case["best_known"])
            others = [case.get(key) or "-" for key in ("best_known", "greedy", "peer")]
            ours = [f"{result.diversity:.5g} ({shares[-1]:.1%})", f"{result.upper_bound / result.diversity:.2f}"]
            yield [name, *others, *ours, f"{seconds:.0f}"]
        yield ["mean", "", "", "", f"{mean(shares):.1%}", "", ""]

    warm_select()
    headings = ["case", "best known", "greedy", "peer", "diversity", "free bound / diversity", "seconds"]
    table("Diversity", headings, rows())


def efforts() -> None:
    def rows() -> Iterator[list[Any]]:
        for effort in ("fast", "balanced", "thorough"):
            runs = [(*timed(solve_case, case, effort=effort), case) for case in cases().values()]
            shares = [result.diversity / case["best_known"] for result, _, case in runs]
            yield [effort, f"{mean(shares):.1%}", f"{min(shares):.1%}", f"{sum(run[1] for run in runs):.0f}"]

    table("The cases with k up to 100, through solve", ["effort", "mean share", "least", "seconds in all"], rows())


def optima() -> None:
    """The optima are published as whole numbers."""

    def row(certify: int | None) -> list[Any]:
        runs = [(*timed(solve_case, case, certify=certify), case["optimum"]) for case in cases("optima").values()]
        shares = [round(result.diversity) / optimum for result, _, optimum in runs]
        proven = sum(result.to_dict()["optimal"] for result, _, _ in runs)
        found = [f"{shares.count(1)} of {len(runs)}", f"{min(shares):.1%}", proven]
        return ["default" if certify is None else f"certify={certify}", *found, f"{max(run[1] for run in runs):.0f}"]

    headings = ["run", "optima found", "least share", "proven optimal", "most seconds"]
    table("Known optima, through solve", headings, map(row, (None, 60)))


def bounds() -> None:
    warm_select()

    def rows() -> Iterator[list[Any]]:
        for name, case in cases().items():
            if case["k"] <= 20:
                result, seconds = timed(select_case, spark_frame(get_spark(), case), case, certify=60)
                ratio, words = result.upper_bound / result.diversity, result.to_dict()["guarantee"]
                yield [
                    name,
                    f"{result.diversity:.5g}",
                    f"{result.upper_bound:.5g}",
                    f"{ratio:.3f}",
                    words,
                    f"{seconds:.0f}",
                ]

    table("Bounds with certify=60", ["case", "diversity", "upper bound", "ratio", "reported as", "seconds"], rows())
