"""A program from a .mat file, and formulas that check an answer without any solver."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from backends.arrays import Array

_NO_BOUND = 1e20  # how the collections write infinity


@dataclass(frozen=True)
class Program:
    """Minimise `x' P x / 2 + q' x + r` with `lower <= A x <= upper`. A linear program has no `P`."""

    P: Any
    q: Array
    r: float
    A: Any
    lower: Array
    upper: Array

    @classmethod
    def read(cls, path: Path) -> Program:
        arrays = scipy.io.loadmat(path, spmatrix=False)
        if missing := [name for name in "qrAlu" if name not in arrays]:
            raise ValueError(f"it has no array `{missing[0]}`")
        q, r, lower, upper = (arrays[name].astype(float).ravel() for name in "qrlu")
        P = scipy.sparse.csr_array(arrays["P"], dtype=float) if "P" in arrays else None
        return cls(
            P if P is not None and P.count_nonzero() else None,
            q,
            float(r[0]),
            scipy.sparse.csr_array(arrays["A"], dtype=float),
            np.where(lower <= -_NO_BOUND, -np.inf, lower),
            np.where(upper >= _NO_BOUND, np.inf, upper),
        )

    def value(self, x: Array) -> float:
        return float(self.q @ x + self.r + (0 if self.P is None else x @ (self.P @ x) / 2))

    def violation(self, x: Array) -> float:
        """Row by row, relative to one more than the size of the row's terms."""
        rows = self.A @ x
        excess = np.maximum(self.lower - rows, rows - self.upper)
        return float(np.max(excess / (1 + abs(self.A) @ np.abs(x)), initial=0))
