import os
import subprocess
import sys

import pytest

from fmmd_spark.spark import release, shipping


def digest_with(path, folder):
    """As a worker finds it, which has this on its path."""
    script = (
        f"import runpy, sys; sys.path.insert(0, {str(path)!r}); print(runpy.run_path(sys.argv[1])['package_digest']())"
    )
    return subprocess.check_output([sys.executable, "-c", script, release.__file__], cwd=folder, text=True).strip()


def test_the_archive_is_this_release_and_another_release_is_not(tmp_path):
    (tmp_path / "old" / "fmmd_spark").mkdir(parents=True)
    (tmp_path / "old" / "fmmd_spark" / "__init__.py").write_text("raise ImportError")
    assert digest_with(shipping._archive(), tmp_path) == release.package_digest() != digest_with("old", tmp_path)


def test_numba_compiles_from_a_zip_file_and_leaves_nothing_at_home(tmp_path):
    pytest.importorskip("numba")
    script = """
import shutil, sys
open("zipped.py", "w").write("def double(x): return 2 * x")
sys.path.insert(0, shutil.make_archive("package", "zip", ".", "zipped.py"))
from zipped import double
from fmmd_spark.solver.search import compiler
compiler.load()
assert compiler.is_compiling() and ".zip" in double.__code__.co_filename and compiler.fastest(double)(2) == 4
"""
    environment = os.environ | {"HOME": str(tmp_path / "none"), "XDG_CACHE_HOME": str(tmp_path / "none")}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    assert not (tmp_path / "none").exists()


def test_a_later_task_s_garbage_is_still_collected():
    script = """
import gc, weakref
from fmmd_spark.spark.shipping import freeze_imports
freeze_imports()
def task(): pass
task.cycle, left = task, weakref.ref(task)
freeze_imports()
del task
gc.collect()
assert left() is None
"""
    subprocess.run([sys.executable, "-c", script], check=True)
