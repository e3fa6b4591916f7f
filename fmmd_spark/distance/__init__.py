"""Metrics, and the traversals and graphs built on them."""

from fmmd_spark.distance.euclidean import Euclidean
from fmmd_spark.distance.farthest import Traversal, farthest_first, traversals
from fmmd_spark.distance.graph import Density, Graph, neighbour_graph
from fmmd_spark.distance.grid import by_cell
from fmmd_spark.distance.metrics import (
    PAD,
    ROUNDING,
    Metric,
    Pairs,
    Precomputed,
    above,
    pair_distances,
    row_minima,
    tiles,
)
from fmmd_spark.distance.named import METRICS, SCALES, Form, NamedMetric
from fmmd_spark.distance.pairs import (
    Comparison,
    PairFinder,
    all_of,
    close_pairs,
    nearest_others,
    nearest_within,
    pairs_between,
)
from fmmd_spark.distance.scaling import MOST_WHITENED, Covariance, Moments
from fmmd_spark.distance.space import WHOLE_ROW, Angles, RowError, Space, unusable
from fmmd_spark.distance.sparse import Sparse
