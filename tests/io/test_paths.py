import pytest

from fmmd_spark.io.paths import is_within, parents


@pytest.mark.parametrize(
    ("inner", "outer", "filesystem", "expected"),
    [
        ("file://localhost/x/a%20b/c", "/x/a b", "file:", True),
        ("S3A://bucket//x/./y/../in/out", "s3://bucket/x/in", "file:", True),
        ("/x/in/out", "hdfs://node/x/in", "hdfs://node:8020", True),
        ("hdfs:///x/in/out", "/x/in", "hdfs://node:8020", True),
        ("file:/x/in/out", "/x/in", "hdfs://node:8020", False),
        ("s3://bucket/x/input", "s3://bucket/x/in", "file:", False),
        ("s3://other/x/in", "s3://bucket/x/in", "file:", False),
    ],
)
def test_spellings_of_one_place(inner, outer, filesystem, expected):
    assert is_within(inner, outer, filesystem) == expected


def test_parents_reach_the_bucket():
    assert parents("s3://bucket/a/../b/c") == ["s3://bucket/b", "s3://bucket"]
