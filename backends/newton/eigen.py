"""Newton's equations on a small face, by eigenvalues, which also show flat and falling directions."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from backends.arrays import EPS, Array, dense, largest
from backends.newton.active_bounds import bent_step
from backends.newton.system import Proposal, Solution, System

PROBES = 4


def solve_by_eigenvalues(system: System, free: Array) -> Solution:
    """`free` lists the entries that can move."""
    position, scaled_norm = system.position, system.scaled_norm
    size = position.point.size

    def spread(part: Array) -> Array:
        whole = np.zeros(size)
        whole[free] = part
        return whole

    # With a unit diagonal, small eigenvalues mean dependence and not merely units.
    scale = np.ones(free.size) if scaled_norm.weights is None else np.sqrt(scaled_norm.weights[free])
    basis = _tangent_basis(system, free, scale, spread)
    if basis.shape[1] == 0:
        return Solution()
    reduced = basis.T @ _products(system, free, basis, spread)
    if not np.isfinite(reduced).all():
        return Solution(settled=False)
    values, vectors = np.linalg.eigh((reduced + reduced.T) / 2)
    vectors = basis @ vectors
    slopes = position.gradient[free] @ vectors
    rounding = scaled_norm.gradient_rounding[free]
    real = np.abs(slopes) > np.linalg.norm(vectors * rounding[:, None], axis=0)
    top = max(largest(values), 0.0 if scaled_norm.weights is None else 1.0)
    curved = np.abs(values) > 16 * EPS * top

    def flat_part(vector: Array, earlier_curvature: Array) -> Array:
        reference = np.maximum(top, earlier_curvature[free] @ vectors**2)
        soft = vectors[:, np.abs(values) < 1e-8 * reference]
        return spread(soft @ (scale**2 * vector[free] @ soft))

    solution = Solution(flat_part=flat_part)
    # Flat directions get a little curvature here, so that one step serves them all if bounds stop it.
    roots = np.sqrt(np.where(curved, np.abs(values), 1e-12 * (top or 1.0)))
    whole = vectors @ (-slopes * real / roots**2)
    bent = bent_step(system, free, vectors / roots, whole) if real.any() else None
    if bent is not None and (slope := float(position.gradient[free] @ bent)) < 0:
        solution.proposals.append(Proposal(spread(bent), slope, unbent=scaled_norm.relative(spread(whole))))
        return solution
    if (chosen := real & curved).any():
        amounts = -slopes[chosen] / np.abs(values[chosen])
        solution.proposals.append(Proposal(spread(vectors[:, chosen] @ amounts), slopes[chosen] @ amounts))
    if (chosen := real & ~curved).any():
        amounts = -slopes[chosen] / largest(slopes[chosen])
        flat = spread(vectors[:, chosen] @ amounts)
        curvature = float(flat @ system.times(flat))
        solution.proposals.append(system.along_flat(flat, slopes[chosen] @ amounts, curvature))
    if values[0] < -1e-9 * top and not scaled_norm.work.objective.convex:
        falling = spread(vectors[:, 0]) * (-1.0 if slopes[0] > 0 else 1.0)
        solution.proposals.append(Proposal(falling * ((scaled_norm.size or 1.0) / largest(falling)), 0.0))
    return solution


def _tangent_basis(system: System, free: Array, scale: Array, spread: Callable[[Array], Array]) -> Array:
    """Tangent directions as columns, orthonormal once their rows are multiplied by `scale`."""
    # The face's projection is orthogonal in these coordinates, so its singular values are 0 and 1.
    own = np.ones(free.size) if system.scaled_norm.metric is None else scale

    def removed(vectors: Array) -> Array:
        kept = [system.face.tangent(spread(vector / own))[free] * own for vector in vectors]
        return (vectors - np.array(kept)).T

    # Most faces have one normal or none, and a few random vectors find those.
    probes = np.random.default_rng(0).standard_normal((PROBES, free.size))
    normals, strengths, _ = np.linalg.svd(removed(probes), full_matrices=False)
    normals = normals[:, strengths > 1e-7]
    if normals.shape[1] == PROBES:
        projector = removed(np.eye(free.size))
        strengths, normals = np.linalg.eigh((projector + projector.T) / 2)
        normals = normals[:, strengths > 0.5]
    if normals.shape[1] == 0:
        return np.diag(1 / scale)
    order = np.argsort(-np.abs(normals).max(axis=1))  # so sorted, small rows stay accurate in a QR
    basis = np.empty((free.size, free.size - normals.shape[1]))
    basis[order] = np.linalg.qr(normals[order], mode="complete").Q[:, normals.shape[1] :]
    if own is scale or basis.size == 0:
        basis /= own[:, None]
        # Undoing a very uneven scale magnifies rounding, which then leads off the face.
        return basis if own.max() < 1e6 * own.min() else basis - removed(basis.T * own) / own[:, None]
    _, lengths, turn = np.linalg.svd(basis * scale[:, None], full_matrices=False)
    return basis @ turn.T / np.maximum(lengths, 1e-14 * lengths[0])


def _products(system: System, free: Array, basis: Array, spread: Callable[[Array], Array]) -> Array:
    """The rows `free` of the Hessian, with the face's bending, times the basis."""
    position, bending = system.position, system.face.bending

    def each(apply: Callable[[Array], Array]) -> Array:
        return np.array([apply(spread(column))[free] for column in basis.T]).T

    if system.scaled_norm.work.objective.linear:
        return np.zeros_like(basis) if bending is None else each(bending)
    # The whole Hessian is a waste when few of its rows are wanted.
    hessian = position.hessian() if basis.shape[1] > max(4, position.point.size / 30) else None
    if hessian is None:
        return each(system.times)
    rows = hessian[free] if isinstance(hessian, np.ndarray) else hessian.tocsr()[free]
    products = dense(rows[:, free]) @ basis
    return products if bending is None else products + each(bending)
