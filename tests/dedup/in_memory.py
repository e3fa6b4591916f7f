"""`thin` on arrays, through all of its steps but Spark; and a check of its promises by brute force."""

from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest

from fmmd_spark.core.arrays import scramble
from fmmd_spark.core.engine import LocalDataset
from fmmd_spark.core.stages import Stages
from fmmd_spark.dedup.decisions import Decisions
from fmmd_spark.memory.arrays import ArrayTable, Points
from fmmd_spark.objectives import objective_of
from fmmd_spark.objectives.validation import validate_options
from fmmd_spark.pipeline.options import TableOptions
from fmmd_spark.pipeline.read import space_for
from fmmd_spark.pipeline.sequence import run
from fmmd_spark.pipeline.task import Task


class MaterialisedArrays:
    """A row's id is its index, and `names` stand for its other columns."""

    def __init__(self, table, names, groups=None):
        self.table, self.names, self.groups = table, names, groups

    def __getattr__(self, name):
        return getattr(self.table, name)

    def labels(self):
        return self.table.count(True)[0]

    def blocks(self, maker):
        return LocalDataset(maker(map(self.with_ids, self.table.batches())))

    def run(self, scan, merge, extras=True):
        return list(merge(scan(map(self.with_ids, self.table.batches()))))

    def with_ids(self, batch):
        keys = batch.rows.keys
        groups = {} if self.groups is None else {"groups": scramble(self.groups[keys]).view(np.int64)}
        return replace(batch, rows=batch.rows.assign(ids=keys, hashes=self.names[keys], **groups))


@dataclass
class Outcome:
    facts: object
    kept: np.ndarray
    dropped: np.ndarray
    keepers: np.ndarray  # an avoided row's is ~index
    distances: np.ndarray


def thinned(points, labels=None, score=None, avoid=None, names=None, groups=(None, None), row_weight=None, **given):
    """groups: of the points, and of those to avoid."""
    numbers = {
        name: column for name, column in {"score": score, "row_weight": row_weight}.items() if column is not None
    }
    options = validate_options(TableOptions, "thin", given | {"features": "x"} | dict.fromkeys(numbers, "column"))
    arrays = ArrayTable(points, options, labels, (), numbers)
    table = MaterialisedArrays(arrays, np.arange(len(arrays)) if names is None else names, groups[0])
    space = space_for(table.decoder, options)
    if avoid is not None:
        to_avoid = Points(options, None, table.decoder)(avoid)
        avoid = {"0": MaterialisedArrays(to_avoid, np.arange(len(to_avoid)), groups[1])}
    outcome = run(Task(objective_of(options), options, table, avoid or {}, space, Stages()))
    facts = SimpleNamespace(**outcome.figures, diversity=outcome.deferred.get("diversity"), warnings=outcome.warnings)
    facts.curve = outcome.rows.curve
    decisions = outcome.rows.decisions.of_type(Decisions).collect()
    ids, is_kept, keepers, distances = (
        np.concatenate([getattr(own, name) for own in decisions]) for name in ("ids", "is_kept", "keepers", "distances")
    )
    gone = ~is_kept
    return Outcome(facts, np.sort(ids[is_kept]), ids[gone], keepers[gone], space.in_user_unit(distances[gone]))


def check_by_distance(outcome, between, to_avoided, distance, scores=None):
    """between, to_avoided: matrices of the true distances. Returns the share of kept rows that are too near."""
    kept, dropped, keepers = outcome.kept, outcome.dropped, outcome.keepers
    assert sorted([*kept, *dropped]) == list(range(len(between))) and outcome.facts.k == len(kept)
    assert np.isin(keepers[keepers >= 0], kept).all()
    true = np.hstack([between, to_avoided[:, ::-1]])[dropped, keepers]
    assert (true < distance).all() and outcome.distances == pytest.approx(true, rel=1e-7, abs=1e-7)
    if scores is not None:
        assert (scores[keepers[keepers >= 0]] >= scores[dropped[keepers >= 0]]).all()
    among = between[np.ix_(kept, kept)] + np.diag(np.full(len(kept), np.inf))
    nearest = np.hstack([among, to_avoided[kept]]).min(axis=1, initial=np.inf)
    if outcome.facts.diversity is not None:
        assert outcome.facts.diversity() == pytest.approx(nearest.min(initial=np.inf), rel=1e-7)
    return float(np.mean(nearest < distance * (1 - 1e-8))) if len(kept) else 0.0
