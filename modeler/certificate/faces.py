"""The same tests for large models and matrix sets, by the set's own projection and faces.

A projected gradient step finds the face, and frees whatever a wrong sign holds. Conjugate gradients then give
Newton's decrement on that face, preconditioned by a factorisation of the Hessian where one is affordable.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from backends.arrays import EPS, Array, dense, largest
from backends.deadline import check_deadline
from backends.objective import Position
from backends.sets.base import Cost, Face, ProjectionFailed
from modeler.certificate.candidate import Candidate, Evidence

_LARGEST_MATRIX_FACE = 400_000  # past this, finding a face of a matrix set costs more than a whole solve
_FIRST_ORDER = 100  # there, a gap from linear minimisation may be this many tolerances
_MOST_DENSE, _MOST_SPARSE = 1500, 20_000  # entries on a face whose Hessian is factored
_LEAST_PIVOT = 1e-11  # a smaller one, on a unit diagonal, leaves too few digits to resolve the curvature
_SLIGHT = 1e3  # in tolerances; a slope errs to first order where the value errs to second
_MOST_PRODUCTS = 3000
_LANCZOS_STEPS = 40

Operator = Callable[[Array], Array]


class _Newton(NamedTuple):
    step: Array
    gain: float
    solved: bool
    singular: bool  # the Hessian on the face was factored, and is singular to its rounding


def face_test(candidate: Candidate, gap: float) -> Evidence | None:
    """`gap` is the best one proved so far. `condition` is infinite where the Hessian seems singular."""
    # Linear minimisation errs to first order in the distance to the answer, and the value only to second.
    is_near = gap <= math.sqrt(candidate.tol) * candidate.size
    try:
        region = candidate.region
        if candidate.convex and region.cost > Cost.LINEAR and region.size > _LARGEST_MATRIX_FACE:
            return Evidence(True) if gap <= _FIRST_ORDER * candidate.allowance and is_near else None
        return _examined(candidate, is_near)
    except (ProjectionFailed, np.linalg.LinAlgError):
        return None


def _examined(candidate: Candidate, is_near: bool) -> Evidence | None:
    start, region, restore = candidate.position, candidate.region, candidate.problem.form.restore
    if not math.isfinite(largest(start.gradient)):
        return Evidence(None, "the objective has no finite derivative there")
    position = _gradient_step(candidate, start)
    affordable = region.cost == Cost.LINEAR or region.size <= _LARGEST_MATRIX_FACE
    face = region.face(position.point, position.gradient) if affordable else None
    if face is None and candidate.convex and not is_near:
        return None
    # A set that cannot tell its face is judged by the gradient step, and if convex by its gap too.
    newton = (
        _newton_step(candidate, position, face) if face else _Newton(0 * position.point, 0.0, True, False)
    )
    if newton is None:
        return None
    error, move = start.value - position.value + newton.gain, position.point + newton.step - start.point
    evidence = Evidence(False, step=restore(move, True), condition=math.inf if newton.singular else 1.0)
    # An iterative projection lands this far off the boundary, in value.
    blur = region.accuracy * float(np.abs(start.gradient) @ np.abs(start.point))
    if abs(error) > candidate.allowance + blur and not candidate.vanishes(error, restore(move, True)):
        return replace(evidence, reason=candidate.falls_by(error))
    if candidate.rounding > candidate.size / 100 and not candidate.is_near_zero:
        return Evidence(None, "its terms are so large that rounding hides the value")
    if not newton.solved:
        return replace(evidence, verified=None, reason="Newton's equations on its face were left unsolved")
    if not candidate.convex and (down := _downward(candidate, position, face or Face(np.copy))) is not None:
        reason = "it is a saddle or a maximum: the objective improves along a direction of no slope"
        return replace(evidence, reason=reason, step=restore(down, True), saddle=True)
    cheap = region.size <= _MOST_SPARSE and region.cost < Cost.SOLVER
    if candidate.convex and cheap and face and candidate.tol <= 1e-5:
        evidence = replace(evidence, gap=_gap(candidate, position, newton))
    return replace(evidence, verified=True)


def _gradient_step(candidate: Candidate, start: Position) -> Position:
    """Scaled by the Hessian's diagonal where the set allows, and shortened until it does not rise."""
    region, point, gradient = candidate.region, start.point, start.gradient
    size, steepest = largest(point) or 1.0, largest(gradient)
    if steepest == 0:
        return start
    reach = min(region.reach, 1.0) * size
    diagonal = np.minimum(np.nan_to_num(np.abs(start.hessian_diagonal())), 1e300)
    if candidate.smooth.barrier:  # beside a pole the curvature would hide any slope
        diagonal = np.minimum(diagonal, np.abs(gradient) / (1e-9 * size) + np.median(diagonal))
    if region.takes_metric:
        metric = np.maximum(diagonal, np.abs(gradient) / reach)
        metric[metric == 0] = steepest / reach
    else:
        metric = np.full(1, max(float(diagonal.mean()), steepest / reach))
    length, slack = 1.0, candidate.allowance + candidate.rounding
    for _ in range(30 if region.cost == Cost.LINEAR else 6):
        end = region.project(point - length * gradient / metric, metric if region.takes_metric else None)
        trial = candidate.smooth.at(end)
        if trial.value <= start.value + slack / 10 and math.isfinite(largest(trial.gradient)):
            return trial
        length /= 8
    return candidate.smooth.at(region.project(point))


