import os
from pathlib import Path

import pytest

from fmmd_spark import FmmdError, select, select_each


@pytest.mark.only_on("cluster")
@pytest.mark.cluster
def test_a_path_that_the_executors_do_not_share_is_refused(people, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    own = "/proc/self/cwd"  # is another folder for each process, as a local path is on each machine
    Path("in.csv").write_text("x\n1\n")
    for attempt in (
        lambda: select_each(people, "team", 2, "x", scratch=f"{own}/scratch"),
        lambda: select(people, 2, "x").write(f"file:{own}/out"),
        lambda: select(f"{own}/in.csv", 1, "x"),
    ):
        with pytest.raises(FmmdError, match="the executors do not share it"):
            attempt()
    assert os.listdir() == ["in.csv"]


def test_rows_that_do_not_come_back_from_scratch_stop_the_run(people, tmp_path, monkeypatch):
    writer = type(people.write)
    write = writer.parquet

    def to_another_disk(self, path, **options):
        write(self, path, **options)
        for file in Path(path).glob("part-*"):
            file.unlink()

    monkeypatch.setattr(writer, "parquet", to_another_disk)
    with pytest.raises(FmmdError, match="4 rows were written to scratch, and 0 came back"):
        select_each(people, "team", 2, "x", scratch=tmp_path / "scratch").write(tmp_path / "out")
    assert not (tmp_path / "out").exists()
