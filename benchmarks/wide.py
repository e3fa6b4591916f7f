"""Tables of thousands of columns, as spectra come."""

import tempfile
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import table, timed
from fmmd_spark import select


def wide() -> None:
    def run(form: str, width: int) -> list[Any]:
        values = np.random.default_rng(0).random((1_000, width)).round(5)
        frame = pd.DataFrame(values, columns=[f"nm_{i}" for i in range(width)])
        with tempfile.TemporaryDirectory() as folder:
            getattr(frame, f"to_{form}")(f"{folder}/in.{form}", index=False)
            result, selecting = timed(select, f"{folder}/in.{form}", 10, "nm_*")
            return [form, f"{width:,}", f"{selecting:.0f}", f"{timed(result.write, f'{folder}/out')[1]:.0f}"]

    run("csv", 100)  # warms the session
    rows = (run(form, 5_000) for form in ("csv", "parquet"))
    table("1,000 rows, k=10", ["input", "columns", "seconds to select", "seconds to store"], rows)
