"""The test by Newton's decrement, on the model as written.

For a convex model, a point `w` and multipliers `y >= 0` at which the Lagrangian is stationary make its value
there a lower bound (Wolfe's dual). Newton's method finds that dual point; the examined point stays put.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from backends.arrays import EPS, Array, largest
from modeler.certificate.candidate import Candidate, Evidence
from modeler.certificate.curvature import downward_direction
from modeler.certificate.decrement import Decrement, newton_decrement
from modeler.certificate.expansion import Expansion, NoExpansion, Program

_MOST_ENTRIES = 3e7  # in all the Jacobians
_MOST_WORK = 3e9  # in the changes of the working set, each of which is cubic
_SMALL_ENTRY = 1e-6  # an entry of the gradient bears the rounding of the largest, in equilibrated unknowns
_ROUNDS = 12
_CONTRACTION = 0.6  # Newton's decrement falls faster than this near any minimum, even one as flat as t^8


def newton_test(candidate: Candidate, most_columns: int) -> Evidence | None:
    """`None` if the model has more columns than this."""
    if candidate.point.size > 2 * most_columns:
        return None
    program = Program(candidate.model, candidate.objective)
    most_columns = min(most_columns, int(_MOST_ENTRIES / program.entries))
    try:
        model = Expansion(program, candidate.point, most_columns)
        return _examined(candidate, model, most_columns)
    except NoExpansion as failure:
        return Evidence(None, str(failure)) if str(failure) else None
    except np.linalg.LinAlgError:
        return Evidence(None, "a matrix decomposition failed")


def _decrement(model: Expansion) -> Decrement:
    return newton_decrement(model, int(np.clip(_MOST_WORK / (20 * model.width**3), 4, 20 + 4 * model.width)))


def _rounding(model: Expansion, found: Decrement) -> float:
    """Of the Lagrangian's value."""
    return model.rounding + 8 * EPS * float(np.abs(found.multipliers) @ model.sizes)


def _examined(candidate: Candidate, model: Expansion, most_columns: int) -> Evidence:
    found = _decrement(model)
    axes = found.spectrum
    softest = np.where(axes.values == 0, np.inf, np.abs(axes.values)).argmin() if axes.values.any() else None
    evidence = Evidence(
        False,
        step=model.in_point(found.step),
        condition=max(axes.condition, found.face.condition),
        weakest=None if softest is None else model.in_point(axes.vectors[:, softest] / found.scale),
        multipliers=model.written(found.multipliers),
        residuals=_residuals(model, found),
    )
    if found.ray is not None:
        reason = "it is not stationary: the objective improves along a direction that nothing stops"
        reason += " to first order" * bool(model.curved.any())
        return replace(evidence, reason=reason, ray=model.in_point(found.ray))
    if not found.settled:
        if found.gain > candidate.allowance:
            return replace(evidence, reason=candidate.falls_by(found.gain))
        return replace(evidence, verified=None, reason="its active constraints could not be identified")
    if not axes.rank_is_clear:
        return replace(evidence, verified=None, reason="rounding hides the curvature along some direction")

    error, move, proved, last = _followed(candidate, model, found, most_columns)
    if math.isnan(error) or not math.isfinite(last.hidden + _rounding(model, found)):
        return replace(evidence, verified=None, reason="it lies so far out that the arithmetic overflows")
    # Where rounding takes the value it takes the slopes too, and they vanish with no dual point at hand.
    is_drowned = candidate.is_drowned(_rounding(model, found))
    if proved and candidate.convex and not is_drowned:
        evidence = replace(evidence, gap=abs(error) + last.hidden + _rounding(model, found))
    if error == math.inf:
        return replace(evidence, reason=f"{candidate.falls_by(abs(found.gain))}, and later ones by as much")
    if abs(error) + last.hidden > candidate.allowance and not candidate.vanishes(error, move):
        if abs(error) > max(last.hidden, candidate.rounding):
            return replace(evidence, reason=candidate.falls_by(error))
        return replace(evidence, verified=None, reason="rounding hides how much the objective can improve")
    if is_drowned:
        return replace(evidence, verified=None, reason="it lies so far out that rounding hides its value")
    if not candidate.convex and (down := downward_direction(candidate, model, found)) is not None:
        reason = "it is a saddle or a maximum: the objective improves along a direction of no slope"
        return replace(evidence, reason=reason, step=down, weakest=None, saddle=True)
    sizes = np.abs(candidate.point[model.program.first]) / found.scale[: model.program.first.size]
    still = largest(found.step / found.scale) <= candidate.tol * largest(sizes)
    # Along an asymptote the curvature vanishes, so that even a long step is short in its scale.
    # There a slope may also cancel to nothing, so the step that its rounding hides counts too.
    reach = np.abs(found.step) + np.abs(axes.vectors) @ np.sqrt(found.hidden / np.abs(axes.values))
    still = still and largest(model.in_point(reach)) <= candidate.tol**0.5 * largest(candidate.point)
    isolated = still and bool(axes.values.all()) and evidence.condition < 1 / candidate.tol
    rough = abs(error) > candidate.allowance + candidate.rounding
    return replace(evidence, verified=True, rough=rough, isolated=isolated, flat=not axes.values.all())


def _followed(
    candidate: Candidate, model: Expansion, found: Decrement, most_columns: int
) -> tuple[float, Array, bool, Decrement]:
    """The fall of the value to where Newton's steps lead, the way there, and whether they arrive.

    The fall is infinite if the steps do not shrink, as beside a pole, where each is short and all are not.
    """
    first = found
    error, move = found.gain, model.in_point(found.step)
    for count in range(_ROUNDS):
        if model.quadratic or abs(found.gain) <= _rounding(model, found) + found.hidden:
            return error, move, True, found
        if abs(error) > candidate.allowance and not candidate.vanishes(error, move):
            return error, move, False, found
        if count and not candidate.convex:
            break
        try:
            model = Expansion(model.program, candidate.point + move, most_columns)
        except NoExpansion:
            return math.inf, move, False, first
        earlier, found = found, _decrement(model)
        # The first step may only have met the constraints, at next to no change in value.
        slow = abs(found.gain) > max(_CONTRACTION * abs(earlier.gain), candidate.tol * candidate.allowance)
        if not found.settled or (slow and abs(found.gain) > _rounding(model, found)):
            return math.inf, move, False, first
        error, move = candidate.value - model.value + found.gain, move + model.in_point(found.step)
    return error + found.gain * _CONTRACTION / (1 - _CONTRACTION), move, False, found


def _residuals(model: Expansion, found: Decrement) -> tuple[float, float]:
    multipliers, program = found.multipliers, model.program
    residual = np.abs(model.gradient + multipliers @ model.jacobian)
    sizes = np.zeros(model.width)
    sizes[: program.first.size] = np.abs(model.point[program.first])
    terms = found.terms + np.abs(found.hessian.matrix) @ sizes
    terms += _SMALL_ENTRY * largest(terms * found.scale) / found.scale
    stationarity = float(np.max(residual / np.where(terms > 0, terms, 1.0), initial=0.0))
    weight = abs(model.value) + float(np.abs(multipliers) @ model.sizes)
    return stationarity, float(np.abs(multipliers * model.residuals)[~model.equal].sum()) / (weight or 1.0)
