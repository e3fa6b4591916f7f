import pickle

import numpy as np
import pyarrow as pa
import pytest

from fmmd_spark.core.engine import Keyed
from fmmd_spark.core.rows import Rows
from fmmd_spark.distance import RowError, Sparse
from fmmd_spark.scan import RowCounts
from fmmd_spark.spark.arrow_rows import dump_record, from_stream, load_record


def test_a_record_comes_back_whole_from_columns_that_any_reader_can_see():
    rows = Rows(values=np.ones((2, 3), np.float32).T[:2], sets=Sparse.of(np.array([0, 1, 1]), np.array([2**61])))
    counts = RowCounts(1, "x", [0], np.array([2]), np.array([True]), errors={RowError(3): (np.int64(2), "inf")})
    stream = dump_record(Keyed(7, (rows, rows[:0], counts, np.inf)))
    assert "item.0.values" in from_stream(stream).column_names

    loaded = load_record(stream)
    same, empty, counted, number = loaded.item
    assert (loaded.key, number, counted.errors, empty.values.shape) == (7, np.inf, {RowError(3): [2, "inf"]}, (0, 2))
    assert same.values.dtype == np.float32 and same.values.flags.writeable and (same.values == rows.values).all()
    assert same.sets.rows.indices.tolist() == [2**61] and len(empty.sets) == 0


def test_a_pickle_in_its_place_is_not_loaded():
    with pytest.raises((pa.ArrowInvalid, OSError)):
        load_record(pickle.dumps(Keyed(0, None)))
