import pytest
from pyspark.sql import functions as F
from pyspark.sql import types as T

from fmmd_spark import FmmdError, select
from fmmd_spark.spark import arrow_types

VALUES = [
    *("NULL", "true", "1Y", "2S", "3", "4L", "1.5F", "double('nan')", "1234567890123456789012345678.0123456789"),
    *(
        "'é'",
        "X'00ff'",
        "DATE'0001-01-01'",
        "TIMESTAMP'9999-12-31 01:30:00.123456Z'",
        "TIMESTAMP_NTZ'2025-03-09 02:30'",
    ),
    *("INTERVAL '-1-2' YEAR TO MONTH", "INTERVAL '3' YEAR", "INTERVAL '1 02:03:04.000005' DAY TO SECOND"),
    *("array()", "array(NULL)", "map('k', NULL)", "named_struct('a', 1, 'a', 2)", "map(INTERVAL '1' YEAR, array(id))"),
    "array(named_struct('a b', INTERVAL '5' MONTH, 'c', NULL, 'd', 'text'), NULL)",
]
SINCE_SPARK_4 = [
    "make_interval(1, -2, 3, 4, 5, 6, 7.000008)",
    "array(parse_json('{\"a\": 1}'))",
    "'A' COLLATE UTF8_LCASE",
]
SINCE_SPARK_4_2 = ["CAST(TIME'12:00:01.5' AS TIME(3))", "st_geomfromwkb(X'0101000000000000000000F03F0000000000000040')"]


def as_text(df):
    """In the JVM, as Python has no value for some of the types."""
    shown = [F.expr(f"st_asbinary({name})") if "geom" in kind else F.col(name) for name, kind in df.dtypes]
    return sorted(df.select(*(F.hex(column.cast("string")) for column in shown)).collect(), key=lambda row: row[0])


@pytest.mark.connect
@pytest.mark.oldest
def test_every_type_arrives_unchanged(spark, request):
    spark.conf.set("spark.sql.timeType.enabled", "true")
    request.addfinalizer(lambda: spark.conf.unset("spark.sql.timeType.enabled"))
    values = VALUES + SINCE_SPARK_4 * (spark.version >= "4") + SINCE_SPARK_4_2 * (spark.version >= "4.2")
    df = spark.range(2).selectExpr("id", *(f"IF(id = 0, {value}, NULL) AS p{i}" for i, value in enumerate(values)))
    rows = select(df, 2, "id").rows
    assert rows.dtypes == df.dtypes
    assert as_text(rows) == as_text(df)
    carried = df.select(*(arrow_types.outbound(F.col(field.name), field.dataType) for field in df.schema))
    assert [field.dataType for field in carried.schema] == [arrow_types.carried_type(f.dataType) for f in df.schema]


def test_what_cannot_be_carried_is_refused_by_name_before_the_scan(spark):
    with pytest.raises(FmmdError, match="'odd' is of type map<void,void>"):
        select(spark.range(2).selectExpr("id", "map() AS odd").where("raise_error('scanned') IS NULL"), 2, "id")

    class FutureType(T.AtomicType):
        pass

    with pytest.raises(FmmdError, match="'new' is of type array<future>"):
        arrow_types.check([T.StructField("new", T.ArrayType(FutureType()))])
