"""The Newton decrement: how far the quadratic model falls over the linearised constraints.

It is found by the primal active-set method, in equilibrated unknowns. A slope counts unless it is within the
rounding of its own terms, however small it is beside the others.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from backends.arrays import EPS, Array, largest
from backends.deadline import check_deadline
from modeler.certificate.expansion import Expansion, Hessian

ROUNDING = 32 * EPS  # of a sum, relative to its terms
_TRUSTED = 1e-7  # smaller eigenvalues of a Hessian with a unit diagonal are computed again from its factors
_FLAT = (200 * EPS) ** 2  # and below this they are zero, as far as the factors tell
_RANK_GAP = 1e-13  # a zero beside an eigenvalue this small may be the next of a falling series
_INCONSISTENT = 1e-12  # rows that no step meets to this share of their terms contradict each other
_CYCLES = 3  # visits to one working set
_DEPENDENT = 1e-13  # the same test for singular values of the active rows


class Spectrum(NamedTuple):
    """Directions within a face that are conjugate in the Hessian, and their curvatures; 0 where flat."""

    vectors: Array
    values: Array

    @property
    def condition(self) -> float:
        """Of the data behind the Hessian, with its columns scaled."""
        sizes = np.abs(self.values[self.values != 0])
        return float(np.sqrt(max(sizes.max(), 1.0) / sizes.min())) if sizes.size else 1.0

    @property
    def rank_is_clear(self) -> bool:
        return bool(self.values.all()) or self.condition**-2 > _RANK_GAP


def spectrum(hessian: Hessian, basis: Array) -> Spectrum:
    """Each round resolves seven more digits of the eigenvalues, as repeated Cholesky QR does."""
    diagonal = np.abs(hessian.matrix.diagonal())
    diagonal = np.where(diagonal > 0, diagonal, np.abs(hessian.matrix).max(axis=1))
    lengths = np.sqrt(diagonal @ basis**2)
    soft = basis / np.where(lengths > 0, lengths, 1.0)
    vectors, values = np.zeros((len(basis), 0)), np.zeros(0)
    products, top = hessian.matrix @ soft, 1.0
    while soft.shape[1] and lengths.any():
        reduced = soft.T @ products
        found, turn = np.linalg.eigh((reduced + reduced.T) / 2)
        top = max(largest(found), top)
        trusted = np.abs(found) > max(_TRUSTED * top, _FLAT)
        soft = soft @ turn
        vectors, values = np.hstack([vectors, soft[:, trusted]]), np.append(values, found[trusted])
        soft = soft[:, ~trusted]
        if top == 0 or not soft.size or (top < 1 and not trusted.any()):
            break
        for _ in range(2):
            soft = soft - vectors @ (vectors.T @ hessian.times(soft) / values[:, None])
        products, top = hessian.times(soft), 0.0
    return Spectrum(np.hstack([vectors, soft]), np.append(values, np.zeros(soft.shape[1])))


class Face:
    """The working rows as equations. A row of one entry fixes that entry exactly."""

    def __init__(self, jacobian: Array, working: Array, scale: Array) -> None:
        rows = np.flatnonzero(working)
        single = np.count_nonzero(jacobian[rows], axis=1) == 1
        self.held, first = np.unique(np.abs(jacobian[rows[single]]).argmax(axis=1), return_index=True)
        self.bounds, self.general = rows[single][first], rows[~single]
        self._jacobian, self._scale = jacobian, scale
        self.free = np.ones(scale.size, bool)
        self.free[self.held] = False
        block = jacobian[self.general][:, self.free] * scale[self.free]
        lengths = np.linalg.norm(block, axis=1)
        lengths[lengths == 0] = 1.0
        left, singular, right = np.linalg.svd(block / lengths[:, None], len(block) < block.shape[1])
        rank = int(np.sum(singular > _DEPENDENT))
        self.independent = rank == len(block)
        self.condition = float(singular[0] / singular[rank - 1]) if rank else 1.0
        self._inverse = (
            scale[self.free, None] * (right[:rank].T / singular[:rank]) @ left[:, :rank].T / lengths
        )
        self.basis = np.zeros((scale.size, block.shape[1] - rank))
        self.basis[self.free] = scale[self.free, None] * right[rank:].T

    def restoring(self, residuals: Array) -> Array:
        """The shortest step that brings the working rows to zero."""
        step = np.zeros(self.free.size)
        step[self.held] = -residuals[self.bounds] / self._jacobian[self.bounds, self.held]
        for _ in range(2):
            step[self.free] -= self._inverse @ (residuals[self.general] + self._jacobian[self.general] @ step)
        return step

    def multipliers(self, gradient: Array) -> Array:
        found, rows = np.zeros(len(self._jacobian)), self._jacobian[self.general]
        rest = gradient
        for _ in range(2):
            found[self.general] -= rest[self.free] @ self._inverse
            rest = gradient + found[self.general] @ rows
        found[self.bounds] = -rest[self.held] / self._jacobian[self.bounds, self.held]
        return found

    def errors(self, of_gradient: Array) -> Array:
        """In the multipliers, from these errors in the gradient."""
        found = np.zeros(len(self._jacobian))
        found[self.general] = of_gradient[self.free] @ np.abs(self._inverse)
        rest = of_gradient + found[self.general] @ np.abs(self._jacobian[self.general])
        found[self.bounds] = rest[self.held] / np.abs(self._jacobian[self.bounds, self.held])
        return found


def equilibrated(rows: Array) -> Array:
    """A unit for each column that does not depend on the units of rows or columns (Curtis and Reid)."""
    sizes = np.abs(rows[np.count_nonzero(rows, axis=1) > 1])
    if not sizes.size:
        return np.ones(rows.shape[1])
    used = (sizes > 0) * 1.0
    logs = np.log(np.where(sizes > 0, sizes, 1.0))
    shares = used / used.sum(axis=1)[:, None]
    normal = np.diag(used.sum(axis=0) + 1e-9) - used.T @ shares
    scale = np.exp(np.linalg.solve(normal, logs.sum(axis=1) @ shares - logs.sum(axis=0)).clip(-300, 300))
    for _ in range(3):  # tiny entries pull that mean; these passes bring the large ones back to one
        block = sizes * scale
        peaks = (block / block.max(axis=1)[:, None]).max(axis=0)
        scale /= np.where(peaks > 0, peaks, 1.0)
    return scale


@dataclass(frozen=True, eq=False)
class Decrement:
    step: Array
    gain: float  # the fall of the model; negative if the point owes its value to a broken constraint
    hidden: float  # what more the rounding of the slopes may hide
    multipliers: Array
    hessian: Hessian
    terms: Array  # the size of what cancels in each entry of the Lagrangian's gradient
    face: Face
    spectrum: Spectrum
    scale: Array
    tight: Array  # the rows that hold with equality after the step
    settled: bool  # the step minimises the model
    changes: int  # of the working set
    ray: Array | None = None  # a direction along which the model falls for ever


def newton_decrement(model: Expansion, most_changes: int) -> Decrement:
    jacobian, equal = model.jacobian, model.equal
    multipliers, step = np.zeros(len(jacobian)), np.zeros(model.width)
    hessian, terms = model.second_order(multipliers)
    # A residual within its rounding is zero, or else the rows of a degenerate vertex would never meet.
    residuals = np.where(np.abs(model.residuals) <= ROUNDING / 4 * model.sizes, 0.0, model.residuals)
    working, seen = equal | (residuals >= 0), Counter[bytes]()
    scale = _units(jacobian, hessian, terms)
    if (model.curved & working).any():
        # A slack that is squared has next to no slope, and only the rows' curvature gives it a unit.
        fitted = Face(jacobian, working, scale).multipliers(model.gradient)
        scale = _units(jacobian, *model.second_order(np.where(equal, fitted, np.maximum(fitted, 0.0))))
    weights = np.linalg.norm(jacobian * scale, axis=1)
    settled, ray, refitted = False, None, -1
    for change in range(most_changes):
        check_deadline()
        seen[working.tobytes()] += 1
        if seen[working.tobytes()] > _CYCLES:
            break
        face = Face(jacobian, working, scale)
        step = step + face.restoring(residuals + jacobian @ step)
        gradient = model.gradient + hessian.matrix @ step
        multipliers = face.multipliers(gradient)
        if (model.curved & working).any():
            signed = np.where(equal, multipliers, np.maximum(multipliers, 0.0))
            hessian, terms = model.second_order(signed)
        gradient = model.gradient + hessian.times(step[:, None])[:, 0]
        errors = ROUNDING * (
            terms + np.abs(multipliers) @ np.abs(jacobian) + np.abs(hessian.matrix) @ np.abs(step)
        )
        axes = spectrum(hessian, face.basis)
        slopes = (gradient + multipliers @ jacobian) @ axes.vectors
        unsure = _slope_errors(errors, axes.vectors, scale, face)
        real, flat = np.abs(slopes) > unsure, axes.values == 0
        endless = bool((real & flat).any())
        amounts = slopes * flat * real if endless else np.where(real, slopes / np.abs(axes.values), 0.0)
        move = -axes.vectors @ amounts
        here, rates = residuals + jacobian @ step, jacobian @ move
        blocking = ~working & (rates > _DEPENDENT * weights * np.linalg.norm(move / scale))
        lengths = np.where(blocking, np.maximum(-here, 0.0) / rates, np.inf)
        if (length := lengths.min(initial=np.inf)) < (np.inf if endless else 1.0):
            step = step + length * move
            working[np.where(lengths <= length, rates / weights, 0.0).argmax()] = True
            continue
        if endless:
            ray = move
            break
        step = step + move
        gradient = gradient + hessian.times(move[:, None])[:, 0]
        multipliers = face.multipliers(gradient)
        wrong = ~equal & (multipliers < -face.errors(errors))
        if not wrong.any():
            after = residuals + jacobian @ step
            room = _INCONSISTENT * (model.sizes + weights * np.linalg.norm(step / scale))
            broken = np.where(equal, np.abs(after), after) > room
            if (broken & ~working).any():
                working |= broken
                continue
            if broken.any() and (slack := working & ~equal & (after < -room)).any():
                working &= ~slack
                continue
            settled = not broken.any()
            break
        if face.independent or refitted == change - 1 >= 0:
            dropped = np.where(wrong, multipliers * weights, 0.0).argmin()
            working &= ~np.all(jacobian == jacobian[dropped], axis=1) | equal
            working[dropped] = False
        else:
            tight = working | (here + rates >= -ROUNDING * model.sizes)
            working, refitted = equal | _support(jacobian, tight, equal, gradient, scale), change
    multipliers = np.where(equal, multipliers, np.maximum(multipliers, 0.0))
    gain = -float(step @ (model.gradient + hessian.times(step[:, None])[:, 0] / 2))
    hidden = float(np.sum(unsure[~flat] ** 2 / np.abs(axes.values[~flat])))
    after = model.residuals + jacobian @ step
    room = ROUNDING * (model.sizes + np.abs(jacobian) @ np.abs(step))
    # Rows that contradict each other as equations cannot all be active: their slack is part of the error.
    hidden += float(np.abs(multipliers) @ np.maximum(np.abs(after) - room, 0.0))
    terms = terms + np.abs(multipliers) @ np.abs(jacobian)
    tight = working | (after >= -room)
    return Decrement(
        step, gain, hidden, multipliers, hessian, terms, face, axes, scale, tight, settled, change + 1, ray
    )


def _units(jacobian: Array, hessian: Hessian, terms: Array) -> Array:
    roots = np.sqrt(np.abs(hessian.matrix.diagonal()))
    return equilibrated(np.vstack([jacobian, roots if roots.any() else terms]))


def _slope_errors(errors: Array, vectors: Array, scale: Array, face: Face) -> Array:
    """A direction's own rounding exposes it to a little of the error in every free entry."""
    spill = (
        1e3 * EPS * largest((errors * scale)[face.free]) * np.linalg.norm(vectors / scale[:, None], axis=0)
    )
    return np.linalg.norm(errors[:, None] * vectors, axis=0) + spill


def _support(jacobian: Array, tight: Array, equal: Array, gradient: Array, scale: Array) -> Array:
    """Where more rows are tight than are needed, those with positive multipliers in the best fit."""
    from scipy.optimize import nnls

    rows = np.flatnonzero(tight)
    normals = jacobian[rows] * scale
    normals /= np.maximum(np.linalg.norm(normals, axis=1), 1e-300)[:, None]
    target = -gradient * scale
    found = np.zeros(len(jacobian), bool)
    try:
        fit = nnls(np.vstack([normals, -normals[equal[rows]]]).T, target / (largest(target) or 1.0))[0]
    except RuntimeError:
        return found
    found[rows] = fit[: rows.size] > 0
    return found
