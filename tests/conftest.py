import os
from contextlib import ExitStack, chdir

import pytest

from tests.platforms.sessions import SESSIONS

pytest_plugins = ["tests.tiers"]

# Test JVMs live too briefly for the optimising compiler to pay.
os.environ.setdefault("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:ReservedCodeCacheSize=256m")


@pytest.fixture(scope="session")
def spark(tmp_path_factory, pytestconfig):
    """A real session with Delta, on the `--platform`."""
    folder = tmp_path_factory.mktemp("spark")
    with ExitStack() as stack:
        with chdir(folder):  # where the warehouse goes
            session = stack.enter_context(SESSIONS[pytestconfig.option.platform](folder))
            session.catalog.listDatabases()
        if pytestconfig.option.interpret:
            session.conf.set("spark.sql.codegen.wholeStage", "false")
            session.conf.set("spark.sql.codegen.factoryMode", "NO_CODEGEN")
        yield session


@pytest.fixture
def people(spark):
    return spark.range(40, numPartitions=2).selectExpr(
        "id", "IF(id % 3 = 0, 'a', 'b') AS team", "CAST(id * 7 % 41 AS DOUBLE) AS x", "CAST(id * id % 37 AS INT) AS y"
    )


@pytest.fixture
def mounted(spark, tmp_path):
    """The test's folder on a file system that only Spark knows. Hadoop keeps each authority's mounts for good."""
    root = f"viewfs://{tmp_path.name.replace('_', '-')}"
    link = f"fs.viewfs.mounttable.{root.removeprefix('viewfs://')}.link./data"
    spark.conf.set(link, tmp_path.as_uri())
    yield root
    spark.conf.unset(link)
    spark.conf.unset("fs.defaultFS")
