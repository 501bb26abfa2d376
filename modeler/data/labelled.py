"""Data as the rest of the package sees it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

Labels = tuple[str, ...]

# What a declaration says of a shape: a size for each axis, `None` where the data decides.
Shape = tuple[int | None, ...]


@dataclass(frozen=True, eq=False)
class Labelled:
    """Numbers without NaN, and the labels (or `None`) of each axis.

    `values` is a C-contiguous float64 array of at most two axes that no caller holds; or, for a matrix,
    a float64 `csr_array` without duplicates, or a `LinearOperator`.
    """

    values: Any
    labels: tuple[Labels | None, ...]
