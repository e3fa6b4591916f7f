"""Warnings: the selection is valid, but probably not what was wanted."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fmmd_spark.core.arrays import Array, groups
from fmmd_spark.core.errors import listing
from fmmd_spark.core.rows import Rows
from fmmd_spark.distance import METRICS, Space
from fmmd_spark.pipeline.options import Options
from fmmd_spark.pipeline.rank import Ranked
from fmmd_spark.pipeline.run import shares_of
from fmmd_spark.problem import Limits, Quotas, lookalikes, parts_of, worst_skew
from fmmd_spark.scan import Reading, Scanned, Table
from fmmd_spark.scan.outliers import to_neighbours

_SWAMPING = 0.99  # share of the variance
_GROUPS_NAMED = 5
_LOOKED_AT, _LEAST_BULK = 300, 30  # picks and rows of each label's sample; and the fewest rows that show a bulk
_WIDTHS = 5  # of the bulk. The farthest of a million normal or exponential values lie within three
_UNRELATED = 0.8  # of the way from the usual angle between neighbours to that between any two rows


def warnings(ranked: Ranked, sample: Rows) -> Iterator[str]:
    options = ranked.run.options
    table = ranked.run.table
    picks = ranked.picks
    reading = ranked.solution.reading
    limits = ranked.solution.limits
    metric = METRICS[options.metric]
    spreads_picks = options.objective == "diversity"  # and so favours far rows
    if spreads_picks and ranked.spacing.diversity == 0:
        yield _equal_picks(reading, len(picks), ranked.spacing.optimal)
    if len({len(parts_of(label)) for label in reading.labels if label is not None}) > 1:
        yield "The labels are lists of several lengths, and each list counts as one label. For tags, give sets."
    yield from swamped(options, reading.space, table, sample.points)
    if (whitening := reading.space.whitening) and whitening.rank + 1 >= reading.sizes.sum() > 2:
        yield (
            f"Once whitened, these {reading.sizes.sum():,} rows are all equally far apart, as they are too few for "
            "their features. Reduce the features, for example by PCA, or use scale='standard'."
        )
    may_pick_junk = spreads_picks and options.outliers is None
    if may_pick_junk and (far := _far_out(metric.is_angle, reading, picks, sample)):
        yield (
            f"At least {far:,} of the {len(picks):,} picks lie far outside the bulk of their label. If such rows are "
            "junk, set outliers=0.01, or another share, to rule them out. If they are wanted, outliers=0 says so."
        )
    if options.parameters().get("spellings") != "keep" and (alike := lookalikes(reading.labels)):
        named = "; ".join(listing(group, 4) for group in alike[:_GROUPS_NAMED])
        if len(alike) > _GROUPS_NAMED:
            named += f"; and {len(alike) - _GROUPS_NAMED:,} more"
        yield (
            "These labels differ only in letter case, width, spaces or punctuation, and each counts as a label "
            f"of its own: {named}. If they mean the same, spell them alike, or give select spellings='join'."
        )
    if limits.plain and options.quotas._kind == "proportional" and not options.quotas._if_skewed:
        counts = np.bincount(picks.labels, minlength=len(reading.labels))
        yield from _skewed(options.quotas, limits, table, reading, counts)


def _equal_picks(reading: Reading, k: int, unavoidable: bool) -> str:
    avoiding = reading.avoid is not None
    text = "The diversity is 0: some picks have equal features"
    text += ", or those of a row to avoid. " if avoiding else ". "
    if unavoidable:
        text += "The quotas and keep leave" if len(reading.labels) + len(reading.kept) > 1 else "The input has"
        text += f" fewer than k={k} distinct points"
        text += " that are not avoided. " if avoiding else ". "
    if avoiding and len(reading.kept):
        text += "Check that no row is both kept and avoided. "
    return text + "Lower k, loosen the quotas or add features."


def swamped(options: Options, space: Space, table: Scanned, sample: Array) -> Iterator[str]:
    if not (options.scale == "none" and METRICS[options.metric].adds_features and space.flat):
        return
    variances = sample.var(axis=0)
    if len(sample) > 10 and np.count_nonzero(variances) > 1 and variances.max() > _SWAMPING * variances.sum():
        yield (
            f"Feature {table.feature_name(int(variances.argmax()))} has over {_SWAMPING:.0%} of the variance, "
            "so the others hardly count. Set scale to 'standard' or 'minmax' unless that is intended."
        )


def _far_out(angles: bool, reading: Reading, picks: Rows, sample: Rows) -> int:
    """How many of the first picks lie far from the sample of their label."""
    metric, far = reading.space.metric, 0
    picks = picks[np.flatnonzero(~np.isin(picks.keys, reading.kept.keys))[:_LOOKED_AT]]
    for group in groups(sample.labels):
        label_picks = picks.points[picks.labels == sample.labels[group[0]]]
        bulk = sample.points[group[:_LOOKED_AT]]
        if len(bulk) < _LEAST_BULK or not len(label_picks):
            continue
        between = metric.cross(bulk, bulk)
        if angles:  # which cannot grow large. Instead, junk is hardly nearer to its neighbours than to any other row
            near = np.median(to_neighbours(metric, bulk, bulk, 2)[0])
            usual = np.median(between)
            limit = near + _UNRELATED * (usual - near) if usual > near else np.inf
            far += int((to_neighbours(metric, label_picks, bulk, 2)[0] > limit).sum())
        elif width := np.quantile(between, 0.9):
            far += int((to_neighbours(metric, label_picks, bulk, len(bulk) // 20 + 2)[1] > _WIDTHS * width).sum())
    return far if not angles or far > len(picks) / 4 else 0


def _skewed(rule: Quotas, limits: Limits, table: Table, reading: Reading, counts: Array) -> Iterator[str]:
    k = int(counts.sum())
    reached = replace(limits, lower=counts, upper=counts) if limits.repairs else limits
    if skew := worst_skew(rule, reached, k, reading.labels, shares_of(reading), reading.sizes):
        cause = "had to be repaired" if limits.repairs else "give each at least one pick"
        name = table.label_names[skew.column] if table.label_names else f"column {skew.column}"
        yield (
            f"The quotas on {len(reading.labels):,} combinations of labels {cause}, and {name} = {skew.value!r} has "
            f"{'' if limits.repairs else 'at least '}{skew.picks:,} of the {k:,} picks for {skew.share:.1%} of the "
            "table. To keep every column's shares, use Quotas.margins(), or --quotas margins."
        )
