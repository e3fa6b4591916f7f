"""Comparing paths and URIs, of which one place has many spellings."""

import os
import posixpath
import re
from pathlib import Path, PurePosixPath
from urllib.parse import unquote

_SAME_STORAGE = {"s3a": "s3", "s3n": "s3", "abfss": "abfs", "wasbs": "wasb", "dbfs": "file"}


def local_path(place: str) -> Path | None:
    """The file of this machine that a path or a `file:` URI names; None for any other URI."""
    if not re.match(r"[a-zA-Z][\w+.-]+:/", place):
        return Path(place)
    root, rest = _split(place)
    return Path(rest) if root.lower() in ("file:", "file://", "file://localhost") else None


def is_within(inner: str, outer: str, filesystem: str = "file:") -> bool:
    """Whether one path or URI is the other or below it. Spark gives some of them percent-encoded."""
    return any(
        f"{canonical(a, filesystem)}/".startswith(f"{canonical(b, filesystem)}/")
        for a in {inner, unquote(inner)}
        for b in {outer, unquote(outer)}
    )


def canonical(path: str, filesystem: str = "file:") -> str:
    """One spelling, for comparisons only. `filesystem` is where a path without a scheme lies."""
    root, rest = _split(path)
    if root in ("", filesystem.partition(":")[0] + ":", filesystem.partition(":")[0] + "://"):
        root = filesystem
    scheme, _, authority = root.lower().partition(":")
    scheme = _SAME_STORAGE.get(scheme, scheme)
    if scheme == "file":
        return os.path.realpath(rest).rstrip("/")
    return f"{scheme}:{re.sub(r':[0-9]+$', '', authority)}{rest}".rstrip("/")


def parents(path: str) -> list[str]:
    """The folders above a path, without a final slash, and those above where its symbolic links lead."""
    root, rest = _split(path)
    spellings = [rest, os.path.realpath(rest)] if root.lower().partition(":")[0] in ("", "file") else [rest]
    found = (root + str(parent).rstrip("/") for one in spellings for parent in PurePosixPath(one).parents)
    return list(dict.fromkeys(found))


def depth(path: str) -> int:
    return len(PurePosixPath(_split(path)[1]).parts)


def _split(path: str) -> tuple[str, str]:
    """The scheme with its authority, if any, and the absolute path with its dots resolved as Hadoop does."""
    root = match[0] if (match := re.match(r"[a-zA-Z][\w+.-]+:(//[^/]*)?", path)) else ""
    return root, posixpath.normpath("/" + path[len(root) :].lstrip("/"))
