import pytest

from fmmd_spark import FmmdError, select
from fmmd_spark.io.delta.stored import WritePlan
from fmmd_spark.io.locations import Location
from fmmd_spark.io.roles import Roles
from fmmd_spark.io.sources import Source, read


def check(source, output, runs=None):
    WritePlan(source, list(source.df.schema), [], "r", output, runs).check()


def test_no_spelling_leads_inside_another_table_or_into_a_foreign_folder(spark, people, tmp_path, mounted):
    sales = tmp_path / "all [1]" / "sales"
    people.limit(0).write.format("delta").save(str(sales))
    (sales / "sub").mkdir()
    (tmp_path / "link").symlink_to(sales / "sub")
    spark.sql(f"CREATE SCHEMA inner_schema LOCATION '{sales}/schema'")
    before = sorted(tmp_path.rglob("*"))
    places = [f"file://{sales}/panel", f"{mounted}/data/all [1]/sales/a/b", f"file:{tmp_path}/link/panel"]
    for place in [*places, sales / "team=a", "inner_schema.panel"]:
        with pytest.raises(FmmdError, match="inside the Delta table .*sales, whose VACUUM"):
            check(Source(people), place)
    with pytest.raises(FmmdError, match="inside the Delta table"):
        select(people, 2, "x").write(tmp_path / "new", runs=places[0])
    with pytest.raises(FmmdError, match="did not make"):
        check(Source(people), f"{mounted}/data/all [1]")
    assert sorted(tmp_path.rglob("*")) == before
    spark.sql("DROP SCHEMA inner_schema")


def test_no_spelling_leads_into_the_input_or_the_other_table(spark, people, tmp_path):
    people.write.option("path", str(tmp_path / "in")).saveAsTable("plain_files")
    for given, place in [("plain_files", f"file:{tmp_path}/in/picks"), (f"{tmp_path}/i*", tmp_path / "items")]:
        with pytest.raises(FmmdError, match="is the input, or overlaps it"):
            check(read(spark, Location.of(given), Roles(["x"])), place)
    with pytest.raises(FmmdError, match="a table of its own"):
        check(Source(people), "twice", "default.twice")


def test_paths_mean_what_they_mean_to_a_cluster(spark, people, tmp_path, mounted):
    people.write.parquet(str(tmp_path / "in"))
    spark.conf.set("fs.defaultFS", mounted)
    source = read(spark, Location.of("/data/in"), Roles(["x"]))
    with pytest.raises(FmmdError, match="is the input, or overlaps it"):
        check(source, f"{mounted}/data/in/picks")
    with pytest.raises(FmmdError, match="'out/picks' is a relative path.*absolute path or a URI"):
        check(source, "out/picks")
    with pytest.raises(FmmdError, match="'./in' is a relative path"):
        select("./in", 2, "x")


@pytest.mark.connect
def test_a_frame_of_the_output_is_refused_and_one_that_only_joins_it_is_not(spark, people, tmp_path):
    select(people, 2, "x").write(tmp_path / "out")
    stored = spark.read.format("delta").load(str(tmp_path / "out"))
    with pytest.raises(FmmdError, match="is the input, or overlaps it"):
        select(stored, 1, "x").write(tmp_path / "out")
    select(people.join(stored, "id", "left_anti"), 2, "x").write(tmp_path / "out")
