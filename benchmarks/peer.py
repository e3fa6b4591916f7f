"""improved-fmmds-core, reading and solving a Parquet table.

Its integer programs outgrow Gurobi's free licence on the Census-sized table, so HiGHS solves the same ones.
"""

import contextlib
import io
from typing import Any
from unittest import mock

import networkx as nx
import numpy as np
import pyarrow.parquet as pq
from scipy.optimize import Bounds, LinearConstraint, milp


def independent_set(graph: Any, k: int, **_: Any) -> set[int] | None:
    nodes = list(graph)
    quotas = {data["group"]: (data["lower_bound"], data["upper_bound"]) for data in graph.nodes.values()}
    members = np.array([[graph.nodes[node]["group"] == group for node in nodes] for group in quotas], float)
    constraints = [
        LinearConstraint(nx.incidence_matrix(graph, nodes).T, 0, 1),
        LinearConstraint(members, *np.transpose(list(quotas.values()))),
        LinearConstraint(np.ones(len(nodes)), k, k),
    ]
    chosen = milp(np.zeros(len(nodes)), constraints=constraints, integrality=1, bounds=Bounds(0, 1)).x
    return None if chosen is None else {node for node, x in zip(nodes, chosen, strict=True) if x > 0.5}


def peer(path: str, features: list[str], labels: list[str], like: dict[str, Any]) -> float:
    """Its diversity under the k and quotas of one of our results."""
    from improved_fmmds_core import algorithms

    data = pq.read_table(path).to_pandas()
    groups = data.groupby(labels).ngroup().to_numpy()
    quotas = {number: (label["lower"], label["upper"]) for number, label in enumerate(like["labels"])}
    points = np.ascontiguousarray(data[features].to_numpy(np.float64))
    with mock.patch.object(algorithms, "get_ILP_solution", independent_set), contextlib.redirect_stderr(io.StringIO()):
        return algorithms.fmmd(points, data["id"].to_numpy(), groups, like["k"], quotas, 0.1)[1]
