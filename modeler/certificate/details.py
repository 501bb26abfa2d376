"""The multipliers, the KKT residuals and the row of each constraint, worked out when first asked for."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from backends.arrays import Array, largest
from backends.sets.base import EmptySet, ProjectionFailed
from modeler.certificate.candidate import Candidate
from modeler.certificate.lagrangian import lagrangian_test
from modeler.certificate.newton import newton_test
from modeler.certificate.penalties import penalty_details
from modeler.certificate.record import ConstraintRow, Details
from modeler.expressions.bound import BoundConstraint, Comparison, MatrixCondition
from modeler.expressions.evaluation import evaluate
from modeler.expressions.magnitudes import magnitudes
from modeler.recognition.violation import slack

if TYPE_CHECKING:
    from modeler.certificate.conic import DualBound
    from modeler.pipeline.compiling import CompiledProblem

_SMALL = 300  # columns up to which the residuals come from the Lagrangian's own gradient


def details(
    problem: CompiledProblem,
    point: Array,
    tol: float,
    multipliers: list[Array] | None,
    residuals: tuple[float, float] | None,
    bound: DualBound | None,
) -> Details:
    constraints = problem.model.constraints
    conditions = [c for constraint in constraints for c in constraint.conditions]
    with np.errstate(all="ignore"):
        candidate = Candidate(problem, point, tol, bound is not None)
        plain = all(isinstance(condition, Comparison) for condition in conditions)
        # An interior point's multipliers have half the digits of its value; Newton's have them all.
        if residuals is None and plain and (bound is None or not problem.is_linear):
            local = newton_test(candidate, _SMALL)
            if local is not None and (local.verified or bound is None):
                multipliers, residuals = local.multipliers or multipliers, local.residuals
        if problem.is_nonconvex:
            if residuals is None and math.isfinite(candidate.value):
                with suppress(EmptySet, ProjectionFailed, np.linalg.LinAlgError):
                    local = lagrangian_test(candidate)
                    multipliers, residuals = local.multipliers, local.residuals
            residuals = residuals or (math.inf, math.inf)
        elif residuals is None and bound is not None:
            multipliers, residuals = bound.multipliers, (bound.stationarity, bound.complementarity)
        elif bound is None and problem.composite and math.isfinite(candidate.value):
            multipliers, step = penalty_details(candidate, problem.composite)
            residuals = residuals or (step, _complementarity(candidate, conditions, multipliers))
        elif bound is None and (multipliers is None or problem.has_cheap_projection):
            multipliers = _fitted(candidate) or multipliers
        if residuals is None:
            residuals = _projected_gradient(candidate), _complementarity(candidate, conditions, multipliers)
        each = iter(multipliers or [])
        sign = -1.0 if problem.model.maximize else 1.0
        rows = [
            row
            for c in constraints
            for row in _rows(c, point, [next(each, None) for _ in c.conditions], sign)
        ]
    return Details(*residuals, tuple(rows), multipliers)


def _fitted(candidate: Candidate) -> list[Array] | None:
    if not math.isfinite(candidate.value):
        return None
    try:
        return candidate.problem.multipliers(candidate.position.point)
    except (EmptySet, ProjectionFailed, np.linalg.LinAlgError):
        return None


def _projected_gradient(candidate: Candidate) -> float:
    """The Lagrangian's gradient under the multipliers of a projection, relative to its terms."""
    position = candidate.position
    point, gradient = position.point, position.gradient
    size = largest(point) or 1.0
    terms = largest(gradient) + float(np.median(np.abs(position.hessian_diagonal()))) * size
    if not 0 < terms < math.inf:
        return 0.0 if terms == 0 else math.inf
    try:
        return largest(candidate.region.project(point - gradient * (size / terms)) - point) / size
    except (EmptySet, ProjectionFailed):
        return math.inf


def _complementarity(
    candidate: Candidate, conditions: list[Comparison | MatrixCondition], multipliers: list[Array] | None
) -> float:
    if multipliers is None:
        return math.inf
    total, weight, point = 0.0, abs(candidate.value), candidate.point
    for condition, prices in zip(conditions, multipliers, strict=True):
        sides = (
            [condition.left, condition.right] if isinstance(condition, Comparison) else [condition.matrices]
        )
        if not (used := prices != 0).any() or getattr(condition, "equal", False):
            continue
        values = evaluate(sides, point)
        sizes = magnitudes(sides, values, np.abs(point))
        room = values[sides[-1]] - (values[sides[0]] if len(sides) == 2 else 0.0)
        products = prices[used] * room[used]
        total += float(np.abs(products).sum() if len(sides) == 2 else abs(products.sum()))
        weight += sum(float(np.abs(prices) @ sizes[side]) for side in sides)
    return total / (weight or 1.0)


def _rows(
    constraint: BoundConstraint, point: Array, multipliers: list[Array | None], sign: float
) -> list[ConstraintRow]:
    """A chain has a row for each comparison. A named set has one, with the least room of its conditions."""
    span, conditions = constraint.span, constraint.conditions
    line, text = (span.line, " ".join(span.text.split())) if span else (None, "")
    if len(conditions) > 1 and not any(sign in text for sign in ("<", ">", "≤", "≥")):
        least = min((float(np.min(slack(c, point), initial=np.inf)) for c in conditions), default=np.inf)
        return [ConstraintRow(line, constraint.label, text, least, None)]

    def shaped(values: Array) -> float | Array:
        if values.size == math.prod(constraint.shape) and constraint.shape:
            return values.reshape(constraint.shape)
        return float(values[0]) if values.size == 1 else values

    rows = []
    for condition, values in zip(conditions, multipliers, strict=True):
        rises = condition.flipped == isinstance(condition, Comparison)
        known = values is not None and getattr(condition, "kind", "") != "sdd"
        price = shaped((sign if rises else -sign) * values + 0.0) if known and values is not None else None
        room = shaped(slack(condition, point))
        is_named = any(constraint.labels) and constraint.shape in (
            np.shape(room),
            () if price is None else np.shape(price),
        )
        rows.append(ConstraintRow(line, constraint.label, text, room, price, constraint.labels * is_named))
    return rows
