"""In a worker: Arrow's batches as the pipeline's."""

import datetime
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from fmmd_spark.arrays import Array, groups
from fmmd_spark.distance import WHOLE_ROW, Fault, Sparse
from fmmd_spark.distance.lists import by_position
from fmmd_spark.passes import Batch, Kept
from fmmd_spark.pipeline.options import ROW_NUMBERS, number_faults
from fmmd_spark.problem import Tags, canonical, check_label_count
from fmmd_spark.rows import Rows
from fmmd_spark.spark.table.arrow_rows import ArrowRows
from fmmd_spark.spark.table.local_time import LocalTime
from fmmd_spark.spark.tasks import Batches, partition

_BATCH_VALUES = 2**20
_PARTITION_BITS = 40
_MIXER, _NULL = 0x2545F4914F6CDD1D, -0x61C8864680B583EB


@dataclass(frozen=True)
class Unpack:
    """Batches have the column `features`; where needed `kept`, those of ROW_NUMBERS, and the labels' hash, `label`."""

    form: str
    labels: Sequence[tuple[str, bool]] = ()  # each label column, and whether it holds tags
    extras: Sequence[str] = ()
    shown: Sequence[str | None] = ()  # for each feature, a column that has it as the user wrote it
    id: tuple[str, str] | None = None  # the column, and the user's name for it
    local_time: LocalTime | None = None  # the driver's, if a label is a timestamp
    excluded: Array | None = None  # in order, the values of `id_hash` whose rows cannot be picked

    def __call__(self, batches: Batches, whole: bool = False) -> Iterator[Batch]:
        """Spark 3.5 sends 10,000 rows whatever their width, so they are cut up, unless they are wanted `whole`."""
        labels, key = _Labels(self.labels, self.local_time), partition() << _PARTITION_BITS
        for sent in batches:
            step = sent.num_rows if whole else _BATCH_VALUES * sent.num_rows // max(1, sent["features"].nbytes // 4)
            for start in range(0, sent.num_rows, max(1, step)):
                batch = sent.slice(start, max(1, step))
                keys, labelled = key + np.arange(batch.num_rows), labels.numbers(batch)
                key += batch.num_rows
                for width, rows in self._by_width(batch["features"]):
                    part, own = (batch, slice(None)) if rows is None else (batch.take(rows), rows)
                    values, faults = self._values(part["features"], width)
                    read = Rows(keys=keys[own], values=values, labels=labelled[own], **self._other_columns(part))
                    yield Batch(read, width, labels.names, partial(self._example, part), faults | number_faults(read))

    def _other_columns(self, batch: pa.RecordBatch) -> dict[str, Any]:
        columns = {
            name: batch[name].to_numpy(zero_copy_only=False) for name in ROW_NUMBERS if name in batch.schema.names
        }
        if self.extras:
            columns["extras"] = ArrowRows(pa.table([batch[name] for name in self.extras], self.extras))
        if self.excluded is not None and len(self.excluded):
            hashes = batch["id_hash"].to_numpy()
            columns["excluded"] = self.excluded.take(np.searchsorted(self.excluded, hashes), mode="clip") == hashes
        return columns

    def _by_width(self, lists: pa.Array) -> Iterator[tuple[int, Array | None]]:
        widths = _lengths(lists) if self.form == "numbers" else np.ones(1, np.intp)
        if widths.min() == widths.max():
            yield int(widths[0]), None
        else:
            yield from ((int(widths[rows[0]]), rows) for rows in groups(widths))

    def _values(self, lists: pa.Array, width: int) -> tuple[Array, dict[Fault, Array]]:
        if self.form != "numbers":
            return _sets(lists, self.form)
        flat, faults = lists.flatten(), {}
        if flat.null_count:
            nulls = flat.is_null().to_numpy(zero_copy_only=False).reshape(-1, width)
            faults = {Fault(int(column)): nulls[:, column] for column in np.flatnonzero(nulls.any(axis=0))}
            flat = flat.fill_null(1)  # a NaN would turn whole numbers into floats
        return flat.to_numpy().reshape(len(lists), width), faults

    def _example(self, batch: pa.RecordBatch, row: int, feature: int | str) -> str:
        shown = feature if isinstance(feature, str) else dict(enumerate(self.shown)).get(feature)
        value = batch[shown or "features"][row].as_py()
        value = value[feature] if shown is None and feature != WHOLE_ROW else value
        place = "" if self.id is None else f" where {self.id[1]!r} is {batch[self.id[0]][row].as_py()!r}"
        return ("null" if value is None else f"{value!r:.100}") + place


