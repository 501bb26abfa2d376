"""Reduced costs, shadow prices and their ranges, for a linear program as it is written."""

from __future__ import annotations

from typing import Any

import numpy as np

from backends.arrays import Array, largest
from backends.direct.program import ConicProgram
from backends.direct.ranging import ranging
from modeler.calculus.symmetry import Symmetry
from modeler.certificate.record import Certificate
from modeler.certificate.wording import entry_name
from modeler.errors import ModelError
from modeler.expressions import algebra
from modeler.expressions.bound import BoundModel, Comparison
from modeler.kkt.written import Written, written_conditions
from modeler.recognition.forms import Forms, sums
from modeler.recognition.terms import Terms
from modeler.report.document import Report, Section
from modeler.syntax import tree

_ROUNDING = 1e-11  # of the simplex method's results, relative to their terms
_SAME = 1e-6


def require_linear(model: BoundModel) -> None:
    fix = "for the multipliers of any model, use `--kkt`; for the effect of a `param`, `--sweep`"
    parts = [("the objective", model.objective_span, algebra.is_affine(model.objective))]
    for constraint in model.constraints:
        is_linear = all(
            isinstance(c, Comparison) and algebra.is_affine(c.left) and algebra.is_affine(c.right)
            for c in constraint.conditions
        )
        parts.append(("this constraint", constraint.span or model.objective_span, is_linear))
    for what, span, is_linear in parts:
        if not is_linear:
            raise ModelError(
                f"sensitivity ranges are for linear programs, and {what} is not linear", span, fix
            )


class _Rows:
    """Every comparison with a finite limit, as `forms` against `limit`, with the unknowns on the left."""

    def __init__(self, model: BoundModel, written: list[Written], multipliers: list[Array] | None) -> None:
        symmetry = Symmetry(model.unknowns.values())
        forms, numbers = [Forms.constants(np.zeros(0))], [np.zeros((5, 0))]
        self.origins: list[tuple[Written, int]] = []
        for k, each in enumerate(written):
            left, right = each.sides
            assert isinstance(each.condition, Comparison)
            turned = algebra.is_constant(left) and not algebra.is_constant(right)  # as in `2 <= x`
            left, right = (right, left) if turned else (left, right)
            own = symmetry.folded(Terms.of(algebra.subtract(left, right)).affine)
            kept = np.flatnonzero(np.isfinite(own.offset))
            sense = 0.0 if each.is_equation else 1.0 if each.condition.flipped != turned else -1.0
            sign = 1.0 if each.condition.flipped != turned else -1.0
            hint = sign * multipliers[k] if multipliers else 0.0
            parts = (sense, -own.offset, algebra.offset_of(right), hint, each.constraint.label is None)
            forms.append(own.pick(kept).with_offset(0.0))
            numbers.append(np.array(np.broadcast_arrays(*parts))[:, kept])
            self.origins += [(each, entry) for entry in kept.tolist()]
        self.forms = Forms.stack(forms)
        # `sense` is 1 for `>=` and -1 for `<=`. `stated` is the constant that is written on the right.
        self.sense, self.limit, self.stated, self.hint, unlabelled = np.hstack(numbers)
        self.is_bound = (unlabelled > 0) & (self.forms.lengths == 1)


def sensitivity_report(
    program: tree.Program, model: BoundModel, point: Array, certificate: Certificate
) -> Report:
    require_linear(model)
    if not certificate.verified:
        cause = "sensitivity ranges are those of an optimal point, and this is none"
        raise ModelError(cause, note=certificate.message, fix="pass the result of a solve that succeeded")
    rows = _Rows(model, written_conditions(program, model, point), certificate._multipliers)
    symmetry, size, sign = Symmetry(model.unknowns.values()), point.size, -1.0 if model.maximize else 1.0
    places = np.flatnonzero(np.arange(size) <= symmetry.mirror(np.arange(size)))
    objective = symmetry.folded(Terms.of(model.objective).affine)
    cost = sums(objective.column, objective.value, size)[places]
    forms, free = (
        rows.forms.renumbered(np.searchsorted(places, rows.forms.column)),
        np.full(len(places), np.inf),
    )
    limits = np.where(rows.sense >= 0, rows.limit, -np.inf), np.where(rows.sense <= 0, rows.limit, np.inf)
    matrix = forms.matrix(len(places))
    linear = ConicProgram(sign * cost, None, 0.0, -free, free, matrix, np.zeros(forms.count), *limits, ())
    with np.errstate(all="ignore"):
        found = ranging(linear, point[places], rows.hint)
    if found is None:
        raise ModelError("HiGHS found no optimal basis to take ranges from", fix="rescale the model's data")
    price, reach = sign * found.dual + 0.0, linear.terms(found.point)
    of_bounds = price * rows.is_bound
    reduced = _rounded(linear.pulled_back(of_bounds), np.abs(cost))
    lowest, highest = _rounded(np.sort(sign * found.costs, axis=0), np.abs(cost))
    unknowns: dict[str, Any] = {
        "unknown": [entry_name(model, place) for place in places.tolist()],
        "value": found.point + 0.0,
        "cost": cost,
        "reduced cost": reduced,
        "cost from": lowest,
        "cost to": highest,
    }
    moved, used = rows.stated - rows.limit, linear.image(found.point)
    shown = np.flatnonzero(~rows.is_bound | (rows.limit != 0) | (rows.sense == 0))  # all but the signs
    lowest, highest = _rounded(found.limits + moved, reach + np.abs(rows.stated))
    constraints: dict[str, Any] = {
        "constraint": [rows.origins[row][0].name(rows.origins[row][1]) for row in shown],
        "activity": _rounded(used + moved, reach)[shown],
        "slack": _rounded(np.abs(used - rows.limit), reach)[shown],
        "shadow price": price[shown],
        "limit": rows.stated[shown] + 0.0,
        "limit from": lowest[shown],
        "limit to": highest[shown],
    }
    of_costs = ["While one cost stays in its range, and all else is fixed, the point stays optimal."]
    of_limits = [
        "While one limit stays in its range, the optimal value changes by its shadow price for each unit."
    ]
    if found.tied:
        of_costs.append("Some move from this point costs nothing, so other points may be optimal too.")
    if largest(found.point - point[places]) > _SAME * largest(point):
        of_costs.append("These tables are those of an optimal vertex, which is not the point that was given.")
    if found.degenerate:
        of_limits.append(
            "The vertex is degenerate: it has more active constraints than it needs. So other shadow prices "
            "may be optimal too, and the ranges, which are those of one basis, may be narrower than need be."
        )
    tables = ("Costs", of_costs, unknowns), ("Right-hand sides", of_limits, constraints)
    return Report(
        tuple(
            Section(heading, says, columns={name: np.asarray(c).tolist() for name, c in columns.items()})
            for heading, says, columns in tables
        )
    )


def _rounded(values: Array, sizes: Array) -> Array:
    return np.where(np.abs(values) <= _ROUNDING * sizes, 0.0, values)
