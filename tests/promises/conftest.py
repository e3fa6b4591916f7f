"""What every entry point promises. These tests run again through Spark Connect, on the oldest stack, and on a cluster
as it comes (`tests/platforms/test_cluster.py`). A new entry point joins them in `entry_points.py`."""

import os

import pytest
from pyspark.errors import AnalysisException

from tests.promises.entry_points import FUNCTIONS, JOBS


@pytest.fixture(params=FUNCTIONS + JOBS, ids=str)
def entry(request, spark, tmp_path):
    return request.param.at(spark, tmp_path)


@pytest.fixture(params=FUNCTIONS, ids=str)
def function(request, spark, tmp_path):
    return request.param.at(spark, tmp_path)


@pytest.fixture(params=JOBS, ids=str)
def job(request, spark, tmp_path):
    return request.param.at(spark, tmp_path)


@pytest.fixture
def no_cache(spark, monkeypatch):
    """As on serverless compute."""

    def refuse(*_, **__):
        raise AnalysisException("[NOT_SUPPORTED_WITH_SERVERLESS] Caching is not supported.")

    for name in ("cache", "persist", "checkpoint", "localCheckpoint"):
        monkeypatch.setattr(type(spark.range(1)), name, refuse)


@pytest.fixture(autouse=True)
def as_the_platform_has_it(request):
    if os.environ.get("FMMD_TEST_NO_CACHE"):
        request.getfixturevalue("no_cache")


@pytest.fixture
def setting(spark):
    """Changes a setting of the session for one test."""
    before = {}

    def change(name, value):
        before.setdefault(name, spark.conf.get(name))
        spark.conf.set(name, value)

    yield change
    for name, value in before.items():
        spark.conf.set(name, value)
