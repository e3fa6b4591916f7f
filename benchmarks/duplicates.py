"""`thin` on a million rows: embeddings, a day's batch, texts and groups."""

import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import DATA, table, timed
from benchmarks.thinning import COSTS, SIMILAR, measured, synthetic, thin_synthetic, warm
from fmmd_spark import get_spark, thin

ALIKE = 0.8  # the Jaccard similarity from which two texts are duplicates


def line(name: str, run: Callable[[], Any], peer_seconds: float | None = None) -> list[Any]:
    facts, seconds, costs = measured(run)
    ratio = "" if peer_seconds is None else f"{seconds / peer_seconds:.2f}"
    return [name, f"{facts['k']:,}", f"{facts['pairs']:,}", f"{facts['missed']:.1%}", ratio, *costs]


HEADINGS = ["run", "kept", "pairs found", "missed", "x peer", *COSTS]


def blocked_products(folder: str) -> tuple[str, float]:
    """The pairs and the seconds of plain matrix products within k-means cells, in one process."""
    printed = subprocess.check_output([sys.executable, DATA.parent / "blocked_pairs.py", folder], text=True)
    pairs, seconds = re.findall(r"[\d.,]+", printed)
    return pairs, float(seconds)


def embeddings() -> None:
    def rows() -> Iterator[list[Any]]:
        with synthetic(200_000) as folder:
            yield line("200,000 rows", thin_synthetic(folder, min_distance=SIMILAR))
        with synthetic(1_000_000) as folder:
            pairs, peer = blocked_products(folder)
            yield ["NumPy on a million", "", pairs, "", "1", f"{peer:.1f}"]
            yield line("1,000,000 rows", thin_synthetic(folder, min_distance=SIMILAR), peer)
            for kept in (99_000, 990_000):
                avoid = get_spark().read.parquet(folder).where(f"id < {kept}")
                run = thin_synthetic(folder, min_distance=SIMILAR, where="id >= 990000", avoid=avoid)
                yield line(f"10,000 new rows, avoiding {kept:,}", run, peer)

    warm()
    table("Thinning synthetic embeddings", HEADINGS, rows())


def synthetic_texts(count: int) -> list[str]:
    """Texts of 200 characters, made of random clinc requests. A fifth are copies, with up to eight letters changed."""
    rng = np.random.default_rng(0)
    requests = pd.read_parquet(DATA / "clinc.parquet", columns=["text"]).text.tolist()
    drawn = rng.integers(len(requests), size=(count - count // 5, 12))
    texts = [" ".join(requests[request] for request in row)[:200] for row in drawn]
    for original in rng.integers(len(texts), size=count // 5):
        letters = list(texts[original])
        for place in rng.integers(len(letters), size=rng.integers(1, 9)):
            letters[place] = chr(rng.integers(ord("a"), ord("z") + 1))
        texts.append("".join(letters))
    return [texts[position] for position in rng.permutation(count)]


def minhash_index(texts: list[str]) -> int:
    """Count the close pairs that datasketch's index finds, with its default of 128 hashes. Each is checked."""
    from datasketch import MinHash, MinHashLSH

    def shingles(text: str) -> set[bytes]:
        plain = " ".join(text.casefold().split())
        return {plain[start : start + 5].encode() for start in range(len(plain) - 4)}

    index, pairs = MinHashLSH(threshold=ALIKE), 0
    for position, signature in enumerate(MinHash.generator(map(shingles, texts))):
        for other in index.query(signature):
            first, second = shingles(texts[position]), shingles(texts[other])
            pairs += len(first & second) > ALIKE * len(first | second)
        index.insert(position, signature)
    return pairs


def texts() -> None:
    def rows() -> Iterator[list[Any]]:
        every = synthetic_texts(1_000_000)
        with tempfile.TemporaryDirectory() as folder:
            path = f"{folder}/texts.parquet"
            pd.DataFrame({"id": range(len(every)), "text": every}).to_parquet(path, row_group_size=50_000)
            run = partial(thin, path, "text", id_col="id", metric="jaccard", max_similarity=ALIKE)
            avoid = get_spark().read.parquet(path).where("id < 990000")
            yield line("10,000 new texts, avoiding 990,000", partial(run, where="id >= 990000", avoid=avoid))
            yield line("1,000,000 texts", run)
        pairs, seconds = timed(minhash_index, every)  # last, as its memory stays with this process
        yield ["datasketch on those", "", f"{pairs:,}", "", "", f"{seconds:.1f}"]

    warm()
    table("Thinning synthetic texts", HEADINGS, rows())


def gaps() -> None:
    """A least gap of an hour within each group, among three million random times."""

    def rows() -> Iterator[list[Any]]:
        for groups, days in [(1_000_000, 0.25), (1_000, 100), (3, 10_000), (3, 30)]:
            at = f"timestamp_seconds(1.7e9 + {days} * 86400 * rand(0)) AS at"
            events = get_spark().range(3_000_000).selectExpr("id", f"id % {groups} AS camera", at)
            run = partial(thin, events, "at", by="camera", id_col="id", min_distance="1h")
            yield line(f"{groups:,} groups over {days:,} days", run)

    warm()
    table("A least gap in each group", HEADINGS, rows())
