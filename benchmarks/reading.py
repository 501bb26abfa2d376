"""The time to bind four params from a 100 MB CSV file: `python -m benchmarks.reading`."""

from __future__ import annotations

import tempfile
import time
from pathlib import Path

import numpy as np

import modeler

ROWS, DISTINCT = 1_450_000, 20_000


def table(gap_every: int | None) -> str:
    """Distinct labels, a column of text, and four of numbers."""
    numbers = 100 * np.random.default_rng(0).normal(size=(DISTINCT, 4))
    kinds = ("oak", "elm", "silver birch")
    tails = [",".join([kinds[i % 3], *(f"{x:.8f}" for x in row)]) for i, row in enumerate(numbers)]
    lines = [f"item{i},{tails[i % DISTINCT]}" for i in range(ROWS)]
    for i in range(0, ROWS, gap_every) if gap_every else ():
        lines[i] = lines[i].rpartition(",")[0] + ","
    return "\n".join(["name,kind,a,b,c,d", *lines, ""])


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        data, model = Path(folder, "t.csv"), Path(folder, "m.opt")
        for title, gap_every in (("complete", None), ("a gap in every 500th row", 500)):
            data.write_text(table(gap_every))
            options = ' with gaps = "drop"' if gap_every else ""
            formula = "var x\nminimize (x - mean(a + b + c + d))^2"
            model.write_text(f'param a[n], b[n], c[n], d[n] from "t.csv"{options}\n{formula}')
            began = time.perf_counter()
            modeler.load(model).bind()
            print(f"{data.stat().st_size / 1e6:.0f} MB, {title}: {time.perf_counter() - began:.1f} s")


if __name__ == "__main__":
    main()
