import gzip
import uuid

import pytest
from pyspark.errors import AnalysisException

from fmmd_spark import FmmdError
from fmmd_spark.io.csv.dialect import Hints
from fmmd_spark.io.locations import Location
from fmmd_spark.io.roles import Roles
from fmmd_spark.io.sources import read

CLEAN = 'id,land,name,x\n007,NA,"Café ""A""",1.5\n7,DE,b\\,-20.25\n8,,c,30.5\n'
ROWS = [("007", "NA", 'Café "A"', "1.5"), ("7", "DE", "b\\", "-20.25"), ("8", None, "c", "30.5")]
FORMS = {
    "clean": CLEAN.encode(),
    "bom and crlf": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "spaces": CLEAN.replace(",", ", ").encode(),
    "blank lines": ("\n" + CLEAN.replace("\n7", "\n\n,,,\n7") + "\n").encode(),
    "title": ("Sites, by land\n\n" + CLEAN).encode(),
    "upper case": CLEAN.replace("id,land,name,x", "ID,Land,Name,X").encode(),
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.fixture
def load(spark, tmp_path):
    def load(content, name="t.csv", where=None, **hints):
        if content is not None:
            (tmp_path / name).write_bytes(content)
        return read(
            spark, Location.of(tmp_path / name), Roles(["x"], others=["land", "id"]), None, where, Hints(**hints)
        ).df

    return load


def rows(df):
    return sorted(map(tuple, df.collect()))


@pytest.mark.parametrize("form", [pytest.param(f, marks=[pytest.mark.oldest] * (i < 4)) for i, f in enumerate(FORMS)])
def test_csv_as_people_save_it(load, form):
    assert rows(load(FORMS[form], "t.csv.gz" if form == "gzip" else "t [1].csv")) == ROWS


def test_a_code_page_is_asked_for_not_guessed(load):
    with pytest.raises(FmmdError, match="Line 2 .* is not utf-8.*--encoding"):
        load(CLEAN.encode("cp1252"))
    assert rows(load(None, encoding="windows-1252")) == ROWS


def test_thousands_or_decimals_is_asked_for_not_guessed(load):
    with pytest.raises(FmmdError, match="'1,234'.*--decimal"):
        load(b"id;land;x\n1;a;1,234\n")
    assert rows(load(None, decimal=",")) == [("1", "a", "1.234")]
    assert rows(load(None, decimal=".")) == [("1", "a", "1234")]


@pytest.mark.oldest
def test_filters_compare_numbers_as_numbers_and_codes_as_text(load):
    assert rows(load(CLEAN.encode(), where="x > 30")) == ROWS[2:]
    assert rows(load(None, where="id = '007'")) == ROWS[:1]
    with pytest.raises(FmmdError, match="The filter 'lnd = 1' does not work.*`lnd`"):
        load(None, where="lnd = 1")


def test_line_breaks_in_quotes_and_files_whose_columns_differ_in_order(load, tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "a.csv").write_text('id,land,x\n1,"two\nlines",5\n')
    (tmp_path / "parts" / "b.csv").write_text("x,id,land\n6,2,b\n")
    assert rows(load(None, "parts").select("id", "land", "x")) == [("1", "two\nlines", "5"), ("2", "b", "6")]


def test_a_quote_that_takes_in_whole_rows_is_asked_about(load):
    content = b'id\tland\tx\n1\t"Old mill\t1\n2\tb\t2\n3\tc\t3\n4\tpipe 12"\t4\n5\te\t5\n'
    with pytest.raises(Exception, match="line 2 of t.csv takes in the lines up to 5.*--quote none"):
        rows(load(content))
    assert [row[0] for row in rows(load(None, quote='"'))] == ["1", "5"]
    for title in (b"", b"Sites\n"):  # by Spark's parser, and by Python's
        lands = [row[1] for row in rows(load(title + content, quote="none"))]
        assert lands == ['"Old mill', "b", "c", 'pipe 12"', "e"]
    assert rows(load(b'x,land\n1,"High St\nLeeds, UK"\n')) == [("1", "High St\nLeeds, UK")]


@pytest.mark.parametrize("mark", [" ", "\t", ","], ids=repr)
def test_r_s_tables_have_a_name_for_each_row_and_none_for_those(load, mark):
    content = '"land"_"x"\n"Fiat 128"_"a \\"b\\""_1.5\n"7"_NA_-2\n'.replace("_", mark)
    df = load(content.encode(), "t.txt")
    assert (df.columns, rows(df)) == (["_c0", "land", "x"], [("7", "NA", "-2"), ("Fiat 128", 'a "b"', "1.5")])


def test_other_rows_that_are_longer_than_the_header_have_no_names(load):
    assert rows(load(b"id,x\n1,2,\n3,4,\n")) == [("1", "2"), ("3", "4")]
    with pytest.raises(Exception, match="3 fields where the header has 2"):
        rows(load(b"x,id\n10,5,1\n20,5,2\n"))


def test_a_clean_file_is_split_among_tasks(spark, load):
    spark.conf.set("spark.sql.files.maxPartitionBytes", "2000")
    try:
        df = load((CLEAN + "9,a,b,1\n" * 1000).encode())
        assert df.selectExpr("spark_partition_id()").distinct().count() > 3
        assert df.count() == 1003
    finally:
        spark.conf.unset("spark.sql.files.maxPartitionBytes")


def test_json_lines(load):
    assert rows(load(b'{"id": "007", "x": 1.5}\n{"id": "7", "x": 2}\n', "t.jsonl")) == [("007", 1.5), ("7", 2.0)]
    with pytest.raises(FmmdError, match="one whole JSON object"):
        load(b'[\n{"x": 1}\n]', "u.json")


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        (None, "no.csv", "There is no file or folder"),
        (b"x\n1\n", "t.dat", "Set format"),
        (b"", "t.csv", "no header and no rows"),
    ],
)
def test_unreadable_inputs(load, content, name, message):
    with pytest.raises(FmmdError, match=message):
        load(content, name)


