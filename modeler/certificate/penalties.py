"""The duality gap of a smooth convex objective plus a penalty, and its multipliers."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from backends.arrays import Array, largest
from backends.deadline import check_deadline
from backends.driver import run
from backends.proximal.gap import Gap
from backends.settings import Settings
from backends.steps import diagonal_curvature
from modeler.certificate.candidate import Candidate, Evidence
from modeler.reductions.composite import Composite

_SHARPER = 100  # the factor on the tolerance of a search for a dual point


def penalty_gap(candidate: Candidate, composite: Composite) -> Evidence:
    """With the dual point that the candidate's own gradient gives."""
    return Evidence(None, gap=_gap(candidate, _bounds(composite, candidate.point)[0]))


def searched_gap(candidate: Candidate, composite: Composite) -> Evidence:
    """With the dual point of a run that goes on from the candidate, aside. Any point gives a true bound."""
    settings = Settings(tol=candidate.tol / _SHARPER)
    better = run(composite.task(candidate.point), settings).point
    check_deadline()
    lower, upper = _bounds(composite, better)
    evidence, fall = Evidence(None, gap=_gap(candidate, lower)), candidate.value - upper
    if fall > candidate.allowance + candidate.rounding and not candidate.is_near_zero:
        reason = f"it is not optimal: proximal steps improve the objective by {fall:.2g}"
        return replace(evidence, verified=False, reason=reason, step=better - candidate.point)
    return evidence


def _bounds(composite: Composite, point: Array) -> tuple[float, float]:
    """On the least value, from below and from above."""
    smooth, penalty = composite.parts()
    try:
        gap = Gap(smooth, penalty, smooth.at(penalty.clipped(point)), smooth.floor())
        return gap.value - gap.proved() + smooth.constant, gap.value + smooth.constant
    except np.linalg.LinAlgError:
        return -math.inf, math.inf


def _gap(candidate: Candidate, lower: float) -> float:
    return candidate.from_lower_bound(lower) if math.isfinite(lower) else math.inf


def penalty_details(candidate: Candidate, composite: Composite) -> tuple[list[Array], float]:
    """The multipliers, and the length of a proximal gradient step beside the point's."""
    smooth, penalty = composite.parts()
    position = smooth.at(penalty.clipped(candidate.point))
    point, gradient = position.point, position.gradient
    size = largest(point) or 1.0
    steepness = np.maximum(diagonal_curvature(position), np.abs(gradient) / size)
    step = 1 / penalty.evened(np.where(steepness > 0, steepness, steepness.max() or 1.0))
    # The step also puts on its bound an entry that another solver left just off it.
    near = penalty.prox(point - step * gradient, step)
    low, high = penalty.slopes(near)
    slope = np.where(near <= penalty.lower, np.maximum(gradient + high, 0.0), 0.0)
    slope += np.where(near >= penalty.upper, np.minimum(gradient + low, 0.0), 0.0)
    return candidate.problem.feasible_set.multipliers(near, slope, smooth), largest(near - point) / size
