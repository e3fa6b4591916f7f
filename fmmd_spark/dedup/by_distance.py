"""Thinning at a given distance."""

from fmmd_spark.core.pieces import each
from fmmd_spark.core.stages import Stages
from fmmd_spark.dedup.deciding import Decider
from fmmd_spark.dedup.fates import with_mask
from fmmd_spark.dedup.parts import parts_of
from fmmd_spark.dedup.sample import Sample
from fmmd_spark.dedup.table import Blocks, Thinned


def by_distance(blocks: Blocks, sample: Sample, distance: float, stages: Stages) -> Thinned:
    """distance: in the solver's unit."""
    # 1. The close pairs. Dense clumps are settled first, and the other rows meet in cells.
    found = blocks.find(blocks.rows, sample, distance, stages)

    # 2. The rule, which needs only the pairs.
    with stages("decide", f"deciding on {found.listed.pairs:,} pairs"):
        parts = parts_of(found.links, found.owners)
        decided = Decider(found.owners, len(blocks.sizes), distance).decide(parts)
        found.links.free()
        parts.free()

    # 3. Every row's fate, copies and clumps included.
    with stages("mark", f"marking the {decided.kept.sum():,} rows that stay"):
        fates = blocks.fates(blocks.rows, found, decided).map(each(with_mask)).fixed()
        decided.free()
    return Thinned(fates, decided.kept, distance, decided.pairs, found)
