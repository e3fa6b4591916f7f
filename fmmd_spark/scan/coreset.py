"""The coreset: each label's rows in farthest-first order."""

import numpy as np

from fmmd_spark.core.arrays import Array, groups, ranks
from fmmd_spark.core.rows import Rows
from fmmd_spark.core.tasks import Mapper, in_turn
from fmmd_spark.distance import PAD, Metric, traversals
from fmmd_spark.distance.farthest import NOBODY


def coreset_of(metric: Metric, rows: Rows, sizes: Array, in_tasks: Mapper = in_turn) -> tuple[Rows, float, Array]:
    """Choose up to sizes[i] rows of label i, whose radii cover the others. Ties go to the earlier row.

    They are grouped by label, each label in farthest-first order, and gain three columns:
    ranks: a row's place in that order.
    gaps: it is at least this far from the label's earlier rows; infinite for the first.
    reach: the label's rows up to this one have every row of the label within this distance.

    A row that is nearer to one to avoid than to any taken stays uncovered, as it is of little use.
    The number returned is the most clearance that such a row, or one that it stands for, can have.
    The array has for each row the key of the one that covers it, or NOBODY.
    """
    members = groups(rows.labels)
    owners = np.empty(len(rows), np.int64)
    wanted = [int(sizes[rows.labels[group[0]]]) for group in members]
    taken = []
    radii = []
    gaps = []
    reach = []
    uncovered = 0.0
    for group, traversal in traversals(metric, rows.points, members, wanted, rows.clearance, in_tasks):
        inherited = rows.radii[group]
        covering = traversal.radii(inherited)
        taken.append(group[traversal.order])
        owners[group] = np.append(rows.keys[taken[-1]], NOBODY)[traversal.owner]
        radii.append(covering[:-1])
        gaps.append(traversal.gaps)
        reach.append(traversal.cover * PAD + inherited.max())
        uncovered = max(uncovered, float(covering[-1]))
    chosen = np.concatenate(taken)
    order = np.argsort(rows.labels[chosen], kind="stable")
    rows = rows[chosen[order]]
    measured = {"radii": radii, "gaps": gaps, "reach": reach}
    coreset = rows.assign(**{name: np.concatenate(parts)[order] for name, parts in measured.items()})
    return coreset.assign(ranks=ranks(rows.labels)), uncovered, owners
