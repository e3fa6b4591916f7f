"""python -m benchmarks [SUITE ...]"""

import argparse
import subprocess
import sys
import warnings

from benchmarks.common import NO_DATA, cases
from benchmarks.coverage import coverage, medians, own_labels
from benchmarks.duplicates import embeddings, gaps, texts
from benchmarks.groups import groups
from benchmarks.large_k import large_k
from benchmarks.lottery import lottery
from benchmarks.molecules import molecules
from benchmarks.paper import paper
from benchmarks.quality import bounds, efforts, optima, quality
from benchmarks.scores import junk, scores
from benchmarks.shares import large_shares, shares
from benchmarks.speed import speed
from benchmarks.thinning import packing, skew, thinned_training, thinning, thinning_to_k
from benchmarks.wide import wide
from fmmd_spark import FmmdWarning

ON_REAL_DATA = [quality, efforts, molecules, optima, bounds, scores, junk, coverage, medians, own_labels, large_k]
ON_REAL_DATA += [shares, large_shares, lottery]
ON_REAL_DATA += [thinning, embeddings, texts, gaps, skew, packing, thinning_to_k, thinned_training, groups]
SUITES = {suite.__name__: suite for suite in (speed, wide, paper, *ON_REAL_DATA)}

parser = argparse.ArgumentParser(prog="python -m benchmarks")
parser.add_argument("suites", nargs="*", help=f"any of {', '.join(SUITES)} (default: all)")
names = parser.parse_args().suites or list(SUITES)
if unknown := set(names) - set(SUITES):
    parser.error(f"unknown suite {unknown.pop()!r}; choose from {', '.join(SUITES)}")
warnings.simplefilter("ignore", FmmdWarning)
for name in names:
    if SUITES[name] in ON_REAL_DATA and not cases():
        print(f"Skipped {name}: {NO_DATA}.")
    elif len(names) > 1:  # in a process of its own, as what one suite leaves would count as the next one's memory
        subprocess.run([sys.executable, "-m", "benchmarks", name], check=True)
    else:
        SUITES[name]()
