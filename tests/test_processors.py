"""The same rows on any processor. BLAS and NumPy can each be told to act as on an older one."""

import json
import os
import platform
import subprocess
import sys

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from fmmd_spark import solve
from fmmd_spark.distance import Euclidean
from fmmd_spark.distance.sketch import Sketch

# NumPy has renamed its groups of instructions, and passes over the names that it does not know.
PLAIN_NUMPY = (
    "X86_V3 X86_V4 AVX512_ICL AVX512_SPR"
    if np.lib.NumpyVersion(np.__version__) >= "2.4.0"
    else "AVX2 FMA3 AVX512F AVX512_SKX"
)
OLDER = {
    "blas": {"OPENBLAS_CORETYPE": "Sandybridge", "OPENBLAS_NUM_THREADS": "1"},
    "numpy": {"NPY_DISABLE_CPU_FEATURES": PLAIN_NUMPY},
}


def selections():
    """Ties, scaled whole numbers, wide rows and places: all that a last bit or an unstable sort can decide."""
    rng = np.random.default_rng(0)
    grid = np.indices((61, 71)).reshape(2, -1).T
    scaled = rng.poisson([1, 2, 3, 5, 8, 13], (60_000, 6))
    wide = np.repeat(rng.integers(3, size=(2_500, 200)), 2, axis=0) / 7
    places = np.indices((40, 90)).reshape(2, -1).T * 2.0
    runs = [
        solve(grid, grid[:, 0] % 3, 9, effort="fast"),
        solve(scaled, scaled[:, 0] % 2, 50, scale="standard", effort="fast"),
        solve(scaled[:5_000], k=40, scale="standard", avoid=scaled[-50:], method="auto", effort="fast"),
        solve(wide, np.arange(5_000) % 9, 30, metric="cosine", effort="fast"),
        solve(scaled[:5_000], k=40, scale="whiten", effort="fast"),
        solve(places, k=40, metric="haversine", effort="fast"),
        solve(scaled[:3_000], min_distance=1.5, scale="standard", effort="fast"),
        solve(scaled[:3_000], scaled[:3_000, 0] % 4, 20, scale="standard", method="breach"),
    ]
    sketch = Sketch.fit(Euclidean(), wide[::2], 0.1, 1e4)
    return [*(run.indices.tolist() for run in runs), sketch(wide[:200]).tolist()]


def kernels():
    """Those that BLAS and NumPy are using."""
    blas = {library["architecture"] for library in threadpool_info() if library["internal_api"] == "openblas"}
    return {"blas": sorted(blas), "numpy": np.show_config(mode="dicts")["SIMD Extensions"].get("found", [])}


@pytest.fixture(scope="module")
def here():
    return selections()


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the settings are those of x86 processors")
@pytest.mark.parametrize("library", OLDER)
def test_an_older_processor_picks_the_same_rows(library, here):
    command = [sys.executable, "-W", "ignore", __file__]
    used, there = json.loads(subprocess.check_output(command, env=os.environ | OLDER[library]))
    assert used[library] != kernels()[library], "the settings changed nothing"
    assert there == here


if __name__ == "__main__":
    print(json.dumps([kernels(), selections()]))
