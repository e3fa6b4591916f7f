"""How hard a run works. Budgets count steps, not seconds, so that a run can be repeated."""

import math
from dataclasses import dataclass

_USUAL_K = 100  # the number of picks that the table below is written for
_FEWEST_K = 15  # fewer picks get the swaps of so many
_MOST_K = 1_000  # and more picks of so many: sparsest-first then comes so near that few swaps are needed
_AT_LEAST = 1 / 200  # of the swaps, for each of very many picks
_LATER_PICKS = 1 / 5  # of the swaps, for each pick beyond the usual: among many picks, a conflict is mended locally
_PER_ROOT_OF_K = 1_400  # candidates. A graph has about 10 pool^2 / k edges, so this keeps it to 20 million
_FEWEST_PER_PICK = 3  # candidates
_SMALL_POOL = 2_000  # smaller pools get fewer swaps, in proportion
_MOVES_PER_SWAP, _LONG_POOL = 2, 12_000
_ROWS_PER_CANDIDATE = 10


@dataclass(frozen=True)
class Effort:
    pool: int  # candidates for the usual k
    per_pick: int  # and for each pick, where that is more
    swaps_per_pick: int
    rounds: int  # the most times that the pool takes in new rows, each followed by a search
    round_work: float  # multiplications for all of those rounds
    graph_work: float  # and for one pool's graph
    row_work: int  # and for each row that is read, to find candidates; 4,000 cost about half a read
    small_table: int  # up to this many values, counting five more for each row, a table reaches the driver whole
    missed: (
        float  # for `thin`: the share of pairs at the distance that may fail to meet, at each of two levels of cells
    )

    def pool_size(self, k: int) -> int:
        """The candidates of one search for k picks."""
        if k < _USUAL_K:  # a few picks conflict with much of the pool, so each candidate costs them more
            return int(self.pool * math.sqrt(k / _USUAL_K))
        return max(self.pool, min(self.per_pick * k, int(_PER_ROOT_OF_K * math.sqrt(k))), _FEWEST_PER_PICK * k)

    def swaps(self, k: int, candidates: int) -> int:
        """The steps of the tabu search, in all."""
        counted = min(max(k, _FEWEST_K), _MOST_K)
        picks = max(min(counted, _USUAL_K) + _LATER_PICKS * max(0, counted - _USUAL_K), _AT_LEAST * k)
        return int(self.swaps_per_pick * picks * min(1, candidates / min(self.pool_size(counted), _SMALL_POOL)))

    def score_pool(self, k: int) -> int:
        """The candidates of the search for a higher score."""
        return self.pool_size(max(k, _USUAL_K))

    def moves(self, k: int, candidates: int) -> int:
        """The steps of that search. Each looks along the pool, so a large one gets fewer."""
        return int(_MOVES_PER_SWAP * self.swaps(max(k, _USUAL_K), candidates) * min(1, _LONG_POOL / candidates) ** 2)

    def to_cover(self, k: int) -> int:
        """The random rows that k picks are fitted to. With few rows for each, they would fit those alone."""
        return _ROWS_PER_CANDIDATE * max(self.pool, self.per_pick * k)


EFFORTS = {
    "fast": Effort(1_200, 4, 200, 1, round_work=2e9, graph_work=2e9, row_work=2_000, small_table=2**19, missed=0.02),
    "balanced": Effort(
        3_600, 12, 2_000, 6, round_work=2e10, graph_work=1e13, row_work=4_000, small_table=2**20, missed=0.003
    ),
    "thorough": Effort(
        7_000, 20, 15_000, 12, round_work=15e10, graph_work=1e13, row_work=20_000, small_table=2**23, missed=0
    ),
}


@dataclass(frozen=True)
class Tuning:
    effort: Effort
    seed: int
    eps: float  # the step of the grid of guesses
    repetitions: int  # BREACH's decompositions per guess
