"""What every entry point promises. A new entry point joins these tests in `entry_points.py`."""

import pytest
from pyspark.errors import AnalysisException

from tests.promises.entry_points import FUNCTIONS, JOBS


@pytest.fixture(params=FUNCTIONS + [pytest.param(job, marks=pytest.mark.through_a_job) for job in JOBS], ids=str)
def entry(request, spark, tmp_path, can_cache):
    return request.param.at(spark, tmp_path, can_cache)


@pytest.fixture(params=FUNCTIONS, ids=str)
def function(request, spark, tmp_path, can_cache):
    return request.param.at(spark, tmp_path, can_cache)


@pytest.fixture(params=JOBS, ids=str)
def job(request, spark, tmp_path, can_cache):
    return request.param.at(spark, tmp_path, can_cache)


@pytest.fixture
def no_cache(spark, monkeypatch):
    """As on serverless compute."""

    def refuse(*_, **__):
        raise AnalysisException("[NOT_SUPPORTED_WITH_SERVERLESS] Caching is not supported.")

    for name in ("cache", "persist", "checkpoint", "localCheckpoint"):
        monkeypatch.setattr(type(spark.range(1)), name, refuse)


@pytest.fixture
def can_cache(request):
    """The cluster also stands for compute that has no cache."""
    if request.config.option.platform != "cluster":
        return True
    request.getfixturevalue("no_cache")
    return False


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
