"""The extreme eigenvalues of a symmetric matrix, and quadratic forms in its inverse."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from backends.arrays import Array
from modeler.atoms.records import CONCAVE, CONVEX, DEFINITE, REALS, Cones, Forms, MatrixAtom
from modeler.atoms.reductions import ENDS, counted, max_prox


def _even(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2


def leading_projector(matrix: Array, count: float = 1) -> Array:
    """The sum of `v v'` for unit eigenvectors of the `count` largest eigenvalues; a fraction of the next."""
    vectors = np.linalg.eigh(_even(matrix))[1][:, ::-1][:, : math.ceil(count)]
    return vectors * _shares(count, vectors.shape[1]) @ vectors.T


def _shares(count: float, order: int) -> Array:
    return np.clip(count - np.arange(order), 0.0, 1.0)


def _extreme_cone(cones: Cones, matrix: Forms, shape: tuple[int, int], side: int) -> Forms:
    order, level = shape[0], cones.fresh(1)
    identity = level.pick(np.zeros(order, dtype=np.intp)).summed(np.arange(order) * (order + 1), order**2)
    cones.semidefinite((identity - matrix).scaled(float(side)), order)
    return level


def _extreme_prox(matrix: Array, step: float, side: int) -> Array:
    values, vectors = np.linalg.eigh(_even(matrix))
    return vectors * (side * max_prox(side * values, step)) @ vectors.T


def _extreme(name: str, side: int) -> MatrixAtom:
    return MatrixAtom(
        name=f"lambda_{name}",
        domain=REALS,
        symmetric=True,
        is_eigenvalue=True,
        mirror="lambda_max" if side == CONCAVE else None,
        value=lambda matrix: side * np.linalg.eigvalsh(side * _even(matrix))[-1],
        gradient=lambda matrix: leading_projector(side * matrix),
        smooth=False,
        curvature=side,
        degree=1.0,
        conic=partial(_extreme_cone, side=side),
        prox=partial(_extreme_prox, side=side),
        printed_gradient=lambda f, matrix, call: f.eigproj(matrix * side),
        latex=rf"\lambda_{{\{name}}}\left(%s\right)",
    )


def _sum_of_extremes(name: str, side: int, count: float) -> MatrixAtom:
    def value(matrix: Array) -> float:
        return side * _shares(count, len(matrix)) @ np.linalg.eigvalsh(side * _even(matrix))[::-1]

    def conic(cones: Cones, matrix: Forms, shape: tuple[int, int]) -> Forms:
        """The least `count * lambda_max(X - Z) + trace(Z)` over semidefinite `Z`."""
        order, excess = shape[0], cones.symmetric(shape[0])
        cones.semidefinite(excess, order)
        level = _extreme_cone(cones, matrix.scaled(float(side)) - excess, shape, CONVEX)
        trace = excess.pick(np.arange(order) * (order + 1)).sum()
        return (level.scaled(float(count)) + trace).scaled(float(side))

    return MatrixAtom(
        name=name,
        domain=REALS,
        symmetric=True,
        is_eigenvalue=True,
        mirror="lambda_sum_largest" if side == CONCAVE else None,
        fewest=math.ceil(count),
        value=value,
        gradient=lambda matrix: leading_projector(side * matrix, count),
        smooth=False,
        curvature=side,
        degree=1.0,
        conic=conic,
        printed_gradient=lambda f, matrix, call: f.eigproj(matrix * side, call.args[1]),
    )


def _halves(stacked: Array) -> tuple[Array, Array]:
    """The symmetric `X` on top, and the `B` whose transpose lies below it."""
    order = stacked.shape[1]
    return _even(stacked[:order]), stacked[order:].T


def _solved(matrix: Array, right: Array) -> Array:
    """NaN unless the matrix is positive definite."""
    try:
        factor = np.linalg.cholesky(matrix)
        return np.linalg.solve(factor.T, np.linalg.solve(factor, right))
    except np.linalg.LinAlgError:
        return np.full(right.shape, np.nan)


def _fraction(stacked: Array) -> float:
    matrix, border = _halves(stacked)
    try:
        return float(np.sum(np.linalg.solve(np.linalg.cholesky(matrix), border) ** 2))
    except np.linalg.LinAlgError:
        return np.nan


def _fraction_gradient(stacked: Array) -> Array:
    solved = _solved(*_halves(stacked))
    return np.vstack([-solved @ solved.T, 2 * solved.T])


def _fraction_hessian_times(stacked: Array, gradient: Array, tangent: Array) -> Array:
    solved, (of_matrix, of_border) = _halves(gradient)[1] / 2, _halves(tangent)
    if not np.isfinite(solved).all():
        return gradient
    change = _solved(_halves(stacked)[0], of_border - of_matrix @ solved)
    return np.vstack([-2 * _even(change @ solved.T), 2 * change.T])


def _fraction_cone(cones: Cones, stacked: Forms, shape: tuple[int, int]) -> Forms:
    """By a Schur complement."""
    order, extra = shape[1], shape[0] - shape[1]
    top, is_border = cones.symmetric(extra), np.arange(stacked.count) >= order**2
    cones.blocks(top, stacked.pick(is_border), stacked.pick(~is_border), (extra, order))
    return top.pick(np.arange(extra) * (extra + 1)).sum()


RECORDS = [
    _extreme("max", CONVEX),
    _extreme("min", CONCAVE),
    *(counted(f"lambda_sum_{end}", side, _sum_of_extremes) for end, side in ENDS),
    MatrixAtom(
        name="matrix_fraction",  # `trace(B' @ inv(X) @ B)`, of `X` stacked on `B'`
        public=False,
        label="`inv`",
        domain=DEFINITE,
        symmetric=True,
        bordered=True,
        value=_fraction,
        gradient=_fraction_gradient,
        hessian_times=_fraction_hessian_times,
        smooth=True,
        curvature=CONVEX,
        degree=1.0,
        least=0.0,
        conic=_fraction_cone,
    ),
]
