"""What a job leaves for people to open."""

import pytest

from fmmd_spark import FmmdError
from tests.promises.entry_points import JOBS


@pytest.fixture
def job(spark, tmp_path):
    return JOBS[0].at(spark, tmp_path, True)


def test_only_an_existing_table_may_be_named_like_a_file(job, people, tmp_path):
    options = {"k": 2, "features": "x"}
    for name in (str(tmp_path / "picks.csv"), "picks.xlsx"):
        with pytest.raises(FmmdError, match="named like a file.*--export"):
            job(people, output=name, **options)
    job(people, output=str(tmp_path / "picks"), **options)
    (tmp_path / "picks").rename(tmp_path / "picks.csv")
    assert job(people, output=str(tmp_path / "picks.csv"), **options)["k"] == 2
