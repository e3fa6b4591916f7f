"""The real cases, and printing tables."""

import functools
import json
import os
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from fmmd_spark import Quotas, get_spark, solve

DATA = Path(os.environ.get("FMMD_DATA", Path(__file__).parents[2] / "shared" / "data"))
NO_DATA = f"the real data is not in {DATA}; set FMMD_DATA to its folder"
Case = dict[str, Any]


def cases(*kinds: str) -> dict[str, Case]:
    """Those of cases.json, or of cases_large.json and the like."""
    paths = [DATA / (f"cases_{kind}.json" if kind else "cases.json") for kind in kinds or [""]]
    return {case["name"]: case for path in paths if path.exists() for case in json.loads(path.read_text())}


def options(case: Case) -> dict[str, Any]:
    ((kind, given),) = case["quotas"].items() or [("proportional", 0.2)]
    if kind == "explicit":
        quotas = Quotas.explicit({tuple(q["label"]): (q["lower"], q["upper"]) for q in given})
    else:
        quotas = Quotas.each(*given) if kind == "each" else getattr(Quotas, kind)(slack=given)
    named = ("k", "metric", "scale", "score", "min_distance")
    return {name: case[name] for name in named if name in case} | {"quotas": quotas if case["labels"] else None}


@functools.lru_cache(1)
def _file(name: str) -> pd.DataFrame:
    path = DATA / name
    return pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path, keep_default_na=False)


def pandas_frame(case: Case) -> pd.DataFrame:
    frame = _file(case["file"])
    return frame.query(case["where"]) if "where" in case else frame


def shortest_paths(case: Case) -> Any:
    """Of one of OR-Library's p-median problems."""
    edges = _file("pmed.parquet")
    edges = edges[edges.instance == case["name"]]
    return dijkstra(csr_matrix((edges.length, (edges.a - 1, edges.b - 1)), (case["nodes"],) * 2), directed=False)


def solve_case(case: Case, **overrides: Any) -> Any:
    frame = pandas_frame(case)
    labels = frame[case["labels"]] if case["labels"] else None
    given = options(case) | overrides
    scores = frame[given["score"]] if given.get("score") else None
    return solve(frame[case["features"]], labels, **given | {"score": scores})


def spark_frame(spark: Any, case: Case) -> Any:
    path = str(DATA / case["file"])
    if path.endswith(".parquet"):
        frame = spark.read.parquet(path)
    else:
        frame = spark.read.csv(path, header=True, inferSchema=True, escape='"')
    return frame.where(case["where"]) if "where" in case else frame


def select_case(frame: Any, case: Case, **overrides: Any) -> Any:
    from fmmd_spark import select

    columns = {"features": case["features"], "labels": case["labels"], "id_col": case["id"]}
    return select(frame, **columns | options(case) | overrides)


def warm_select(name: str = "adult-sex-15") -> None:
    """Start Spark and load Numba, which the first timed run would pay for otherwise."""
    select_case(spark_frame(get_spark(), cases()[name]), cases()[name])


def timed(work: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    result = work(*arguments, **keywords)
    return result, time.perf_counter() - start


def table(title: str, headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Markdown, a row at a time, as some take minutes."""
    print(f"\n### {title}\n\n| {' | '.join(headings)} |\n|{' --- |' * len(headings)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
