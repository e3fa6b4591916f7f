import pytest

from fmmd_spark import select


@pytest.mark.parametrize(
    ("feature", "metric", "said"),
    [
        ("string(id / 4 + 0.1)", "gower", "only equal or not"),
        ("string(date_add(DATE'2026-01-01', int(id)))", "gower", "only equal or not"),
        ("string(id)", "gower", None),
        ("array(id % 3, 0, 0, 1)", "jaccard", "read as counts"),
        ("array(id + 2, 0, 1)", "jaccard", None),
    ],
)
@pytest.mark.filterwarnings("ignore:Feature .* is text")
@pytest.mark.filterwarnings("ignore:The lists are of one length")
def test_a_type_that_is_probably_not_meant_gives_a_warning(spark, feature, metric, said):
    df = spark.range(9, numPartitions=1).selectExpr(f"{feature} AS v")
    warnings = select(df, 2, "v", metric=metric).to_dict()["warnings"]
    assert [said in warning for warning in warnings] == [True] * bool(said)
