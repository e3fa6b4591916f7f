"""Diversity and bounds on the real cases, through Spark."""

import tempfile
from collections.abc import Iterator
from statistics import mean
from typing import Any

from benchmarks.common import cases, select_case, spark_frame, table, timed
from fmmd_spark import get_spark

EFFORTS = ("fast", "balanced", "thorough")


def quality() -> None:
    def rows() -> Iterator[list[Any]]:
        shares = []
        for name, case in cases().items():
            frame = spark_frame(get_spark(), case)
            results = [select_case(frame, case, effort=effort) for effort in EFFORTS]
            shares.append([result.diversity / case["best_known"] for result in results])
            others = [case["best_known"], case["peer"] or "-", case.get("paper", {}).get("breach", "-")]
            cells = [f"{r.diversity:.5g} ({share:.1%})" for r, share in zip(results, shares[-1], strict=True)]
            yield [name, *others, *cells, f"{results[1].upper_bound / results[1].diversity:.2f}"]
        yield ["mean", "", "", "", *(f"{mean(column):.1%}" for column in zip(*shares, strict=True)), ""]

    headings = ["case", "best known", "peer", "paper's BREACH", *EFFORTS, "free bound / balanced"]
    table("Diversity, and its share of the best known", headings, rows())


def layouts() -> None:
    def rows() -> Iterator[list[Any]]:
        for name, case in cases().items():
            frame = spark_frame(get_spark(), case)
            shapes = [frame.coalesce(1), frame.repartition(8), frame.repartition(200)]
            with tempfile.TemporaryDirectory() as folder:
                # Sorted once and stored, as a user's sorted table would be.
                for number, columns in enumerate([case["labels"], case["features"][:1]]):
                    frame.repartitionByRange(8, *columns).sortWithinPartitions(*columns).write.parquet(
                        f"{folder}/{number}"
                    )
                    shapes.append(get_spark().read.parquet(f"{folder}/{number}"))
                shares = [select_case(shape, case).diversity / case["best_known"] for shape in shapes]
            yield [name, *(f"{share:.1%}" for share in shares), f"{1 - min(shares) / max(shares):.1%}"]

    headings = ["case", "1 partition", "8", "200", "sorted by label", "sorted by a feature", "spread"]
    table("Share of the best known, by layout of the input (balanced)", headings, rows())


def bounds() -> None:
    def rows() -> Iterator[list[Any]]:
        for name, case in cases().items():
            if case["k"] <= 20:
                result, seconds = timed(select_case, spark_frame(get_spark(), case), case, certify=120)
                ratio, words = result.upper_bound / result.diversity, result.to_dict()["guarantee"]
                yield [
                    name,
                    f"{result.diversity:.5g}",
                    f"{result.upper_bound:.5g}",
                    f"{ratio:.3f}",
                    words,
                    f"{seconds:.0f}",
                ]

    table("Bounds with certify=120", ["case", "diversity", "upper bound", "ratio", "reported as", "seconds"], rows())
