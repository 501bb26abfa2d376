"""Data matrices that are semidefinite but for the digits lost when they were written out.

A singular covariance matrix read from a text file is one. No proof may overlook its negative eigenvalues,
so the data is repaired instead, and the result says so.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from backends.arrays import Array, largest
from modeler.calculus.definiteness import is_psd
from modeler.data.labelled import Labelled
from modeler.errors import ModelError
from modeler.expressions.bound import BoundModel
from modeler.pipeline.nonlinear import compile_problem, require_convex
from modeler.syntax import tree

_DIGITS = range(9, 16)  # with fewer, a repair would show in the answer; with more, no digit was lost
_MOST_CHANGE = 1e-10  # at unit diagonal, beside the largest eigenvalue
_ORDERS = range(3, 3001)  # a smaller matrix has too few entries to show how it was rounded
_SAMPLED = 6  # rows and columns whose digits are counted


def with_rounding_undone(
    model: BoundModel, rebind: Callable[[Mapping[str, Labelled]], BoundModel]
) -> BoundModel:
    """The model with repaired data, if that and nothing less makes it convex."""
    repairs, notes = {}, []
    for name in (each.name.name for each in model.program.statements if isinstance(each, tree.Param)):
        given = model.data.get(name)
        if given and (nearest := _repaired(given.values)) is not None:
            repairs[name] = replace(given, values=nearest)
            notes.append(
                f"`{name}` is semidefinite but for the rounding of its digits. The nearest semidefinite "
                f"matrix took its place, which moves no entry by over {largest(nearest - given.values):.2g}."
            )
    if not repairs or _is_convex(model):
        return model
    mended = replace(rebind(repairs), notes=(*model.notes, *notes), origins=model.origins)
    return mended if _is_convex(mended) else model


def _is_convex(model: BoundModel) -> bool:
    with suppress(ModelError), np.errstate(all="ignore"):
        require_convex(compile_problem(model))
        return True
    return False


def _repaired(matrix: object) -> Array | None:
    if not isinstance(matrix, np.ndarray) or matrix.ndim != 2:
        return None
    if len(matrix) not in _ORDERS or len(matrix) != matrix.shape[1]:
        return None
    corner = matrix[:_SAMPLED, :_SAMPLED]
    if not np.allclose(corner, corner.T, rtol=100 * _MOST_CHANGE, atol=0.0) or not corner.any():
        return None
    lengths = sorted(
        len(np.format_float_scientific(abs(entry)).partition("e")[0]) - 1 for entry in corner[corner != 0]
    )
    digits = lengths[len(lengths) // 2]
    if digits not in _DIGITS or not (np.isfinite(matrix).all() and np.all(matrix.diagonal() >= 0)):
        return None
    allowance, even = min(10.0 ** (2 - digits), _MOST_CHANGE), (matrix + matrix.T) / 2
    roots = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0))
    units = np.outer(roots, roots)
    if largest((matrix - even) / units) > 10 * allowance or is_psd(even) or not is_psd(even, allowance):
        return None
    values, vectors = np.linalg.eigh(even / units)
    lack = (vectors * np.minimum(values, 0.0)) @ vectors.T
    return even - (lack + lack.T) / 2 * units
