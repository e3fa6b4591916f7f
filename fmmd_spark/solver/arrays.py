"""`solve`: the pipeline on arrays in memory."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fmmd_spark.errors import InputError
from fmmd_spark.report.record import Record
from fmmd_spark.report.selection import Selection
from fmmd_spark.solver.metrics import tiles
from fmmd_spark.solver.options import Options
from fmmd_spark.solver.pipeline import choose
from fmmd_spark.solver.precomputed import Lookup
from fmmd_spark.solver.quotas import Quotas, is_whole
from fmmd_spark.solver.rows import Array
from fmmd_spark.solver.space import WHOLE_ROW
from fmmd_spark.solver.stages import Stages
from fmmd_spark.solver.table import Batch, Merge, Scan, check_label_count, label_order


class ArraySelection(Selection):
    """The result of `solve`. `indices` are the k rows' positions, in the order of their rank."""

    def __init__(self, record: Record, indices: Array) -> None:
        super().__init__(record)
        self.indices = indices

    def _identity(self) -> dict[str, Any]:
        return {"indices": self.indices.tolist()}


def solve(
    points: ArrayLike,
    labels: Iterable[Any] | None = None,
    k: int | None = None,
    *,
    quotas: Quotas | None = None,
    metric: str = "euclidean",
    scale: str = "none",
    method: str = "auto",
    effort: str = "balanced",
    keep: Iterable[int] | None = None,
    certify: float | None = None,
    on_invalid: str = "error",
    seed: int = 0,
    eps: float = 0.1,
    repetitions: int = 3,
) -> ArraySelection:
    """Pick k rows of an array that are far apart and within each label's quota. Needs no Spark and no Java.

    points: (n, d) features, or (n, n) distances with `metric="precomputed"`.
    labels: (n,) values, (n, c) for several label columns, or None for plain max-min selection.
    keep: indices that must be picked. The other options are those of `select`.

    >>> result = solve([[0], [2], [5], [9], [10]], ["a", "b", "a", "b", "a"], k=3)
    >>> sorted(result.indices.tolist()), result.diversity
    ([0, 2, 3], 4.0)
    """
    options = Options.of(locals())
    space = Lookup(points) if metric == "precomputed" else None
    table = ArrayTable(points if space is None else np.arange(len(space)), labels, keep)
    picks, record = choose(table, options, Stages(), space)
    return ArraySelection(record, picks.keys)


class ArrayTable:
    """Arrays as a table of one partition. A row's key is its index."""

    def __init__(self, points: Any, labels: Any, keep: Iterable[int] | None) -> None:
        self._given, self._names = points, getattr(points, "columns", None)
        self._values = _numbers(points)
        count, self.width = self._values.shape
        self.labels, self._numbers = _numbered(labels, count)
        self.sizes = np.bincount(self._numbers, minlength=len(self.labels))
        indices = as_list(keep)
        for index in indices:
            if not (is_whole(index) and 0 <= index < count):
                raise InputError(f"keep holds {index!r}, which is not an index from 0 to {count - 1}.")
        self.kept_keys = np.unique(np.array(indices, np.int64))
        self.kept_labels = self._numbers[self.kept_keys]

    def run(self, scan: Scan, merge: Merge) -> dict[int, Any]:
        shards = defaultdict(list)
        for shard, piece in scan(self._batches()):
            shards[shard].append(piece)
        return {shard: merge(shard, iter(pieces)) for shard, pieces in shards.items()}

    def _batches(self) -> Iterator[Batch]:
        for tile in tiles(len(self._values), self.width):
            values = np.ascontiguousarray(self._values[tile], np.float64)
            yield Batch(values, self._numbers[tile], tile.start + np.arange(len(values)))

    def map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        return [function(item) for item in items]

    def feature_name(self, column: int) -> str:
        if column == WHOLE_ROW:
            return "vector"
        return str(column) if self._names is None else repr(self._names[column])

    def example(self, key: int, column: int) -> str:
        given = self._given if isinstance(self._given, list | tuple) else np.asarray(self._given)
        return f"{np.asarray(given[key], object).tolist()!r:.100} in row {key}"


def as_list(keep: Any) -> list[Any]:
    """`keep` as a list: a single id stands for a list of one."""
    if keep is None:
        return []
    items = list(keep) if isinstance(keep, Iterable) and not isinstance(keep, str | bytes) else [keep]
    return [item.item() if isinstance(item, np.generic) else item for item in items]


def _numbers(points: Any) -> Array:
    """An (n, d) array of numbers, with NaN in the rows that are anything else."""
    try:
        values = np.asarray(points if hasattr(points, "shape") else np.asarray(points, object))
    except ValueError as error:
        raise InputError(f"points must have the shape (rows, features): {error}.") from None
    if values.ndim not in (1, 2) or (values.ndim == 2 and not values.shape[1]) or values.dtype.kind in "cmM":
        raise InputError(
            f"points must be real numbers in the shape (rows, features), not {type(points).__name__} of "
            f"{values.dtype} in the shape {values.shape}. For a Spark DataFrame use select()."
        )
    if values.dtype.kind not in "fiub":
        try:
            values = values.astype(np.float64)
        except (TypeError, ValueError):
            rows = [np.atleast_1d(np.asarray(row, object)) for row in values]
            width = max(1, int(np.bincount([len(row) for row in rows]).argmax()))
            values = np.array([list(map(_number, row)) if len(row) == width else [np.nan] * width for row in rows])
    return values[:, None] if values.ndim == 1 else values


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return np.nan


def _numbered(labels: Any, count: int) -> tuple[list[Hashable], Array]:
    """The distinct labels in order, and each row's position among them."""
    if labels is None:
        return [None], np.zeros(count, np.int64)
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        raise InputError(f"labels must hold one label per row, not {labels!r}.")
    items = np.asarray(labels).tolist() if hasattr(labels, "shape") else list(labels)
    if len(items) != count:
        raise InputError(f"There are {count:,} rows of points and {len(items):,} labels. Give one label per row.")
    seen: dict[Hashable, int] = {}
    try:
        firsts = [seen.setdefault(item if type(item) in (str, int) else _label(item), len(seen)) for item in items]
    except TypeError as error:
        raise InputError(f"A label must be a plain value or a tuple of them: {error}.") from None
    check_label_count(len(seen))
    ordered = sorted(seen, key=label_order)
    return ordered, np.argsort([seen[label] for label in ordered])[np.array(firsts, np.intp)]


def _label(item: Any) -> Hashable:
    """NaN and pandas' NA are how arrays spell a null label."""
    if isinstance(item, list | tuple | np.ndarray):
        return _label(item[0]) if len(item) == 1 else tuple(map(_label, item))
    item = item.item() if isinstance(item, np.generic) else item
    return None if type(item).__name__ == "NAType" or item != item else item