@pytest.mark.parametrize(
    ("text", "sql"),
    [("main.my-team.t", "`main`.`my-team`.`t`"), ("`a b`.`c``d`", "`a b`.`c``d`"), ("/x/a`; --", "delta.`/x/a``; --`")],
)
def test_names_stay_names_in_sql(text, sql):
    assert Location.of(text).sql == sql


def jobs(spark, action):
    """How many Spark jobs an action runs, and its result."""
    context, group = spark.sparkContext, uuid.uuid4().hex
    context.setLocalProperty("spark.jobGroup.id", group)
    try:
        result = action()
    finally:
        context.setLocalProperty("spark.jobGroup.id", None)
    return len(context.statusTracker().getJobIdsForGroup(group)), result


@pytest.mark.only_on("local", "cluster")
def test_a_filter_costs_no_pass_of_its_own(spark, load):
    content = b"id,land,x\n9,DE,1\n10,DE,2\n11,NA,3\n"
    surveyed, _ = jobs(spark, lambda: load(content))
    count, df = jobs(spark, lambda: load(None, where="id > 9.5 AND land = 'DE'"))
    assert (count, rows(df)) == (surveyed, [("10", "DE", "2")])
    load(b"Title\n" + content)  # the first Python task of a session takes a job to ship the package
    unfiltered, _ = jobs(spark, lambda: load(None))
    count, df = jobs(spark, lambda: load(None, where="x > 1 AND land = 'DE'"))
    assert (count, rows(df)) == (unfiltered, [("10", "DE", "2")])
    assert rows(load(None, where="id < 9.5")) == [("9", "DE", "1")]


def test_lines_far_from_the_top_still_count(load):
    content = b"id,land,x\n" + b"1,a,1\n" * 1000
    assert rows(load(content + b'2,"b\n3,c",4\n', where="id > 1")) == [("2", "b\n3,c", "4")]
    assert rows(load(content + b"007,b,4\n", where="id = '007'")) == [("007", "b", "4")]


def test_only_fixed_files_under_a_steady_filter_are_repeatable(spark, people, tmp_path):
    people.write.parquet(str(tmp_path / "in"))
    (tmp_path / "t.csv").write_text("x\n1\n")
    steady = [None, "x > 3 AND (lower(team) IN ('a', 'b'))"]
    others = ["rand() < 0.5", "`rand` () < 0.5", "current_date > '2020'", "x IN (SELECT 1)"]
    found = [read(spark, Location.of(tmp_path / "in"), Roles(["x"]), where=w).repeatable for w in steady + others]
    assert found == [True] * len(steady) + [False] * len(others)
    assert not read(spark, Location.of(tmp_path / "t.csv"), Roles(["x"])).repeatable


@pytest.mark.connect
@pytest.mark.oldest
def test_the_files_of_a_delta_table_are_never_read_as_plain_parquet(spark, people, tmp_path):
    sales = tmp_path / "all" / "year=1"
    people.write.format("delta").partitionBy("team").save(str(sales))
    (tmp_path / "link").symlink_to(sales / "team=a")
    one_file = next(sales.glob("team=a/*.parquet"))
    # Delta itself reads a partition's folder, by the table's log.
    assert read(spark, Location.of(sales / "team=a"), Roles(["x"])).df.count() == 14
    for path in (sales / "team=*", one_file, tmp_path / "all", tmp_path / "a*/y*", tmp_path / "link"):
        with pytest.raises(FmmdError, match="holds files of the Delta table .*deleted rows"):
            read(spark, Location.of(path), Roles(["x"]))
    people.write.partitionBy("team").parquet(str(tmp_path / "plain"))
    assert read(spark, Location.of(tmp_path / "plain/team=*"), Roles(["x"])).df.count() == 40


@pytest.mark.parametrize(
    "error",
    [
        "COLUMN_MASKS_FEATURE_NOT_SUPPORTED.TIME_TRAVEL",
        "STREAMING_TABLE_OPERATION_NOT_ALLOWED.UNSUPPORTED_OPERATION",
        "EXPECT_TABLE_NOT_VIEW.NO_ALTERNATIVE",
    ],
)
def test_a_table_whose_catalog_gives_no_history_is_read_unpinned(spark, people, error, monkeypatch, caplog):
    people.write.format("delta").mode("ignore").saveAsTable("no_history")
    source, sql = read(spark, Location.of("no_history"), Roles(["x"])), spark.sql
    assert (source.version, source.repeatable) == (0, True)

    def as_databricks(text):
        if "HISTORY" in text:
            raise AnalysisException(f"[{error}] Not here.")
        return sql(text)

    monkeypatch.setattr(spark, "sql", as_databricks)
    source = read(spark, Location.of("no_history"), Roles(["x"]))
    assert (source.version, source.repeatable, source.df.count()) == (None, False, 40)
    assert "cannot be read at a fixed version" in caplog.text
