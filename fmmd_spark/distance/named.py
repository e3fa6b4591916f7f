"""The metrics that users name: what each needs of its features, and the space that it measures in."""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from enum import Enum, auto

from fmmd_spark.core.arrays import Array
from fmmd_spark.core.errors import InputError
from fmmd_spark.distance.euclidean import Euclidean
from fmmd_spark.distance.metrics import Manhattan
from fmmd_spark.distance.space import Angles, Globe, Hamming, Mixed, Space, SparseAngles, SparseSpace
from fmmd_spark.distance.sparse import Jaccard, SparseEuclidean, SparseManhattan

SCALES = ("none", "standard", "minmax", "whiten")
_EACH_ALONE = ("none", "standard", "minmax")  # the scales that do not mix the features


class Form(Enum):
    """What a row's features are."""

    NUMBERS = auto()
    PLACES = auto()  # a latitude and a longitude
    MIXED = auto()  # numbers and categories
    SETS = auto()
    MATRIX = auto()  # none at all, as the distances are given


@dataclass(frozen=True)
class Similarity:
    """The other way in which a metric's users say a distance."""

    least: float
    of: Callable[[float], float]  # from a distance
    distance: Callable[[float], float]


def _one_minus(value: float) -> float:
    return 1 - value


@dataclass(frozen=True)
class NamedMetric:
    name: str
    form: Form
    dense: Callable[[str], Space] | None = None  # from a scale to the space for an (n, d) array
    sparse: Callable[[], Space] | None = None  # the space for Sparse rows, if it takes them
    scales: tuple[str, ...] = ("none",)
    options: tuple[str, ...] = ()  # that no other metric takes
    fills: bool = True  # whether a missing feature has a usual value to count as
    unit: str = ""
    adds_features: bool = False  # in their own units, so that a large one swamps the others
    is_angle: bool = False  # which cannot grow large, however odd a row is
    similarity: Similarity | None = None
    by_position: bool = False  # whether a row's set is of its positions, each with the value that is there

    def space(self, scale: str, is_code: Array | None = None, sparse: bool = False) -> Space:
        """is_code: for mixed features, which are categories. sparse: whether the rows come as Sparse."""
        if is_code is not None:
            return Mixed(is_code)
        if self.sparse is not None and (sparse or self.form is Form.SETS):
            return self.sparse()
        if self.dense is None:
            raise InputError(f"metric={self.name!r} is for solve(), which takes the matrix of distances.")
        return self.dense(scale)

    @property
    def needs_every_row(self) -> bool:
        """Given distances need not be a metric, so no row can stand for another."""
        return self.form is Form.MATRIX

    def errors(self, scale: str, filling: bool, given: Collection[str]) -> Iterator[str]:
        """What it refuses of the other options. given: the names of those that are set."""
        for other in METRICS.values():
            for option in other.options:
                if option in given and option not in self.options:
                    yield (
                        f"{option} is only for metric={other.name!r}, and the metric is {self.name!r}. "
                        f"Change it, or leave {option} out."
                    )
        if scale not in self.scales and self.scales == _EACH_ALONE:
            yield f"scale={scale!r} mixes the features, and metric={self.name!r} takes each alone. Use 'euclidean'."
        elif scale not in self.scales:
            yield f"scale={scale!r} would distort metric={self.name!r}. Use scale='none'."
        if filling and not self.fills:
            yield f"on_invalid='fill' needs features that have a mean, and metric={self.name!r} has none. Use 'drop'."

    def with_unit(self, distance: float) -> str:
        return "infinite" if distance == math.inf else f"{distance:.5g} {self.unit}".rstrip()

    def in_words(self, distance: float) -> str:
        """A least distance, with the similarity that it means."""
        text = self.with_unit(distance)
        if self.similarity is None or not distance <= self.similarity.distance(self.similarity.least):
            return text
        return f"{text} (a {self.name} similarity of {round(self.similarity.of(distance), 12):.5g})"

    def check_width(self, width: int) -> None:
        if self.form is Form.PLACES and width != 2:
            raise InputError(f"metric={self.name!r} takes two features, latitude then longitude, not {width}.")


_ALL = [
    NamedMetric(
        "euclidean",
        Form.NUMBERS,
        dense=lambda scale: Space(Euclidean(), scale),
        sparse=lambda: SparseSpace(SparseEuclidean()),
        scales=SCALES,
        adds_features=True,
    ),
    NamedMetric(
        "manhattan",
        Form.NUMBERS,
        dense=lambda scale: Space(Manhattan(), scale),
        sparse=lambda: SparseSpace(SparseManhattan()),
        scales=_EACH_ALONE,
        adds_features=True,
    ),
    NamedMetric(
        "cosine",
        Form.NUMBERS,
        dense=lambda scale: Angles(Euclidean(), scale),
        sparse=lambda: SparseAngles(SparseEuclidean()),
        scales=SCALES,
        unit="rad",
        is_angle=True,
        similarity=Similarity(-1, math.cos, math.acos),
    ),
    NamedMetric("haversine", Form.PLACES, dense=lambda scale: Globe(Euclidean(), scale), unit="km"),
    NamedMetric("gower", Form.MIXED, scales=_EACH_ALONE, options=("categories",)),
    NamedMetric(
        "jaccard",
        Form.SETS,
        sparse=lambda: SparseSpace(Jaccard()),
        options=("lists",),
        fills=False,
        similarity=Similarity(0, _one_minus, _one_minus),
    ),
    NamedMetric(
        "hamming",
        Form.SETS,
        sparse=lambda: Hamming(Jaccard()),
        fills=False,
        similarity=Similarity(0, _one_minus, _one_minus),
        by_position=True,
    ),
    NamedMetric("precomputed", Form.MATRIX, fills=False),
]
METRICS = {metric.name: metric for metric in _ALL}
