"""python -m benchmarks.same_picks OLD [NEW] [--only PATTERN]

Runs the calls in `seeded_calls.py` with the package of two commits, and lists those whose picks differ.
The exit status is 1 if any differ or fail.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
CALLS = Path(__file__).with_name("seeded_calls.py")
Outcome = dict[str, Any]  # `picks` and `figure`, or `error`


def copy_package(commit: str | None, folder: Path) -> None:
    """Without a commit, it copies the working tree's, so that later edits cannot reach the run."""
    if commit is None:
        shutil.copytree(ROOT / "fmmd_spark", folder / "fmmd_spark", ignore=shutil.ignore_patterns("__pycache__"))
    else:
        archive = folder / "package.zip"
        subprocess.run(["git", "archive", "--output", archive, commit, "fmmd_spark"], cwd=ROOT, check=True)
        shutil.unpack_archive(archive, folder)


def run_calls(commit: str | None, pattern: str) -> dict[str, Outcome]:
    print(f"Running the calls with {commit or 'the working tree'}", file=sys.stderr)
    with tempfile.TemporaryDirectory() as folder:
        copy_package(commit, Path(folder))
        # -P keeps the benchmarks' own modules, such as `coverage`, from hiding those of libraries.
        command = [sys.executable, "-P", CALLS, pattern]
        printed = subprocess.check_output(command, cwd=folder, env=os.environ | {"PYTHONPATH": folder})
        report = json.loads(printed)
        if not Path(report["package"]).resolve().is_relative_to(Path(folder).resolve()):
            raise SystemExit(f"Python took the package from {report['package']}, and not from the commit.")
    return report["outcomes"]


def differences(old: dict[str, Outcome], new: dict[str, Outcome]) -> Iterator[str]:
    for name, before in old.items():
        after = new[name]
        if "error" in before or "error" in after:
            yield f"{name}: before, {before.get('error', 'it ran')}; now, {after.get('error', 'it runs')}"
        elif before["picks"] != after["picks"]:
            yield f"{name}: {describe_change(before['picks'], after['picks'])}; {before['figure']} -> {after['figure']}"


def describe_change(before: list[int], after: list[int]) -> str:
    gone, added = set(before) - set(after), set(after) - set(before)
    if not gone and not added:
        return "the same picks in another order"
    return f"{len(gone):,} of {len(before):,} picks are gone, and {len(added):,} are new"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.same_picks")
    parser.add_argument("old", help="a commit")
    parser.add_argument("new", nargs="?", help="another commit (default: the working tree)")
    parser.add_argument("--only", default="", metavar="PATTERN", help="a regular expression for the calls' names")
    arguments = parser.parse_args()
    old = run_calls(arguments.old, arguments.only)
    if not old:
        parser.error(f"no call's name fits {arguments.only!r}")
    lines = list(differences(old, run_calls(arguments.new, arguments.only)))
    print(*lines, f"{len(lines)} of {len(old)} calls differ or fail.", sep="\n")
    return 1 if lines else 0


if __name__ == "__main__":
    sys.exit(main())
