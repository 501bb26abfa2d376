"""The minimiser of the objective's quadratic model, on a set that can find it."""

from __future__ import annotations

import numpy as np

from backends.arrays import Array, Matrix, dense
from backends.conic.errors import Unbounded
from backends.objective import Position
from backends.sets.base import ConvexSet
from backends.steps import diagonal_curvature, diagonal_metric
from backends.workspace import Workspace

DENSE_ORDER = 1500
STEEP = 100.0  # a step that ends this many times as steep as it began has run into a pole


def minimizes_models(region: ConvexSet) -> bool:
    return hasattr(region, "minimize_quadratic")


def model_minimizer(work: Workspace, position: Position) -> Array:
    """Raises `Unbounded` only where the model is the objective itself."""
    end = regularized_minimizer(work, position)
    return _short_of_poles(work, position, end) if work.objective.barrier else end


def _short_of_poles(work: Workspace, position: Position, end: Array) -> Array:
    """Rounding can leave a logarithm finite on the edge of its domain, and no model leads away from there."""
    direction = work.objective.direction(end - position.point)
    slope, landed = position.slope(direction), position.step(direction, 1.0, end)
    if not (slope < 0 and np.isfinite(landed.change)):
        return end
    # The slope of `t log t` grows too slowly to give its pole away.
    sharper = diagonal_curvature(landed).max() > STEEP**4 * diagonal_curvature(position).max() > 0
    on_pole = sharper or landed.slope(direction) > -STEEP * slope
    return position.point + 0.9 * direction.vector if on_pole else end


def regularized_minimizer(work: Workspace, position: Position) -> Array:
    from scipy import sparse

    objective, size = work.objective, work.objective.size
    hessian = sparse.csr_array((size, size)) if objective.linear else position.hessian()
    if hessian is not None and not np.isfinite(hessian.sum()):
        hessian = None
    if hessian is not None:
        if not objective.convex:
            hessian = _convexified(hessian)
        try:
            return _minimize(work, hessian, position)
        except Unbounded:
            if objective.quadratic and objective.convex:
                raise
    curvature = diagonal_curvature(position)
    metric = diagonal_metric(work, position, curvature)
    if hessian is None:
        return _minimize(work, sparse.diags_array(metric), position)
    return _minimize(work, hessian + sparse.diags_array(metric - curvature * (1 - 1e-6)), position)


def _minimize(work: Workspace, hessian: Matrix, position: Position) -> Array:
    work.meter.projections += 1
    return work.region.minimize_quadratic(hessian, position.gradient, position.point)  # type: ignore[attr-defined]


def _convexified(hessian: Matrix) -> Matrix:
    """Negative eigenvalues change sign; a matrix too large for that is made diagonally dominant."""
    from scipy import sparse

    sums = np.asarray(abs(hessian).sum(axis=1)).ravel()
    used = np.flatnonzero(sums)
    diagonal = hessian.diagonal()
    if used.size > DENSE_ORDER:
        return hessian + sparse.diags_array(np.maximum(sums - np.abs(diagonal) - diagonal, 0.0))
    block = dense(
        hessian[used][:, used] if isinstance(hessian, np.ndarray) else hessian.tocsr()[used][:, used]
    )
    scale = _equilibration(np.abs(block))
    values, vectors = np.linalg.eigh(block / scale / scale[:, None])
    if values.min(initial=0.0) >= 0:
        return hessian
    factor = scale[:, None] * vectors * np.sqrt(np.abs(values))
    rows, columns = np.repeat(used, used.size), np.tile(used, used.size)
    return sparse.csr_array(((factor @ factor.T).ravel(), (rows, columns)), shape=hessian.shape)


def _equilibration(sizes: Array) -> Array:
    """Scales that leave no entry of a symmetric matrix above 1, even beside a zero diagonal (Bunch, 1971)."""
    scale = np.full(len(sizes), np.inf)
    for row in np.argsort(-sizes.diagonal()):
        scale[row] = max(sizes[row, row] ** 0.5, (sizes[row] / scale).max()) or sizes[row].max() ** 0.5
    return scale
