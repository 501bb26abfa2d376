"""Newton's method on the model as written, for a small model whose answer the certificate refused.

Each step minimises the quadratic model over the linearised constraints (SQP), in factored form, so it solves
whatever a scaled QR can. The line search is on the exact penalty function.
"""

from __future__ import annotations

import math

import numpy as np

from backends.arrays import Array, largest
from backends.deadline import check_deadline
from modeler.certificate.candidate import LARGE
from modeler.certificate.decrement import ROUNDING, Decrement, newton_decrement
from modeler.certificate.expansion import Expansion, NoExpansion, Program
from modeler.expressions.bound import BoundModel
from modeler.expressions.nodes import Node

_MOST_STEPS = 150
_MOST_WORK = 3e10  # multiplications in all; a change of the working set takes about 20 n^3
_RUNAWAY = 1e50  # steps that multiply the point by this are going nowhere
_PATIENCE = 3  # steps in a row whose quadratic model was left unsolved
_WHOLE_KINKS = 100
_STRAY = 0.1  # how far a step may break a curved constraint, relative to its terms


def refined(model: BoundModel, objective: Node, point: Array, most_columns: int = LARGE) -> Array | None:
    """Where the steps end, which need not be feasible; `None` if none could be taken."""
    if point.size > most_columns:
        return None
    program, reached, work = Program(model, objective, _WHOLE_KINKS), None, _MOST_WORK
    smallest, farthest = math.inf, _RUNAWAY * max(largest(point), 1.0)
    unsettled = 0
    for _ in range(_MOST_STEPS):
        check_deadline()
        try:
            local = Expansion(program, point, min(most_columns, int(3e7 / program.entries)))
            changes = min(20 + 8 * local.width, int(work / (20 * local.width**3)) + 2)
            found = newton_decrement(local, changes)
        except (NoExpansion, np.linalg.LinAlgError):
            break
        work -= max(20 * local.width**3, _MOST_WORK / 2000) * found.changes
        unsettled = 0 if found.settled or found.ray is not None else unsettled + 1
        if unsettled > _PATIENCE:
            break
        slight = found.ray is None and abs(found.gain) <= local.rounding + found.hidden
        length = largest(found.step / found.scale)
        if slight and not length < smallest / 2:
            break
        smallest = length if slight else math.inf
        if (better := _searched(local, found)) is None:
            break
        point = reached = better
        if largest(point) > farthest:
            return None
        if work <= 0:
            break
    return reached


def _searched(local: Expansion, found: Decrement) -> Array | None:
    point, count = local.point, local.written_residuals(local.point)[1].size
    equal, sizes, weights = local.equal[:count], local.sizes[:count], 2 * np.abs(found.multipliers[:count])

    def excess(residuals: Array) -> Array:
        return np.where(equal, np.abs(residuals), np.maximum(residuals, 0.0))

    before = excess(local.residuals[:count])

    def merit(step: Array) -> tuple[float, Array]:
        """With a second-order correction, lest a curved constraint reject good steps (Maratos)."""
        best = math.inf, point
        for _ in range(3 if local.curved.any() else 1):
            trial = point + local.in_point(step)
            value, residuals = local.written_residuals(trial)
            after, terms = excess(residuals), sizes + np.abs(local.jacobian[:count]) @ np.abs(step)
            if not math.isfinite(value + after.sum()):
                break
            if np.all(after <= np.maximum(before, _STRAY * terms)) and value + weights @ after < best[0]:
                best = value + float(weights @ after), trial
            linear = local.residuals[:count] + local.jacobian[:count] @ step
            errors = np.zeros(local.residuals.size)
            errors[:count] = np.where(before > 0, 0.0, np.where(equal, residuals, after)) * (
                residuals != linear
            )
            step = step + found.face.restoring(errors)
        return best

    level = local.value + float(weights @ before)
    rounding = local.rounding + ROUNDING * float(weights @ sizes)
    step = found.step
    if found.ray is not None:
        step = step + found.ray * (max(largest(point), largest(step)) or 1.0) / largest(found.ray)
    best, reached = merit(step)
    restores = bool(np.any(before > ROUNDING * sizes)) and not weights @ before > 0
    if found.ray is None and (
        best <= level + rounding - max(found.gain, 0.0) / 4 or (restores and best < math.inf)
    ):
        return None if np.array_equal(reached, point) else reached
    factor = 4.0 if found.ray is not None and best < level else 0.5
    for count_tried in range(150 if factor < 1 else 8):
        step = step * (0.1 if factor < 1 and count_tried > 8 and not best < level else factor)
        value, trial = merit(step)
        if value < best:
            best, reached = value, trial
        elif best < level - rounding or factor > 1 or np.array_equal(trial, point) and value < math.inf:
            break
    return reached if best < level - rounding else None