def _preconditioner(position: Position, face: Face, diagonal: Array, factored: bool) -> tuple[Operator, bool]:
    """An approximate inverse of the Hessian, and whether a factorisation found it singular."""
    free = np.arange(diagonal.size) if face.moving is None else np.flatnonzero(face.moving)
    floor = float(diagonal[diagonal > 0].min(initial=np.inf))
    weights = np.where(diagonal > 0, diagonal, floor if floor < np.inf else 1.0)
    hessian = position.hessian() if factored and 0 < free.size <= _MOST_SPARSE and floor < np.inf else None
    is_dense = isinstance(hessian, np.ndarray)
    if hessian is None or (is_dense and free.size > _MOST_DENSE):
        return lambda residual: residual / weights, False
    from scipy import sparse
    from scipy.sparse.linalg import splu

    roots = np.sqrt(weights[free])
    block = hessian[np.ix_(free, free)] if is_dense else hessian.tocsr()[free][:, free]
    try:
        if is_dense or free.size <= 300:
            from scipy.linalg import solve_triangular

            block = dense(block) / roots / roots[:, None]
            block.flat[:: free.size + 1] = 1 + _LEAST_PIVOT / 100
            factor = np.linalg.cholesky(block)
            pivots = factor.diagonal() ** 2

            def solve(right: Array) -> Array:
                half = solve_triangular(factor, right, lower=True, check_finite=False)
                return solve_triangular(factor, half, lower=True, trans=1, check_finite=False)
        elif block.nnz <= 30 * free.size:
            scaled = sparse.diags_array(1 / roots) @ block @ sparse.diags_array(1 / roots)
            shifted = scaled + sparse.diags_array(1 + _LEAST_PIVOT / 100 - scaled.diagonal())
            factors = splu(shifted.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
            pivots, solve = factors.U.diagonal(), factors.solve
        else:
            return lambda residual: residual / weights, False
    except (np.linalg.LinAlgError, RuntimeError):
        pivots = np.zeros(1)
    if not pivots.min() > _LEAST_PIVOT * max(1, free.size / 100):
        return lambda residual: residual / weights, True

    def inverse(residual: Array) -> Array:
        found = np.zeros(residual.size)
        found[free] = solve(residual[free] / roots) / roots
        return found

    return inverse, False


def _is_harmless(candidate: Candidate, errors: Array | float, point: Array) -> bool:
    """Whether slopes this small may be ignored: far enough out, the rounding of the point hides real ones."""
    return float(np.sum(errors * np.abs(point))) <= candidate.allowance or candidate.is_near_zero


def _times(position: Position, face: Face, vector: Array) -> Array:
    product = position.hessian_times(vector)
    return face.tangent(product if face.bending is None else product + face.bending(vector))


def _newton_step(candidate: Candidate, position: Position, face: Face, fall: float = 1e-4) -> _Newton | None:
    """Stops once the residual's energy has fallen to `fall` of what it was."""
    objective, point, gradient = candidate.smooth, position.point, position.gradient
    diagonal = np.minimum(np.nan_to_num(np.abs(position.hessian_diagonal())), 1e300)
    factored = candidate.convex and face.bending is None and candidate.region.cost == Cost.LINEAR
    inverse, singular = _preconditioner(position, face, diagonal, factored and not objective.linear)
    # What rounding, or an iterative projection, leaves in each entry of the reduced gradient.
    accuracy = 16 * max(EPS, candidate.region.accuracy)
    errors = accuracy * (np.abs(gradient) + diagonal * np.abs(point))
    if not _is_harmless(candidate, errors, point):
        errors = accuracy * np.abs(gradient)
    residual = -face.tangent(face.tangent(gradient))
    step, search = np.zeros(point.size), face.tangent(inverse(residual))
    first = energy = float(residual @ search)
    gain, earlier_gains, sizes = 0.0, [0.0], np.abs(point)
    for count in range(1, _MOST_PRODUCTS):
        # What is left of the slope may lie along a flat direction, so it must be slight over the whole point.
        is_slight = float(np.abs(residual) @ sizes) <= _SLIGHT * candidate.allowance or candidate.is_near_zero
        if not energy > max(fall * first * is_slight, float(errors @ np.abs(search))):
            return _Newton(step, gain, True, singular)
        product = _times(position, face, search)
        curvature = float(search @ product)
        if not math.isfinite(curvature):
            return None
        # Along a flat direction the slope counts over the size of the point.
        longest = (largest(point) or 1.0) / largest(search)
        if curvature * longest <= energy:
            return _Newton(step + longest * search, gain + longest * energy, True, singular)
        length = energy / curvature
        step += length * search
        gain += length * energy / 2
        earlier_gains.append(gain)
        if gain > 100 * candidate.allowance + candidate.rounding and count >= 50:
            break
        # The gains of the later half estimate what is left (Hestenes and Stiefel).
        if (
            is_slight
            and fall >= 1e-4
            and count >= 8
            and gain - earlier_gains[count // 2] <= 1e-3 * (candidate.allowance - gain)
        ):
            return _Newton(step, gain, True, singular)
        residual -= length * product
        check_deadline()
        scaled = face.tangent(inverse(residual))
        previous, energy = energy, float(residual @ scaled)
        search = scaled + energy / previous * search
    return _Newton(step, gain, False, singular)


def _gap(candidate: Candidate, position: Position, newton: _Newton | None) -> float:
    """Linear minimisation at the end of Newton's steps, where the slope along the face is only rounding."""
    region, objective, least = candidate.region, candidate.smooth, math.inf
    for _ in range(4):
        if newton is None:
            break
        position = objective.at(region.project(position.point + newton.step))
        point, gradient = position.point, position.gradient
        fall = candidate.position.value - position.value
        least = min(least, abs(fall + region.linear_gap(gradient, point)) + 2 * candidate.rounding)
        if least <= 10 * candidate.allowance or not math.isfinite(largest(gradient)):
            break
        position = _gradient_step(candidate, position)
        if (face := region.face(position.point, position.gradient)) is None:
            break
        newton = _newton_step(candidate, position, face, 1e-14)
        if newton and newton.solved and newton.gain <= candidate.rounding and not region.bounded:
            errors = (
                1e3 * EPS * largest(np.abs(position.gradient) + position.hessian_diagonal() * position.point)
            )
            if not _is_harmless(candidate, errors / 1e3, position.point):
                break
            normal = position.gradient - face.tangent(position.gradient)
            normal[np.abs(normal) <= errors] = 0.0
            fall = candidate.position.value - position.value + newton.gain
            least = min(least, abs(fall + region.linear_gap(normal, position.point)) + 2 * candidate.rounding)
    return least


def _downward(candidate: Candidate, position: Position, face: Face) -> Array | None:
    """Lanczos' method on the face, then on the face with the entries that no slope holds on their bounds."""
    point, gradient = position.point, position.gradient
    faces = [face]
    if face.moving is not None:
        level = ~face.moving & (
            np.abs(gradient) <= candidate.tol * np.abs(position.hessian_diagonal() * largest(point))
        )
        if level.any():
            faces.append(Face(lambda vector: face.tangent(vector) + vector * level, face.bending))
    floor = position.value - 2 * candidate.allowance - 10 * candidate.rounding
    floor -= 10 * candidate.region.accuracy * float(np.abs(gradient) @ np.abs(point))
    for each in faces:
        if (vector := _least_curved(position, each)) is None:
            continue
        for length in np.outer((largest(point) or 1.0) * 8.0 ** np.arange(0, -5, -1), [1, -1]).flat:
            end = candidate.region.project(point + length / largest(vector) * vector)
            halfway = candidate.smooth.at((end + point) / 2).value
            if candidate.smooth.at(end).value < floor and halfway <= position.value:
                return end - candidate.position.point
    return None


def _least_curved(position: Position, face: Face) -> Array | None:
    """A direction of negative curvature, if Lanczos' method meets one."""
    vector = face.tangent(np.random.default_rng(0).uniform(0.5, 1.0, position.point.size))
    basis, products = np.zeros((2, max(4, min(_LANCZOS_STEPS, int(2e7 / vector.size))), vector.size))
    count, size = 0, float(np.linalg.norm(vector))
    while count < len(basis) and (length := float(np.linalg.norm(vector))) > 1e-8 * size:
        basis[count] = vector / length
        products[count] = vector = _times(position, face, basis[count])
        count, size = count + 1, float(np.linalg.norm(vector))
        for _ in range(2):
            vector = vector - (basis[:count] @ vector) @ basis[:count]
    reduced = basis[:count] @ products[:count].T
    if not count or not np.isfinite(reduced).all():
        return None
    values, vectors = np.linalg.eigh((reduced + reduced.T) / 2)
    return vectors[:, 0] @ basis[:count] if values[0] < -64 * EPS * largest(values) else None
