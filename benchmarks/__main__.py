"""python -m benchmarks [SUITE ...]"""

import argparse
import warnings

from benchmarks.common import NO_DATA, cases
from benchmarks.paper import paper
from benchmarks.quality import bounds, layouts, quality
from benchmarks.speed import scaling, speed
from fmmd_spark import FmmdWarning

SUITES = {suite.__name__: suite for suite in (speed, scaling, quality, layouts, bounds, paper)}

parser = argparse.ArgumentParser(prog="python -m benchmarks")
parser.add_argument("suites", nargs="*", help=f"any of {', '.join(SUITES)} (default: all)")
names = parser.parse_args().suites or list(SUITES)
if unknown := set(names) - set(SUITES):
    parser.error(f"unknown suite {unknown.pop()!r}; choose from {', '.join(SUITES)}")
warnings.simplefilter("ignore", FmmdWarning)
for name in names:
    if SUITES[name] in (quality, layouts, bounds) and not cases():
        print(f"Skipped {name}: {NO_DATA}.")
    else:
        SUITES[name]()
