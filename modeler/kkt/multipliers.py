"""Multipliers as they are found by hand, and the signs that a point can have none."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from backends.arrays import EPS, Array, largest
from modeler.certificate.expansion import Expansion, NoExpansion, Program
from modeler.expressions import algebra
from modeler.kkt.lagrangian import lagrangian_gradient
from modeler.kkt.written import Written
from modeler.pipeline.compiling import CompiledProblem

BY_HAND = 300  # columns up to which multipliers are fitted to the active constraints
_FIRM = 1e4  # the weight in the fit of the equations that make a kink's slopes a subgradient
_ACCURACY = 1e-6  # of a point, by default


class Prices(NamedTuple):
    multipliers: list[Array]  # as a certificate holds them: those of inequalities should not be negative
    stationarity: float
    complementarity: float
    subgradient: Array | None = None  # at a kink, the shortest one of L
    are_dependent: bool = False  # the gradients of the active constraints, some of which are curved


def fitted_prices(
    problem: CompiledProblem, written: Sequence[Written], point: Array, active_within: float, tol: float
) -> Prices | None:
    """Only active constraints have multipliers, with a wrong sign if nothing else will do."""
    from scipy.optimize import lsq_linear

    if point.size > BY_HAND:
        return None
    try:
        local = Expansion(Program(problem.model, problem._minimised), point, BY_HAND)
    except NoExpansion:
        return None
    stated = np.concatenate(
        [np.zeros(0, bool), *(w.active(active_within)[w.slack < np.inf] for w in written)]
    )
    is_stated, order = np.arange(local.equal.size) < stated.size, local.program.first.size
    active = local.equal | (local.residuals >= -active_within * local.sizes)
    active[is_stated] = stated
    is_kink = np.count_nonzero(active & ~is_stated) > local.width - order
    normals = local.jacobian[active]
    units = np.full(local.width, largest(local.gradient[:order]) or largest(local.gradient) or 1.0)
    units[order:] /= _FIRM
    lengths = np.linalg.norm(normals / units, axis=1)
    lengths[lengths == 0] = 1.0
    columns = (normals / units).T / lengths
    count = np.count_nonzero(stated)
    are_dependent = bool(
        (active & is_stated & local.curved).any()
        and np.linalg.matrix_rank(columns[:, :count]) < count <= order
    )
    fits = []
    for free in (local.equal, local.equal | is_stated):
        weights = np.zeros(active.size)
        if active.any():
            bounds = np.where(free[active], -np.inf, 0.0), np.inf
            fit = lsq_linear(columns, -local.gradient / units, bounds, "bvls", tol=EPS)
            weights[active] = np.where(np.abs(fit.x) > 100 * EPS, fit.x, 0.0) / lengths
        terms = np.abs(local.gradient) + np.abs(weights) @ np.abs(local.jacobian)
        rest = local.gradient + weights @ local.jacobian
        residual = largest(rest / np.maximum(terms, 1e-6 * largest(terms) or 1.0))
        subgradient = local.in_point(-rest if problem.model.maximize else rest) if is_kink else None
        fits.append(Prices(local.written(weights), residual, 0.0, subgradient, are_dependent))
    return next((fit for fit in fits if fit.stationarity <= tol), fits[0])


def are_unbounded(
    problem: CompiledProblem, written: Sequence[Written], point: Array, multipliers: Sequence[Array]
) -> bool:
    """Whether the objective is lost beside the curved constraints' terms, within the point's accuracy.

    A solution without multipliers is still a limit of nearly stationary points, whose multipliers
    grow without bound (the approximate KKT conditions). Their terms then cancel, or vanish at the point
    alone, so both the multipliers and the point are shaken.
    """
    shaken = [
        np.zeros(values.size) if algebra.is_affine(each.excess) else values * _uneven(values.size, k)
        for k, (each, values) in enumerate(zip(written, multipliers, strict=True))
    ]
    if not all(np.isfinite(values).all() for values in shaken):
        return True
    if not any(values.any() for values in shaken):
        return False
    beside = point + _ACCURACY * max(largest(point), 1.0) * _uneven(point.size, 0)
    own = max(largest(problem.gradient(beside)), largest(problem.gradient(point)))
    return 0 < own < _ACCURACY * largest(lagrangian_gradient(problem.model, written, shaken)(beside))


def _uneven(size: int, seed: int) -> Array:
    return np.random.RandomState(seed).uniform(0.5, 1.5, size)
