"""In a worker: making `fmmd_spark` the driver's release, whichever one the worker has, if any.

Spark sends this module's functions by value, so they may use the standard library alone.
"""

import hashlib
import importlib.util
import io
import os
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Iterable
from pathlib import Path

PACKAGE = "fmmd_spark"


def digest_of(sources: Iterable[tuple[str, bytes]]) -> str:
    digest = hashlib.sha256()
    for name, source in sorted(sources):
        digest.update(b"%s\0%s\0" % (name.encode(), source))
    return digest.hexdigest()[:16]


def local_folder() -> str:
    """For a worker's files. Spark removes its own folders, even those of a worker that it kills."""
    folder = os.environ.get("SPARK_LOCAL_DIRS", "").split(",")[0]
    return folder if os.access(folder, os.W_OK) else tempfile.gettempdir()


def use_release(archive: bytes, digest: str) -> None:
    if getattr(sys.modules.get(PACKAGE), "_digest", None) == digest:
        return
    if not _is_installed(digest):
        _load(_unpacked(archive, digest) / PACKAGE)
    vars(importlib.import_module(PACKAGE))["_digest"] = digest


def _is_installed(digest: str) -> bool:
    """And in a folder, not in a zip file, where Numba can keep its machine code for the next worker."""
    spec = importlib.util.find_spec(PACKAGE)
    if spec is None or spec.origin is None or not os.access(spec.origin, os.W_OK):
        return False
    folder = Path(spec.origin).parent
    files = folder.rglob("*.py")
    return digest == digest_of((file.relative_to(folder.parent).as_posix(), file.read_bytes()) for file in files)


def _unpacked(archive: bytes, digest: str) -> Path:
    """One folder serves all workers of an executor."""
    folder = Path(local_folder(), f"{PACKAGE}-{os.getuid() if hasattr(os, 'getuid') else 0}-{digest}")
    if _is_ours(folder):
        return folder
    draft = Path(tempfile.mkdtemp(prefix=f"{PACKAGE}-", dir=folder.parent))
    zipfile.ZipFile(io.BytesIO(archive)).extractall(draft)
    try:
        draft.rename(folder)
    except OSError:
        if not _is_ours(folder):
            return draft
        shutil.rmtree(draft)  # another worker was quicker
    return folder


def _is_ours(folder: Path) -> bool:
    """Anyone can make a folder of that name among the temporary files."""
    if folder.is_symlink() or not os.path.exists(folder / PACKAGE / "__init__.py"):
        return False
    return not hasattr(os, "getuid") or folder.stat().st_uid == os.getuid()


def _load(folder: Path) -> None:
    for name in [name for name in sys.modules if name.partition(".")[0] == PACKAGE]:
        del sys.modules[name]
    spec = importlib.util.spec_from_file_location(PACKAGE, folder / "__init__.py")
    assert spec is not None and spec.loader is not None
    sys.modules[PACKAGE] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
