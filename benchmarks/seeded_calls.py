"""Seeded calls of every entry point and objective, which `same_picks.py` runs with the package of any commit.

So they use only the public names. It prints the outcomes of the calls whose names fit its argument, as JSON.
"""

import contextlib
import functools
import io
import json
import os
import re
import sys
import warnings
from collections.abc import Callable
from importlib import metadata
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

import fmmd_spark
from fmmd_spark import FmmdWarning, Quotas, get_spark, select, select_each, solve, solve_graph, thin

SMALL, MEDIUM, LARGE = 300, 6_000, 240_000  # rows. Of a large table, the read keeps only some
NUMBERS = ["age", "hours", "income"]
PLACE = ["lat", "lon"]
Outcome = dict[str, Any]


@functools.cache
def people(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(rows)
    return pd.DataFrame(
        {
            "id": np.arange(rows),
            "sex": rng.choice(["f", "m"], rows, p=[0.45, 0.55]),
            "region": rng.choice(["north", "east", "south", "west", "isles"], rows, p=[0.4, 0.3, 0.2, 0.08, 0.02]),
            "store": rng.integers(12, size=rows),
            "age": rng.integers(18, 90, rows),
            "hours": rng.normal(38, 9, rows).round(),
            "income": rng.lognormal(10, 0.5, rows).round(2),
            "gappy": np.where(rng.random(rows) < 0.1, np.nan, rng.normal(size=rows)),
            "lat": rng.uniform(35, 65, rows),
            "lon": rng.uniform(-10, 30, rows),
            "grade": rng.random(rows),
            "weight": rng.exponential(size=rows),
        }
    )


@functools.cache
def texts(rows: int) -> pd.DataFrame:
    """Embeddings and sets of words. Every fifth row is a near-duplicate of the next."""
    rng = np.random.default_rng(rows)
    vectors = rng.normal(size=(rows, 12)) @ rng.normal(size=(12, 48))
    vectors[::5] = vectors[1::5] + rng.uniform(0, 1.5, (rows // 5, 1)) * rng.normal(size=(rows // 5, 48))
    words = rng.integers(400, size=(rows, 12))
    words[::5, 2:] = words[1::5, 2:]
    return pd.DataFrame(
        {
            "id": np.arange(rows),
            "topic": rng.integers(8, size=rows),
            "vector": list(vectors.astype(np.float32)),
            "words": [[f"w{word}" for word in row] for row in words.tolist()],
        }
    )


def outcome(picks: Any, facts: dict[str, Any]) -> Outcome:
    names = [name for name in ("diversity", "min_distance", "mean_score", "coverage") if facts.get(name) is not None]
    return {"picks": [int(pick) for pick in picks], "figure": ", ".join(f"{name} {facts[name]:.6g}" for name in names)}


def sorted_ids(frame: Any) -> list[int]:
    return sorted(frame.select("id").toPandas().id)


def by_solve(table: pd.DataFrame, features: Any, labels: Any = None, **options: Any) -> Outcome:
    columns = {name: table[options[name]] for name in ("score", "row_weight") if name in options}
    result = solve(table[features], None if labels is None else table[labels], **options | columns)
    return outcome(result.indices, result.to_dict())


def by_solve_graph(**options: Any) -> Outcome:
    graph = nx.connected_watts_strogatz_graph(SMALL, 4, 0.1, seed=0)
    for column in ("sex", "weight"):
        nx.set_node_attributes(graph, people(SMALL)[column].to_dict(), column)
    result = solve_graph(graph, "sex", **options)
    return outcome(result.nodes, result.to_dict())


def on_spark(table: pd.DataFrame) -> str:
    """The folder of four Parquet files, so that summaries are merged."""
    folder = os.path.abspath(f"{table.columns[1]}_{len(table)}")
    if not os.path.exists(folder):
        os.mkdir(folder)
        for part, rows in table.groupby(table.id * 4 // len(table)):
            rows.to_parquet(f"{folder}/{part}.parquet", index=False)
    return folder


def by_select(table: pd.DataFrame, features: Any, labels: Any = None, **options: Any) -> Outcome:
    facts = select(on_spark(table), features=features, labels=labels, id_col="id", **options).to_dict()
    return outcome(facts["ids"], facts)


def by_select_each(table: pd.DataFrame, by: str, features: Any, labels: Any = None, **options: Any) -> Outcome:
    with select_each(on_spark(table), by, features=features, labels=labels, id_col="id", **options) as result:
        return outcome(sorted_ids(result.rows), result.to_dict())


def by_thin(table: pd.DataFrame, features: Any, labels: Any = None, **options: Any) -> Outcome:
    with thin(on_spark(table), features, labels, id_col="id", **options) as result:
        return outcome(sorted_ids(result.rows), result.to_dict())


def by_job(line: str) -> Outcome:
    """Two runs on a CSV file. OUTPUT in the line stands for the job's own output."""
    people(MEDIUM).to_csv("people.csv", index=False)
    output = os.path.abspath(re.sub(r"\W+", "_", line))
    words = [*line.replace("OUTPUT", output).split(), "--input", "people.csv", "--id-col", "id", "--output", output]
    (task,) = metadata.distribution("fmmd-spark").entry_points.select(name="task")
    for run_id in "12":
        with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.redirect_stderr(io.StringIO()):
            task.load()([*words, "--run-id", run_id, "--json"])
    stored = get_spark().read.format("delta").load(output).selectExpr("int(id) AS id")
    return outcome(sorted_ids(stored), json.loads(printed.getvalue()))


def calls() -> dict[str, Callable[[], Outcome]]:
    small, medium, large = map(people, (SMALL, MEDIUM, LARGE))
    few_texts, many_texts = texts(2_000), texts(40_000)
    call = functools.partial
    in_memory = call(by_solve, medium, NUMBERS, "region", scale="standard")
    on_large = call(by_select, large, NUMBERS, "region", scale="standard")
    by_store = call(by_select_each, medium, "store", NUMBERS, "sex", scale="standard")
    covering = {"objective": "coverage"}
    mixed = ["age", "income", "sex"]
    published = {
        f"solve by {method}": call(by_solve, small, NUMBERS, "sex", k=6, scale="minmax", method=method)
        for method in ("breach", "breach-full", "exact", "core", "fairflow", "greedyflow")
    }
    return published | {
        "solve": call(in_memory, k=15),
        "solve with another seed and little effort": call(in_memory, k=15, seed=7, effort="fast"),
        "solve for a few of a few": call(by_solve, small, NUMBERS, "sex", k=5, scale="whiten"),
        "solve for many": call(by_solve, large, NUMBERS, "region", k=2_500, scale="standard", effort="fast"),
        "solve with margins": call(by_solve, medium, PLACE, ["sex", "region"], k=20, quotas=Quotas.margins()),
        "solve with no k": call(in_memory, quotas=Quotas.each(0, 3)),
        "solve with keep, exclude and avoid": call(
            in_memory, k=12, keep=[3], exclude=range(10, 3_000), avoid=small[NUMBERS][:20]
        ),
        "solve with outliers": call(in_memory, k=15, outliers=0.02),
        "solve with gaps": call(by_solve, medium, ["age", "gappy"], k=10, scale="minmax", on_invalid="fill"),
        "solve under manhattan": call(in_memory, k=15, metric="manhattan"),
        "solve under haversine": call(by_solve, medium, PLACE, "sex", k=8, metric="haversine"),
        "solve under gower": call(by_solve, medium, mixed, "region", k=12, metric="gower"),
        "solve under cosine": call(by_solve, few_texts, ["vector"], "topic", k=40, metric="cosine"),
        "solve under jaccard": call(by_solve, few_texts, ["words"], "topic", k=40, metric="jaccard"),
        "solve by distance": call(in_memory, min_distance=1.0),
        "solve by score": call(in_memory, k=15, score="grade"),
        "solve by score and distance": call(in_memory, score="grade", min_distance=1.0),
        "solve for coverage": call(in_memory, k=15, **covering),
        "solve for coverage by weight and label": call(in_memory, k=15, row_weight="weight", cover="own", **covering),
        "solve_graph": call(by_solve_graph, k=10),
        "solve_graph by distance": call(by_solve_graph, min_distance=5, avoid=[0]),
        "solve_graph for coverage": call(by_solve_graph, k=10, row_weight="weight", **covering),
        "select": call(on_large, k=15),
        "select with keep, exclude and avoid": call(on_large, k=12, keep=[3], exclude=range(10, 999), avoid=small[:20]),
        "select with margins": call(by_select, large, PLACE, ["sex", "region"], k=20, quotas=Quotas.margins()),
        "select with outliers": call(on_large, k=15, outliers=0.01),
        "select under gower": call(by_select, large, mixed, "region", k=12, metric="gower", where="age < 80"),
        "select under cosine": call(by_select, many_texts, "vector", "topic", k=100, metric="cosine"),
        "select by distance": call(on_large, min_distance=1.5),
        "select by score": call(on_large, k=15, score="grade"),
        "select for coverage": call(on_large, k=15, **covering),
        "select for coverage by weight and label": call(on_large, k=15, row_weight="weight", cover="own", **covering),
        "select_each": call(by_store, k=5),
        "select_each of large groups": call(by_select_each, large, "sex", PLACE, k=8, effort="fast"),
        "select_each by distance": call(by_store, min_distance=1.5, avoid=small[:40]),
        "select_each by score": call(by_store, k=5, score="grade", exclude=range(999)),
        "select_each for coverage": call(by_store, k=5, row_weight="weight", **covering),
        "thin": call(by_thin, large, PLACE, min_distance=0.05),
        "thin by score, with avoid": call(by_thin, medium, PLACE, min_distance=0.5, score="grade", avoid=small),
        "thin in clumps": call(by_thin, large, NUMBERS, min_distance=0.5, scale="standard"),
        "thin under cosine": call(by_thin, many_texts, "vector", max_similarity=0.95, metric="cosine"),
        "thin under jaccard": call(by_thin, many_texts, "words", max_similarity=0.6, metric="jaccard"),
        "thin to k": call(by_thin, medium, NUMBERS, "region", k=0.5, scale="standard"),
        "job that excludes its output": call(by_job, "run --k 9 --features lat,lon --labels sex --exclude OUTPUT"),
        "job by group": call(by_job, "run --k 3 --features lat,lon --by sex --avoid OUTPUT"),
        "job that thins": call(by_job, "thin --min-distance 0.5 --features lat,lon"),
    }


def main(pattern: str) -> None:
    warnings.simplefilter("ignore", FmmdWarning)
    outcomes = {}
    for name, call in calls().items():
        if re.search(pattern, name):
            try:
                outcomes[name] = call()
            except Exception as error:  # one broken call must not hide the others
                outcomes[name] = {"error": f"{type(error).__name__}: {error}"}
    print(json.dumps({"package": fmmd_spark.__file__, "outcomes": outcomes}))


if __name__ == "__main__":
    main(sys.argv[1])
