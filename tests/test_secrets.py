import logging
import traceback

import pandas as pd
import pytest

from fmmd_spark import FmmdError, select
from fmmd_spark.core.errors import without_secrets


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ("s3a://KEY:se/cr+et@bucket/in", "s3a://***@bucket/in"),
        ("ftp://me:p@ss@host:21/in", "ftp://***@host:21/in"),
        ("https://token@host/in", "https://***@host/in"),
        ("wasbs://box@me.blob.core.windows.net/in?sv=1&sig=abc", "wasbs://box@me.blob.core.windows.net/in?***"),
        ("hdfs://host:8020/me@work/part-?/day=1", None),
        ("abfss://box@me.dfs.core.windows.net/in", None),
    ],
)
def test_only_secrets_are_hidden(given, shown):
    assert without_secrets(f"Cannot read {given} today") == f"Cannot read {shown or given} today"


def test_a_password_reaches_no_table_log_or_error(spark, tmp_path, caplog):
    caplog.set_level(logging.INFO, "fmmd_spark")
    pd.DataFrame({"x": [1, 2]}).to_parquet(tmp_path / "in.parquet")
    spark.conf.set("fs.viewfs.mounttable.me:hunter2@host.link./data", tmp_path.as_uri())
    root = "viewfs://me:hunter2@host/data"
    select(f"{root}/in.parquet", 1, "x").write(tmp_path / "out", runs=tmp_path / "runs")
    (run,) = spark.read.format("delta").load(str(tmp_path / "runs")).collect()
    with pytest.raises(FmmdError) as refused:
        select(f"{root}/in.parquet", 1, "x", format="json")
    said = [str(run), caplog.text, *traceback.format_exception(refused.value)]
    assert "://***@" in run.source and not any("hunter2" in text for text in said)
