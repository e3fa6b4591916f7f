import pytest
from pyspark.sql import functions as F
from pyspark.sql import types as T

from fmmd_spark import FmmdError, select
from fmmd_spark.io.delta.destination import run_id_field
from fmmd_spark.io.delta.schemas import liftable
from fmmd_spark.io.delta.stored import WritePlan
from fmmd_spark.io.sources import Source

DEFAULT = {"CURRENT_DEFAULT": "'n'", "EXISTS_DEFAULT": "'n'"}
VARCHAR = {"__CHAR_VARCHAR_TYPE_STRING": "varchar(3)"}
RULES = {
    "with_default": DEFAULT,
    "short": VARCHAR,
    "generated": {"delta.generationExpression": "upper(gone)"},
    "identity": {"delta.identity.start": 1, "delta.identity.step": 1, "delta.identity.allowExplicitInsert": False},
    "mapped": {"delta.columnMapping.id": 7, "delta.columnMapping.physicalName": "col-7"},
    "checked": {"delta.invariants": '{"expression": {"expression": "length(checked) < 2"}}'},
}


def test_a_source_leaves_no_rule_in_the_table_and_later_runs_bring_any_type(spark):
    ruled = [F.lit("a").alias(name, metadata=metadata) for name, metadata in RULES.items()]
    nested = F.struct(F.lit("a").alias("a", metadata=VARCHAR), F.lit(None).alias("b")).alias("nested")
    collated = F.expr("'a' COLLATE UTF8_LCASE" if spark.version >= "4" else "'a'").alias("collated")
    first = spark.range(1).select("id", *ruled, nested, collated, F.lit(None).alias("note"), F.array("id").alias("ids"))
    select(first, 1, "id").write("ruled", "first")
    assert [field.name for field in spark.table("ruled").schema if field.metadata] == ["fmmd_run_id"]
    assert spark.table("ruled").first().collated == "a"

    texts = [f"'longer' AS {name}" for name in [*RULES, "note"]]
    values = ["true", "1Y", "2S", "1.5F", "2.5D", "1.25", "X'00'", "DATE'2026-01-02'", "TIMESTAMP'2026-01-02 03:04'"]
    values += ["array(TIMESTAMP_NTZ'2026-03-08 02:30')", "map(1, 'a')", *["parse_json('[1]')"] * (spark.version >= "4")]
    second = spark.range(1).selectExpr(
        "id",
        *texts,
        "named_struct('a', 'longer', 'b', 1) AS nested",
        "NULL AS collated",
        "array(NULL) AS ids",
        *(f"{value} AS `new {i}`" for i, value in enumerate(values)),
    )
    select(second, 1, "id").write("ruled", "second")
    stored = spark.table("ruled").orderBy("fmmd_run_id").select(second.columns)
    assert stored.dtypes[-len(values) :] == second.dtypes[-len(values) :]
    old, new = stored.collect()
    assert (old.short, old.note, old.nested, old.ids) == ("a", None, ("a", None), [0])
    assert repr(new) == repr(second.first())


def test_a_table_that_took_its_sources_rules_goes_on_working(spark, tmp_path):
    """The first release made tables with this schema."""
    fields = [
        T.StructField(name, T.StringType(), True, metadata) for name, metadata in [("d", DEFAULT), ("c", VARCHAR)]
    ]
    voids = [T.StructField(name, T.NullType()) for name in ("note", "still")]
    schema = T.StructType([*fields, *voids, run_id_field("picks")])
    old = spark.createDataFrame([("n", "abc", None, None, "old")], schema)
    old.write.format("delta").partitionBy("fmmd_run_id").save(str(tmp_path))
    new = spark.range(1).selectExpr("id", "'m' AS d", "'longer' AS c", "'text' AS note", "NULL AS still")
    select(new, 1, "id").write(tmp_path, "new")
    stored = spark.read.format("delta").load(str(tmp_path)).select("d", "c", "note").collect()
    assert sorted(stored) == [("m", "longer", "text"), ("n", "abc", None)]


def test_no_column_is_changed_beside_a_struct_that_holds_a_length():
    top = T.StructField("c", T.StringType(), True, VARCHAR)
    nested = T.StructField("s", T.StructType().add("a", "string"), True, dict.fromkeys(VARCHAR, "struct<a:varchar(3)>"))
    assert liftable(T.StructType([top])) == ["c"]
    assert liftable(T.StructType([top, nested])) == []


def test_what_delta_cannot_store_is_refused_by_name(spark, tmp_path):
    values = ["INTERVAL '1' DAY", "array(INTERVAL '1' YEAR)", "array(NULL)", "named_struct('a', 1, 'A', 2)"]
    df = spark.range(1).selectExpr("id", *(f"{value} AS p{i}" for i, value in enumerate(values)))
    with pytest.raises(FmmdError, match="cannot store the column 'p0' of type interval day.*'p1'.*'p2'.*'p3'"):
        WritePlan(Source(df), list(df.schema), [], "r", tmp_path / "out", None).check()
