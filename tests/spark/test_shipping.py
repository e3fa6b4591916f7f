"""A task in plain processes, as a worker runs it."""

import os
import subprocess
import sys
from functools import partial

import pytest
from pyspark import cloudpickle

from fmmd_spark.search import compiler
from fmmd_spark.spark.shipping import portable

RUN = """
import pickle, sys
sys.path.insert(0, sys.argv[1])
print(*pickle.load(open("task", "rb"))([len]))
import fmmd_spark.search.compiler
print(fmmd_spark.search.compiler.__file__)
"""


def test_workers_with_another_release_share_one_copy_of_the_drivers(tmp_path):
    (tmp_path / "old" / "fmmd_spark").mkdir(parents=True)
    (tmp_path / "old" / "fmmd_spark" / "__init__.py").write_text("")
    (tmp_path / "local").mkdir()
    (tmp_path / "task").write_bytes(cloudpickle.dumps(portable(partial(map, compiler.fastest))))
    environment = os.environ | {"SPARK_LOCAL_DIRS": str(tmp_path / "local"), "HOME": str(tmp_path / "none")}
    command = [sys.executable, "-c", RUN, tmp_path / "old"]
    first, second = (subprocess.check_output(command, cwd=tmp_path, env=environment, text=True) for _ in range(2))
    (folder,) = (tmp_path / "local").iterdir()
    assert first == second == f"<built-in function len>\n{folder}/fmmd_spark/search/compiler.py\n"
    assert not (tmp_path / "none").exists()


def test_numba_compiles_from_a_zip_file_and_leaves_nothing_at_home(tmp_path):
    pytest.importorskip("numba")
    script = """
import shutil, sys
open("zipped.py", "w").write("def double(x): return 2 * x")
sys.path.insert(0, shutil.make_archive("package", "zip", ".", "zipped.py"))
from zipped import double
from fmmd_spark.search import compiler
compiler.load()
assert compiler.is_compiling() and ".zip" in double.__code__.co_filename and compiler.fastest(double)(2) == 4
"""
    environment = os.environ | {"HOME": str(tmp_path / "none"), "XDG_CACHE_HOME": str(tmp_path / "none")}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    assert not (tmp_path / "none").exists()
