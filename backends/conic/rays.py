"""Proof that an objective falls without limit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from backends.arrays import Array, largest
from backends.conic.cones import outside
from backends.conic.interior import InteriorPoint
from backends.conic.local import Local
from backends.conic.saddle import stacked
from backends.conic.scaling import rescaled
from backends.conic.standard import Block


def length_along(local: Local, ray: Array) -> float:
    """How far the objective falls along a supposed ray: infinite for a true one, NaN if unknown."""
    ray = ray / largest(ray)
    if not local.slope @ ray < -1e-9 * largest(local.slope):
        return np.nan
    if largest(outside(local.standard, -(local.matrix @ ray))) > 1e-9:
        return np.nan
    ray[np.abs(ray) < 1e-9] = 0.0
    curvature = ray @ (local.hessian @ ray)
    if curvature <= 1e-15 * (np.abs(ray) @ (abs(local.hessian) @ np.abs(ray))):
        return np.inf
    return float(-(local.slope @ ray) / curvature)


def steepest_ray(local: Local, polishes: bool) -> Array | None:
    """The projection of the downhill direction onto the set's rays without curvature, if that is a proof."""
    from scipy import sparse

    if not local.slope.any():
        return None
    width, diagonal = len(local.slope), local.hessian.diagonal()
    curved = np.flatnonzero(diagonal > 0)
    flatness = local.hessian[curved]
    if len(curved):
        sizes = sparse.csr_array(abs(flatness)).max(axis=1).toarray().ravel()
        flatness = rescaled(flatness, 1 / sizes, np.ones(width))
    matrix = stacked(local.matrix, flatness)
    equations = Block("zero", len(local.rhs), np.ones(len(curved), int))
    standard = replace(local.standard, blocks=(*local.standard.blocks, equations))
    identity = np.eye(width) if isinstance(matrix, np.ndarray) else sparse.eye_array(width, format="csr")
    nothing = np.zeros(matrix.shape[0])
    cone = Local(
        standard, identity, local.slope / largest(local.slope), matrix, nothing, np.zeros(width), nothing
    )
    outcome = InteriorPoint().solve(cone, careful=False)
    rays = [outcome.step] + ([cone.polish(outcome.step, outcome.dual, 6).step] if polishes else [])
    return next(
        (ray for ray in rays[::-1] if largest(ray) > 1e-9 and length_along(local, ray) == np.inf), None
    )
