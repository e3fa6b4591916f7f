"""The table once it is in blocks, the steps that every thinning takes on it, and thinning at a given distance."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.engine import Dataset, flat_map
from fmmd_spark.core.rows import Rows
from fmmd_spark.core.stages import Stages
from fmmd_spark.dedup.avoiding import NOTHING_AVOIDED, Avoided
from fmmd_spark.dedup.between import FewRows
from fmmd_spark.dedup.blocks import Sample, distinct, group_sizes, of_width
from fmmd_spark.dedup.buckets import PairQuery
from fmmd_spark.dedup.clumps import Representatives, find_representatives
from fmmd_spark.dedup.clusters import FEW_FEATURES
from fmmd_spark.dedup.confirming import confirm
from fmmd_spark.dedup.decisions import decisions_of, kept_blocks, with_mask
from fmmd_spark.dedup.nearby import WORTH_CLUSTERING
from fmmd_spark.dedup.parts import Owners, parts_of
from fmmd_spark.dedup.rounds import Decided, Decider, to_pages
from fmmd_spark.dedup.search import EXACT_ROWS, Search, SearchStats, stats_of
from fmmd_spark.distance import Space


@dataclass(frozen=True)
class ClosePairs:
    """The pairs within a radius."""

    query: PairQuery
    graph: Dataset  # materialised
    owners: Owners
    listed: SearchStats
    representatives: Representatives


@dataclass(frozen=True)
class Thinned:
    decisions: Dataset  # materialised, with their masks
    kept: Array  # by label
    distance: float  # in the solver's unit
    pairs: int  # within that
    found: ClosePairs
    parts: Dataset | None = None  # of the pairs, where those are still held
    holding_down: int | None = None  # with k, the label whose lower bound a larger distance would break


@dataclass(frozen=True)
class Blocks:
    space: Space  # scaled
    seed: int
    missed: float  # as the effort allows
    reads: Dataset
    row_indexes: Dataset
    batch_width: int  # of the valid rows, as a `Batch` gives it
    sizes: Array  # valid rows by label
    width: int  # of a row's values, on average
    pages: int
    is_scored: bool
    avoided: Avoided = NOTHING_AVOIDED

    @property
    def rows(self) -> Dataset:
        return self.reads.map(partial(of_width, self.batch_width))

    @property
    def avoid(self) -> Dataset | None:
        """The blocks of the rows to avoid."""
        return None if self.avoided.reads is None else self.avoided.reads.map(partial(of_width, self.batch_width))

    def find(self, rows: Dataset, sample: Sample, radius: float, stages: Stages) -> ClosePairs:
        """List the close pairs among these of the table's rows, and between those and the rows to avoid."""
        every = rows if self.avoid is None else rows.union(self.avoid)
        query = PairQuery(self.space, radius, self._missed(sample), self.width, self.seed)
        with stages("cells", "placing cells"):
            representatives, sample = find_representatives(
                self.space, radius, every, sample, self.is_scored or self.avoid is not None
            )
            few = self._few_to_avoid(radius) if query.missed else None
            avoided = self.avoided if few is None else NOTHING_AVOIDED
            searched = (every if few is None else rows).map(representatives.left)
            search = Search.plan(query, searched, sample, avoided.count)
        with stages("pairs", f"listing the close pairs, in {len(search.tasks):,} task(s)"):
            graph = search.graph(searched)
            candidates = None if search.sketch is None else graph.materialise()
            if candidates is not None:
                reads = self.reads if avoided.reads is None else self.reads.union(avoided.reads)
                graph = confirm(query, candidates, reads, self.pages)
            graph = (graph if few is None else graph.union(search.graph_to(few, searched))).materialise()
            listed = stats_of(graph)
            if candidates is not None:
                candidates.free()
        return ClosePairs(query, graph, Owners.of(listed.loads), listed, representatives)

    def _few_to_avoid(self, radius: float) -> FewRows | None:
        """The rows to avoid, if they are few enough for every row to be compared with all of them."""
        rows = self.avoided.sifted
        if rows is None and self.avoid is not None and self.avoided.count <= EXACT_ROWS:
            rows = distinct(Rows.concat(self.avoid.collect()), self.space)
        return None if rows is None else FewRows.of(self.space, rows.drop("extras"), radius, self.sizes.sum())

    def _missed(self, sample: Sample) -> float:
        """The search is exact where that costs little, and where no trial pair can be made of two categories."""
        values = sample.rows.values
        is_narrow = isinstance(values, np.ndarray) and self.space.points(values[:1]).shape[1] <= FEW_FEATURES
        rows = sample.table_rows + (self.avoided.count if self.avoided.sifted is None else 0)
        largest_group = group_sizes(sample.rows).max() * rows / len(sample.rows)
        is_small = rows <= EXACT_ROWS or largest_group < WORTH_CLUSTERING
        return 0.0 if is_narrow or is_small or self.space.is_code is not None else self.missed

    def decisions(self, rows: Dataset, found: ClosePairs, decided: Decided) -> Dataset:
        """rows: as they were given to `find`."""
        node_decisions = decided.node_decisions()
        if len(found.representatives.rows):
            node_decisions = node_decisions.union(rows.map(found.representatives.dropped).map(flat_map(to_pages)))
        return decisions_of(self.row_indexes, node_decisions, self.batch_width, self.pages)

    def kept(self, decisions: Dataset) -> Dataset:
        return kept_blocks(self.reads, decisions, self.batch_width, int(self.sizes.sum()))


def by_distance(blocks: Blocks, sample: Sample, distance: float, stages: Stages) -> Thinned:
    """distance: in the solver's unit."""
    # 1. The close pairs. Dense clumps are settled first, and the other rows meet in clusters.
    found = blocks.find(blocks.rows, sample, distance, stages)

    # 2. The rule, which needs only the pairs.
    with stages("decide", f"deciding on {found.listed.pairs:,} pairs"):
        parts = parts_of(found.graph, found.owners)
        decided = Decider(found.owners, len(blocks.sizes), distance).decide(parts)
        if not found.owners.is_one:  # then the parts hold the pairs
            found.graph.free()

    # 3. Every row's decision, copies and clumps included.
    with stages("mark", f"marking the {decided.kept.sum():,} rows that stay"):
        decisions = blocks.decisions(blocks.rows, found, decided).map(flat_map(with_mask)).materialise()
        decided.free()
    return Thinned(decisions, decided.kept, distance, decided.pairs, found, parts)
