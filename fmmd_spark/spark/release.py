"""Telling which release of this package a process would import, without importing it.

Spark sends these functions by value, so they may use nothing else of the package.
"""

import hashlib
import importlib.util
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

PACKAGE = "fmmd_spark"


def package_sources() -> list[tuple[str, bytes]]:
    """Give each module's path and text, from a folder or from a zip file."""
    spec: Any = importlib.util.find_spec(PACKAGE)
    if spec is None or spec.origin is None:
        return []
    sources = []
    folders = [(PACKAGE, spec.loader.get_resource_reader(PACKAGE).files())]
    while folders:
        path, folder = folders.pop()
        for entry in folder.iterdir():
            if entry.name.endswith(".py"):
                sources.append((f"{path}/{entry.name}", entry.read_bytes()))
            elif entry.is_dir():
                folders.append((f"{path}/{entry.name}", entry))
    return sorted(sources)


def package_digest() -> str:
    return hashlib.sha256(b"\0".join(name.encode() + b"\0" + source for name, source in package_sources())).hexdigest()


def digest_batches(batches: Iterator[Any]) -> Iterator[Any]:
    """Give the digest as a task of `mapInArrow`."""
    for _ in batches:
        yield pa.RecordBatch.from_pydict({"digest": [package_digest()]})
