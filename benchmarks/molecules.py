"""Fingerprints, in memory, beside RDKit's MaxMinPicker."""

from collections.abc import Iterator
from typing import Any

from benchmarks.common import cases, pandas_frame, solve_case, table, timed


def molecules() -> None:
    from rdkit import DataStructs, SimDivFilters

    def fingerprints(lists: Any) -> list[Any]:
        vectors = [DataStructs.ExplicitBitVect(2048) for _ in lists]
        for vector, bits in zip(vectors, lists, strict=True):
            vector.SetBitsFromList(bits.tolist())
        return vectors

    def rows() -> Iterator[list[Any]]:
        vectors, converting = timed(fingerprints, pandas_frame(case)["bits"])
        solve_case(case)  # loads Numba
        for k in (100, 1_000, 5_000):
            picks, seconds = timed(SimDivFilters.MaxMinPicker().LazyBitVectorPick, vectors, len(vectors), k, seed=0)
            chosen = [vectors[pick] for pick in picks]
            nearest = max(max(DataStructs.BulkTanimotoSimilarity(chosen[i], chosen[:i])) for i in range(1, k))
            ours = [timed(solve_case, case, k=k, effort=effort) for effort in ("fast", "balanced")]
            cells = [f"{result.diversity:.4f} in {spent:.2f} s" for result, spent in ours]
            yield [f"{k:,}", f"{1 - nearest:.4f} in {seconds:.2f} s", f"{seconds + converting:.2f} s", *cells]

    case = cases("rules")["molecules-100"]
    table("Molecules, beside RDKit", ["k", "MaxMinPicker", "with making its bit vectors", "fast", "balanced"], rows())
