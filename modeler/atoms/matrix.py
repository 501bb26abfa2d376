"""The functions that make one number of a matrix. They are asked only about finite ones."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from backends.arrays import Array, largest
from backends.proximal.low_rank import shrunk
from modeler.atoms.entrywise import log_prox
from modeler.atoms.records import CONCAVE, CONVEX, DEFINITE, REALS, Cones, Forms, MatrixAtom
from modeler.atoms.reductions import max_prox

_RANK_TOLERANCE = 1e-14  # a singular value this small beside the largest is zero but for rounding


def _logdet(matrix: Array) -> float:
    try:
        factor = np.linalg.cholesky((matrix + matrix.T) / 2)
    except np.linalg.LinAlgError:
        return np.nan
    if np.array_equal(matrix, matrix.T):
        return 2 * float(np.log(factor.diagonal()).sum())
    return float(np.linalg.slogdet(matrix)[1])


def _logdet_gradient(matrix: Array) -> Array:
    try:
        return np.linalg.inv(matrix).T
    except np.linalg.LinAlgError:
        return np.full(matrix.shape, np.nan)


def _logdet_prox(matrix: Array, step: float) -> Array:
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return vectors * log_prox(values, step) @ vectors.T


def _with_singular_values(matrix: Array, change: Callable[[Array], Array]) -> Array:
    left, singular, right = np.linalg.svd(matrix, full_matrices=False)
    return left * change(singular) @ right


def _largest_singular_value(matrix: Array) -> float:
    """From the smaller Gram matrix, which is quicker and loses no digit of the largest."""
    unit = largest(matrix)
    if not 0 < unit < np.inf:
        return unit
    tall = (matrix if len(matrix) >= matrix.shape[1] else matrix.T) / unit
    return unit * float(np.linalg.eigvalsh(tall.T @ tall)[-1]) ** 0.5


def _nuclear_norm(matrix: Array) -> float:
    return float(np.linalg.norm(matrix, "nuc")) if matrix.any() else 0.0


def _diagonal(forms: Forms) -> Forms:
    return forms.summed(np.arange(forms.count) * (forms.count + 1), forms.count**2)


def _logdet_cone(cones: Cones, matrix: Forms, shape: tuple[int, int]) -> Forms:
    order = shape[0]
    rows, columns = np.tril_indices(order)
    entries = cones.fresh(len(rows))
    pivots, logarithms = entries.pick(rows == columns), cones.fresh(order)
    cones.blocks(matrix, entries.summed(rows * order + columns, order**2), _diagonal(pivots), shape)
    cones.exponential(logarithms, matrix.constants(np.ones(order)), pivots)
    return logarithms.sum()


def _nuclear_cone(cones: Cones, matrix: Forms, shape: tuple[int, int]) -> Forms:
    left, right = map(cones.symmetric, shape)
    cones.blocks(left, matrix, right, shape)
    traces = [part.pick(np.arange(n) * (n + 1)).sum() for part, n in zip((left, right), shape, strict=True)]
    return (traces[0] + traces[1]).scaled(0.5)


def _spectral_cone(cones: Cones, matrix: Forms, shape: tuple[int, int]) -> Forms:
    top = cones.fresh(1)
    left, right = (_diagonal(top.pick(np.zeros(order, dtype=np.intp))) for order in shape)
    cones.blocks(left, matrix, right, shape)
    return top


_norm = partial(
    MatrixAtom, domain=REALS, smooth=False, curvature=CONVEX, degree=1.0, least=0.0, public=False, norm=True
)

# Of the norms that serve as penalties.
DUAL_NORMS = {"nuclear": _largest_singular_value, "spectral": _nuclear_norm}

RECORDS = [
    MatrixAtom(
        name="logdet",
        domain=DEFINITE,
        symmetric=True,
        value=_logdet,
        gradient=_logdet_gradient,
        hessian_times=lambda matrix, g, d: -g @ d.T @ g,
        hessian_diagonal=lambda matrix, g: -np.outer(g.diagonal(), g.diagonal()),
        smooth=True,
        curvature=CONCAVE,
        conic=_logdet_cone,
        prox=_logdet_prox,
        printed_gradient=lambda f, matrix, call: f.transpose(f.inv(matrix)),
        latex=r"\log\det\left(%s\right)",
    ),
    _norm(
        name="nuclear",
        value=_nuclear_norm,
        gradient=lambda matrix: _with_singular_values(matrix, lambda s: s > _RANK_TOLERANCE * s[0]),
        conic=_nuclear_cone,
        prox=lambda matrix, step: shrunk(matrix, step).matrix,
        printed_gradient=lambda f, matrix, call: f.polar(matrix),
    ),
    _norm(
        name="spectral",
        value=_largest_singular_value,
        gradient=lambda matrix: _with_singular_values(matrix, lambda s: np.arange(s.size) == 0),
        conic=_spectral_cone,
        prox=lambda matrix, step: _with_singular_values(matrix, lambda s: np.maximum(max_prox(s, step), 0)),
        printed_gradient=lambda f, matrix, call: f.leading(matrix),
    ),
]
