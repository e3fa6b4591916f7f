"""Every entry point reads an input rightly, or refuses it."""

import pytest


def table(spark, *columns, rows=12):
    return spark.range(rows, numPartitions=2).selectExpr("id", "'one' AS g", *columns)


@pytest.mark.oldest
def test_rows_exactly_the_distance_apart_in_time_all_stay(spark, entry):
    source = table(spark, "timestamp_millis(1709632800100 + 20 * id) AS t", rows=200)
    assert entry.facts(source, features="t", min_distance="20ms")["k"] == 200


def test_a_distance_of_0_leaves_out_only_copies(spark, function):
    rows, _ = function.picks(table(spark, "1 + id % 5 * 1e-15 AS x"), features="x", min_distance=0)
    assert sorted(row.id % 5 for row in rows) == [0, 1, 2, 3, 4]
