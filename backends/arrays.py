"""Array types and constants shared by the numerics."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # a dense array or a SciPy sparse array

EPS = float(np.finfo(float).eps)


def largest(values: Array) -> float:
    """The largest magnitude, without a temporary array; 0 if there is none, NaN if any entry is."""
    return max(float(values.max()), -float(values.min())) if values.size else 0.0


def repeated(values: Any, size: int) -> Array:
    """A read-only vector of one number, or of `size` of them: `np.broadcast_to`, but quicker."""
    held = np.asarray(values)
    view = np.ndarray(size, held.dtype, held, strides=(0,)) if held.size == 1 else held.reshape(size)
    view.flags.writeable = False
    return view


def dense(matrix: Matrix) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def is_cancelled(values: Array) -> Array:
    """Which numbers are tiny and have few bits, like what rounding leaves of `0.3 - 0.1 - 0.2`."""
    with np.errstate(invalid="ignore"):
        return (values != 0) & (np.abs(values) < 4e-12) & (np.frexp(values)[0] * 256 % 1 == 0)