def _lengths(lists: pa.Array) -> Array:
    return lists.value_lengths().fill_null(0).to_numpy()


def _sets(column: pa.Array, form: str) -> tuple[Array, dict[Fault, Array]]:
    invalid = column.is_null().to_numpy(zero_copy_only=False)
    is_vector = pa.types.is_struct(column.type)
    lists = column.flatten()[3] if is_vector else column
    lengths, flat = _lengths(lists), lists.flatten()
    rows, starts = np.repeat(np.arange(len(lengths)), lengths), np.append(0, np.cumsum(lengths))
    invalid[rows[flat.is_null().to_numpy(zero_copy_only=False)]] = True
    items = flat.fill_null(0).to_numpy()
    if form == "members":
        faults = {Fault(WHOLE_ROW, "null, or holds a null"): invalid} if invalid.any() else {}
        return Sparse.of(starts, items.astype(np.int64) % 2**62), faults
    positions = np.arange(len(rows)) - starts[rows]
    if is_vector:  # a sparse one has an index for each value
        indices = column.flatten()[2]
        positions[(_lengths(indices) > 0)[rows]] = indices.flatten().to_numpy()
    return by_position(starts, positions, items, form, invalid)


def _hashed(columns: list[pa.Array]) -> pa.Array:
    """Quicker here than in the JVM. It need only hold within this process."""
    total = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        if pa.types.is_integer(column.type):
            own = column.fill_null(0).to_numpy().astype(np.int64)
        else:
            encoded = column.dictionary_encode()
            hashes = np.array([*map(hash, encoded.dictionary.to_pylist()), 0], np.int64)
            own = hashes[encoded.indices.fill_null(0).to_numpy()]
        if column.null_count:
            own[column.is_null().to_numpy(zero_copy_only=False)] = _NULL
        total = (total ^ (total.view(np.uint64) >> np.uint64(29)).view(np.int64)) * _MIXER + own
    return pa.array(total)


def label_of(parts: Sequence[Any], tagged: Sequence[bool], local_time: LocalTime | None) -> Hashable:
    """From the values of the label columns, be they Arrow's or those that Spark collects."""

    def plain(value: Any) -> Any:
        if local_time is not None and isinstance(value, datetime.datetime) and value.tzinfo is not None:
            return local_time(value)
        return bytes(value) if isinstance(value, bytearray) else value

    values = [
        Tags.of(plain(tag) for tag in part or [] if tag is not None) if has_tags else plain(part)
        for part, has_tags in zip(parts, tagged, strict=True)
    ]
    return canonical(values) if values else None


class _Labels:
    """A partition's labels, numbered as they appear. Only a hash that is new has its values read."""

    def __init__(self, columns: Sequence[tuple[str, bool]], local_time: LocalTime | None) -> None:
        self._columns, self._local_time, self._known = columns, local_time, dict[Hashable, int]()
        self._hashes, self._numbers = np.empty(0, np.int64), np.empty(0, np.intp)
        self.names: list[Hashable] = []

    def numbers(self, batch: pa.RecordBatch) -> Array:
        numbers = self._by_hash(batch) if self._columns else np.full(batch.num_rows, self._number(None))
        if "kept" in batch.schema.names:
            places = batch["kept"].fill_null(0).to_numpy()
            for row in np.flatnonzero(places):
                numbers[row] = self._number(Kept(int(places[row]) - 1, self.names[numbers[row]]))
        return numbers

    def _by_hash(self, batch: pa.RecordBatch) -> Array:
        own = batch["label"] if "label" in batch.schema.names else _hashed([batch[name] for name, _ in self._columns])
        encoded = own.dictionary_encode()
        hashes, indices = encoded.dictionary.to_numpy(), encoded.indices.to_numpy()
        new = ~np.isin(hashes, self._hashes)
        if new.any():
            check_label_count(len(self._hashes) + int(new.sum()))
            rows = np.unique(indices, return_index=True)[1][new]
            columns = [batch[name].take(rows).to_pylist() for name, _ in self._columns]
            tagged = [has_tags for _, has_tags in self._columns]
            numbers = [self._number(label_of(parts, tagged, self._local_time)) for parts in zip(*columns, strict=True)]
            both = np.append(self._hashes, hashes[new])
            order = np.argsort(both)
            self._hashes, self._numbers = both[order], np.append(self._numbers, numbers)[order]
        return self._numbers[np.searchsorted(self._hashes, hashes)][indices]

    def _number(self, label: Hashable) -> int:
        if label not in self._known:
            self._known[label] = len(self.names)
            self.names.append(label)
        return self._known[label]
