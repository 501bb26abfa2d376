"""A whole model as one conic program, and the way back from its points, rays and multipliers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeGuard

import numpy as np

from backends.arrays import EPS, Array, Matrix, largest
from backends.direct.program import ConicProgram
from modeler.atoms import lookup
from modeler.atoms.records import Entrywise
from modeler.calculus.definiteness import is_psd
from modeler.calculus.quadratic import quadratic_form
from modeler.expressions import algebra
from modeler.expressions.bound import BoundConstraint, sides, with_sides
from modeler.expressions.nodes import Apply, Linear, Node, in_order
from modeler.recognition.conic import Assembled, assemble
from modeler.recognition.duals import of_conic_form, traced
from modeler.recognition.epigraph import Epigraph, NoRule, Setting
from modeler.recognition.feasible_set import FeasibleSet, recognise
from modeler.recognition.forms import Forms, greatest, sums
from modeler.recognition.normalising import Normalised
from modeler.recognition.squares import is_quadratic, squared_node
from modeler.recognition.states import States, has_totals, with_auxiliary
from modeler.recognition.terms import Terms

_TINY = 1e-20  # beside the point: below its rounding, and yet a square over it stays finite
_MANY_SQUARES = 2000  # up to here, a residual for each square costs no time that shows
_CANCELLING = (
    1e3  # offsets this far from zero, beside their spread, lose six digits when squares are expanded
)


@dataclass(frozen=True, eq=False)
class ConicReduction:
    """The program's unknowns are the model's, less any mirror images, then auxiliary ones."""

    program: ConicProgram
    notes: tuple[str, ...]  # a sentence on each step, for `explain`
    _normalised: Normalised
    _assembled: Assembled
    _size: int
    _conditions: int
    _divisors: Forms

    def restore(self, point: Array) -> Array:
        """Of a ray too."""
        return point[self._assembled.places[: self._size]]

    def off_poles(self, x: Array) -> Array:
        """The cones hold the limit of `z * f(u / z)` at `z = 0`, which the formula reaches only nearby."""
        divisors = self._divisors
        if not divisors.count or divisors.column.max(initial=0) >= len(x):
            return x
        values, terms = divisors.at(x), abs(divisors).at(np.abs(x))
        least = np.maximum(4 * EPS * terms, _TINY * (largest(x) or 1.0))
        lengths = np.maximum(sums(divisors.row, divisors.value**2, divisors.count), np.finfo(float).tiny)
        steps = divisors.scaled(np.where(values <= 0, least - 2 * values, 0.0) / lengths)
        return x + sum(side * greatest(steps.column, side * steps.value, len(x), 0.0) for side in (1, -1))

    def multipliers(self, point: Array, dual: Array) -> list[Array]:
        found = of_conic_form(self._assembled, self.program.multipliers(point, dual))
        places = self._assembled.places
        shared = found.bounds[places] / np.bincount(places)[places]
        return traced(self._normalised, replace(found, bounds=shared), point[places])[: self._conditions]


def to_conic(
    objective: Node, constraints: Sequence[BoundConstraint], feasible: FeasibleSet
) -> ConicReduction | None:
    """`None` if the objective or a constraint has no conic form, or the objective is matrix-free."""
    linear = [node for node in in_order([objective]) if isinstance(node, Linear)]
    is_opaque = any(of.opaque and of.rows > 1 for node in linear for of in node.terms.values())
    if is_opaque and not has_totals([objective], spread=False):
        return None
    size, conditions, notes = feasible.size, sum(len(each.conditions) for each in constraints), []
    if feasible.point.size > size or has_totals([objective]):
        states = States(feasible.model_point, [objective, *sides(constraints)])
        objective, stated = states.nodes[0], [*with_sides(constraints, states.nodes[1:]), *states.recurrences]
        feasible = recognise(states.point, with_auxiliary(feasible.declared, states.point.size), stated)
        notes.append("Running totals become states, as do totals that many rows read, with sparse equations.")
    form = feasible.normalised.form
    if any(part.smooth for part in form.lifted):
        return None
    terms = Terms.of(objective)
    quadratic = terms.only(child for child in terms.weights if is_quadratic(child))
    squares = _squares(quadratic)
    others = Terms(terms.affine, {c: w for c, w in terms.weights.items() if c not in quadratic.weights})
    rounded = [
        c for c, w in others.weights.items() if squares is not None and is_envelope(c) and w.value.min() > 0
    ]
    box = (feasible.lower, feasible.upper) if others.weights else (form.lower, form.upper)
    builder = Epigraph(Setting(feasible.point, form.symmetry, *box, form.stated(box)))
    try:
        rest = Terms(terms.affine, {c: w for c, w in others.weights.items() if c not in rounded})
        cost = builder.over(rest) if rest.weights else terms.affine
    except NoRule:
        return None
    if others.weights:
        notes.append(
            "Each term of the objective that is not quadratic becomes an auxiliary variable above it."
        )
    if squares is None:
        expanded = quadratic_form(quadratic.node(feasible.point))
        assert expanded is not None
        cost += Forms.of_matrix(np.asarray(expanded.linear)[None, :]).with_offset(expanded.constant)
        curvature = Forms.of_matrix(expanded.hessian)
    else:
        for node in rounded:
            kinks, roots = _kinks_and_roots(node, others.weights[node], builder)
            cost, squares = cost + kinks, Forms.stack([squares, roots])
        cost, curvature = _separated(squares, cost, builder, notes)
    content = replace(form, lifted=(*form.lifted, builder.lifted))
    assembled = assemble(content, slice(0, form.size), merged=True)
    width = len(assembled.form.lower)
    columns = np.append(assembled.places, assembled.last_auxiliary + np.arange(builder.lifted.helpers))
    hessian = _hessian(curvature, columns, width)
    if squares is None and hessian is not None and not _is_convex(hessian):
        return None
    program = ConicProgram.of(
        assembled.form, sums(columns[cost.column], cost.value, width), hessian, float(cost.offset[0])
    )
    divisors = Forms.stack([forms for part in content.lifted for forms in part.divisors])
    return ConicReduction(program, tuple(notes), feasible.normalised, assembled, size, conditions, divisors)


def is_envelope(node: Node) -> TypeGuard[Apply]:
    """A rounded kink of affine entries, such as a Huber loss."""
    return isinstance(node, Apply) and node.atom.envelope_of is not None and algebra.is_affine(node.operand)


def _kinks_and_roots(node: Apply, weights: Forms, builder: Epigraph) -> tuple[Forms, Forms]:
    """An envelope as a cost and forms to be squared. That takes no cone, so SSNAL may have it."""
    kink, count = lookup(str(node.atom.envelope_of), Entrywise), weights.column.size
    assert kink.conic is not None
    near = builder.fresh(count)
    far = Terms.of(node.operand).affine.pick(weights.column) - near
    above = kink.conic(builder, far, Forms.constants(np.ones(count)))
    return above.scaled(weights.value).sum(), near.scaled(np.sqrt(weights.value / 2))


def _squares(quadratic: Terms) -> Forms | None:
    """Forms whose squares add up to the terms, if they are written so."""
    parts = []
    for child, weights in quadratic.weights.items():
        base = squared_node(child)
        if base is None or np.any(weights.value < 0):
            return None
        parts.append(Terms.of(base).affine.pick(weights.column).scaled(np.sqrt(weights.value)))
    return Forms.stack(parts)


def _separated(squares: Forms, cost: Forms, builder: Epigraph, notes: list[str]) -> tuple[Forms, Forms]:
    """The cost and a diagonal Hessian. A residual for each square keeps the digits that `A' A` would lose."""
    if not squares.count:
        return cost, squares
    single = squares.lengths <= 1
    centres = squares.offset[single]
    if centres.size <= _MANY_SQUARES or np.abs(centres).max() > _CANCELLING * centres.std():
        single &= squares.offset == 0
    plain, mixed = squares.pick(single), _compressed(squares.pick(~single))
    residuals = builder.fresh(mixed.count)
    if mixed.count:
        builder.lifted.equal_zero.append(mixed - residuals)
        notes.append("Each square in the objective gets its residual as an auxiliary variable.")
    cost += plain.scaled(2 * plain.offset).sum().with_offset(plain.offset @ plain.offset)
    columns = np.append(plain.column, residuals.column)
    values = 2 * np.append(plain.value, residuals.value) ** 2
    return cost, Forms.tidy(columns, columns, values, np.zeros(int(columns.max(initial=-1)) + 1))


def _compressed(forms: Forms) -> Forms:
    """Tall dense forms give way to their triangular factor, whose squares have the same sum."""
    columns = np.unique(forms.column)
    if forms.count < 2 * len(columns) + 100 or 4 * len(forms.value) < forms.count * len(columns):
        return forms
    triangle: Any = np.linalg.qr(np.column_stack([forms.dense(columns), forms.offset]), mode="r")
    factor = Forms.of_matrix(triangle[:, :-1]).with_offset(triangle[:, -1])
    return factor.renumbered(columns[factor.column])


def _hessian(entries: Forms, columns: Array, width: int) -> Matrix | None:
    if not entries.value.size:
        return None
    from scipy.sparse import csr_array

    hessian = csr_array(
        (entries.value, (columns[entries.row], columns[entries.column])), shape=(width, width)
    )
    hessian.eliminate_zeros()
    return hessian if hessian.nnz else None


def _is_convex(hessian: Matrix) -> bool:
    used = np.flatnonzero(np.diff(hessian.indptr))
    block = hessian[used][:, used]
    return is_psd(block.toarray() if block.nnz > 0.1 * len(used) ** 2 else block)
