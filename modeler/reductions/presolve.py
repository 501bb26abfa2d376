"""Limits that are zero but for rounding, such as `0.3 - 0.1 - 0.2`, which can leave a set without a point."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from backends.arrays import is_cancelled
from modeler.expressions import algebra
from modeler.expressions.bound import BoundConstraint, BoundModel, Comparison, MatrixCondition

_BELOW_COEFFICIENTS = 4e-12  # a row in tiny units has a tiny limit, which is no rounding error


def with_exact_zeros(model: BoundModel) -> tuple[BoundModel, str] | None:
    """The model with those limits set to zero, and a note that says so; `None` if it has none."""
    changed: list[tuple[float, BoundConstraint]] = []

    def cleaned(
        condition: Comparison | MatrixCondition, owner: BoundConstraint
    ) -> Comparison | MatrixCondition:
        if not isinstance(condition, Comparison):
            return condition
        difference = algebra.subtract(condition.left, condition.right)
        if not algebra.is_affine(difference) or algebra.is_constant(difference):
            return condition
        limits, ones = algebra.offset_of(difference), np.ones(model.point.size)
        [rows] = algebra.as_linear(difference).terms.values()
        residues = is_cancelled(limits) & (
            np.abs(limits) < _BELOW_COEFFICIENTS * rows.interval(-ones, ones)[1]
        )
        if not residues.any():
            return condition
        changed.append((float(np.abs(limits[residues]).max()), owner))
        return replace(condition, right=algebra.shift(condition.right, np.where(residues, limits, 0.0)))

    constraints = tuple(
        replace(each, conditions=tuple(cleaned(condition, each) for condition in each.conditions))
        for each in model.constraints
    )
    if not changed:
        return None
    size, owner = max(changed, key=lambda change: change[0])
    place = f" on line {owner.span.line}" if owner.span else ""
    note = f"Limits as small as {size:.2g}{place} were taken for rounding errors and read as 0."
    return replace(model, constraints=constraints), note
