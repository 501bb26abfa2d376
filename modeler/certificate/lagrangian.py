"""The tests for constraints that are not convex, in models too large for dense algebra or with matrix sets.

With sparse derivatives, a step of SQP gives the decrement, and the inertia of the KKT matrix is the
second-order test. Otherwise the point must be a minimum of the augmented Lagrangian over the set, which is
then one of the model, since the two agree there and the former is no larger at any feasible point.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from backends.arrays import Array, largest
from backends.nonlinear.kkt import KKTSystem, Solve
from backends.nonlinear.program import Evaluation, NonlinearProgram, Scaling, rounding, steepness
from backends.nonlinear.step import LEAST_DAMPING, STIFF, NewtonStep, QuadraticModel, fitted_multipliers
from backends.sets.box import Box
from modeler.certificate.candidate import Candidate, Evidence
from modeler.certificate.faces import face_test
from modeler.pipeline.compiling import CompiledProblem
from modeler.pipeline.nonlinear import NonlinearProblem
from modeler.reductions.nonlinear import NonlinearReduction

SADDLE = "it is a saddle or a maximum: the objective improves along a direction of no slope"

_REFITS = 6  # of the multipliers, each with the Hessian of the last
_FACES = 8
_FLAT = 1e-9  # scaled curvature within the rounding of a stiff KKT matrix
_LENGTHS = 4.0 ** np.arange(0, -9, -1)  # in units of the unknowns
_PENALTIES = 1e2, 1e4  # a larger one hides more downward curvature across the rows, and costs more products


def lagrangian_test(candidate: Candidate) -> Evidence:
    problem = candidate.problem
    assert isinstance(problem, NonlinearProblem)
    reduction = problem.in_rows.about(candidate.point)
    program = reduction.program()
    if not program.takes_newton_steps:
        reduction = problem.reduction.about(candidate.point)
        program = reduction.program()
    at = program.functions.at(reduction.extend(candidate.point))
    if at.singularities:
        return Evidence(None, "the objective or a constraint has no finite derivative there")
    scaling = program.scaling(at, program.least_units(at.point))
    test = _by_factors if program.takes_newton_steps else _by_products
    return test(candidate, reduction, program, at, scaling)


def _by_factors(
    candidate: Candidate,
    reduction: NonlinearReduction,
    program: NonlinearProgram,
    at: Evaluation,
    scaling: Scaling,
) -> Evidence:
    multipliers = fitted_multipliers(program, at, scaling, np.zeros(at.rows.size))
    for _ in range(_REFITS):
        penalty = program.penalty(multipliers, scaling.weights(STIFF), on_all=True)
        model = QuadraticModel(program, at, at.hessian(multipliers), penalty, scaling)
        step = model.minimized(LEAST_DAMPING, multipliers)
        if step is None or not step.settled:
            return Evidence(None, "its active constraints could not be identified")
        change, multipliers = step.multipliers - multipliers, step.multipliers
        if largest(change * scaling.rows) <= 1e-9 * max(
            largest(multipliers * scaling.rows), scaling.objective
        ):
            break
    assert step is not None
    vector, size = step.vector, candidate.point.size
    slope = at.gradient + multipliers @ at.jacobian
    terms = np.abs(at.gradient) + np.abs(multipliers) @ abs(at.jacobian)
    terms = terms + abs(model.hessian.matrix) @ np.abs(at.point)
    weight = abs(at.value) + float(np.abs(multipliers) @ steepness(at.jacobian, np.abs(at.point)))
    evidence = Evidence(
        False,
        step=vector[:size],
        multipliers=reduction.written(at.point + vector, multipliers, slope),
        residuals=(
            largest((slope / np.where(terms > 0, terms, 1.0))[step.free]),
            float(np.abs(multipliers * at.rows)[~program.equal].sum()) / (weight or 1.0),
        ),
    )
    # What the rows' residuals are worth, and the fall along the face, may not cancel each other.
    owed = float(np.abs(multipliers) @ np.abs(at.rows))
    fall = abs(float(slope @ vector))
    noise = 8 * rounding(at, multipliers)
    error = owed + fall
    if error > candidate.allowance + noise and not candidate.vanishes(error, vector[:size]):
        return replace(
            evidence, reason=candidate.falls_by(error if slope @ vector < at.rows @ multipliers else -error)
        )
    down = _downward(program, model, step, scaling, terms, candidate.allowance + noise, candidate.tol)
    if down is not None:
        return replace(evidence, reason=SADDLE, step=down[:size], saddle=True)
    return replace(evidence, verified=True)


def _downward(
    program: NonlinearProgram,
    model: QuadraticModel,
    step: NewtonStep,
    scaling: Scaling,
    terms: Array,
    allowance: float,
    tol: float,
) -> Array | None:
    """A step that lowers the Lagrangian. Rows and bounds with no multiplier are held once they block one."""
    at, multipliers = model.at, step.multipliers
    slope = at.gradient + multipliers @ at.jacobian
    firm = program.equal | (multipliers * scaling.rows > tol * scaling.objective / at.point.size)
    free = (step.free | (np.abs(slope) <= tol * terms)) & (program.lower < program.upper)
    tight = at.rows >= -1e-9 * scaling.rows
    low, high = (np.abs(room) <= 1e-9 * scaling.units for room in (model.below, model.above))
    level = at.value + float(multipliers @ at.rows) - 2 * allowance
    for _ in range(_FACES):
        system = KKTSystem(model.hessian, at.jacobian, model.penalty.weights * firm, free)
        if (vector := _least_curved(system, model.metric)) is None:
            return None
        vector /= largest(vector / scaling.units)
        blocked = []
        for direction in (vector, -vector):
            rows = tight & ~firm & (at.jacobian @ direction > 1e-9 * scaling.rows)
            bounds = (low & (direction < -1e-9 * scaling.units)) | (high & (direction > 1e-9 * scaling.units))
            blocked.append((rows, bounds))
            for length in () if rows.any() or bounds.any() else _LENGTHS:
                point = at.point + length * direction
                if largest((program.project(point) - point) / scaling.units) > 1e-9:
                    continue
                trial = program.functions.at(point)
                if trial.value + multipliers @ trial.rows < level and np.all(trial.rows[~tight] <= 0):
                    return length * direction
        rows, bounds = min(blocked, key=lambda pair: pair[0].sum() + pair[1].sum())
        if not (rows.any() or bounds.any()):
            return None
        firm, free = firm | rows, free & ~bounds
    return None


def _least_curved(system: KKTSystem, metric: Array) -> Array | None:
    """`None` if the matrix is semidefinite; else by inverse iteration, shifted just past its spectrum."""
    shift = _FLAT
    solve: Solve | None = system.factored(shift * metric)
    if solve is not None:
        return None
    while solve is None:
        shift *= 2
        if shift == math.inf:
            raise np.linalg.LinAlgError
        solve = system.factored(shift * metric)
    vector = np.random.default_rng(0).standard_normal(metric.size) / np.sqrt(metric)
    for _ in range(40):
        vector = solve(metric * vector)
        vector /= largest(vector)
    return vector


def _by_products(
    candidate: Candidate,
    reduction: NonlinearReduction,
    program: NonlinearProgram,
    at: Evaluation,
    scaling: Scaling,
) -> Evidence:
    multipliers, size = _fitted_on_face(program, at, scaling), candidate.point.size
    if (owed := float(np.abs(multipliers) @ np.abs(at.rows))) > candidate.allowance + candidate.rounding:
        return Evidence(False, candidate.falls_by(-owed))
    found = None
    for penalty in _PENALTIES:
        objective = reduction.augmented(program.penalty(multipliers, scaling.weights(penalty)))
        inner = CompiledProblem(replace(reduction.relaxed, objective=objective))
        local = Candidate(inner, at.point, candidate.tol)
        local.convex, local.allowance = False, candidate.allowance
        found = face_test(local, math.inf)
        if found is None or not found.saddle:
            break
    if found is None:
        return Evidence(None, "the face of its set could not be found")
    written = reduction.written(at.point, multipliers, at.gradient + multipliers @ at.jacobian)
    if found.verified and reduction.kept:
        written = reduction.with_kept(written, inner.multipliers(at.point))
    slope, length = at.gradient + multipliers @ at.jacobian, largest(at.point) or 1.0
    terms = max(largest(at.gradient), largest(slope - at.gradient)) or 1.0
    stationarity = largest(program.project(at.point - slope * (length / terms)) - at.point) / length
    return Evidence(
        found.verified,
        found.reason,
        step=None if found.step is None else found.step[:size],
        saddle=found.saddle,
        multipliers=written,
        residuals=(stationarity, owed / (abs(at.value) + candidate.terms or 1.0)),
    )


def _fitted_on_face(program: NonlinearProgram, at: Evaluation, scaling: Scaling) -> Array:
    """Least squares along the face of the set, which may itself depend on the Lagrangian's slope."""
    from scipy.sparse.linalg import LinearOperator, lsqr

    region = program.region or Box(program.lower, program.upper)
    used = ((program.equal | (at.rows >= -1e-6 * scaling.rows)) & ~program.in_region) / scaling.rows
    multipliers = np.zeros(at.rows.size)
    for _ in range(_REFITS):
        face = region.face(at.point, at.gradient + multipliers @ at.jacobian)
        along = np.copy if face is None else face.tangent
        normals = LinearOperator(
            (at.point.size, used.size),
            lambda y, along=along, used=used: along((used * y) @ at.jacobian),
            lambda v, along=along, used=used: used * (at.jacobian @ along(v)),
            dtype=float,
        )
        earlier, multipliers = (
            multipliers,
            used * lsqr(normals, -along(at.gradient), 0, 1e-13, 1e-13, 1e14, 2000)[0],
        )
        wrong = ~program.equal & (multipliers < 0)
        used, multipliers = used * ~wrong, multipliers * ~wrong
        if not wrong.any() and largest(multipliers - earlier) <= 1e-9 * largest(multipliers):
            break
    return multipliers
