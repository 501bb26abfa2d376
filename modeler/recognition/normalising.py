"""Brings constraints to the normal form."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from backends.arrays import Array
from modeler.calculus.smoothness import is_piecewise_linear
from modeler.calculus.symmetry import Symmetry
from modeler.errors import ModelError
from modeler.expressions import algebra
from modeler.expressions.bound import BoundConstraint, Comparison, MatrixCondition, Unknown
from modeler.expressions.nodes import Apply, MatrixFunction, Node, Point, Power
from modeler.recognition import wholes
from modeler.recognition.bounding_box import bounding_box
from modeler.recognition.bounds import bare_bound
from modeler.recognition.epigraph import Setting
from modeler.recognition.forms import CANCELLED, Forms, anywhere
from modeler.recognition.general import lift
from modeler.recognition.inversion import can_invert, invert, linear_within
from modeler.recognition.lifting import ConicBuilder
from modeler.recognition.linear import LinearPart
from modeler.recognition.normal import Lifted, NormalForm, Norms, Postsolve, StatedLimits, Whole
from modeler.recognition.refusals import NotConvex
from modeler.recognition.restating import restated
from modeler.recognition.squares import Squares, as_squares, completed, is_quadratic, under_root
from modeler.recognition.symmetry import transposition
from modeler.recognition.terms import Terms

_Waiting = tuple[Terms, Postsolve, BoundConstraint, Comparison]  # the terms are at most zero


@dataclass(frozen=True, eq=False)
class Normalised:
    form: NormalForm
    empty: bool  # a contradiction was met on the way
    ends: Array  # of each written condition, in the list of all their multipliers
    labelled: Array  # which of those conditions have a label
    stated_bounds: list[StatedLimits]
    stated_rows: list[StatedLimits]
    # The last conditions are restatements: for each, whose multiplier it gives, and at what rate.
    restatements: list[tuple[Postsolve, Node]]


def normalise(
    point: Point,
    unknowns: Sequence[Unknown],
    constraints: Sequence[BoundConstraint],
    refusals: list[NotConvex] | None = None,
) -> Normalised:
    with np.errstate(all="ignore"):
        return _Normaliser(point, unknowns).run(constraints, refusals)


def _difference(comparison: Comparison) -> Terms:
    """`left - right`, where constants that agree but for rounding, or are the same infinity, cancel."""
    ends = [algebra.as_linear(side).offset for side in (comparison.left, comparison.right)]
    terms = Terms.of(algebra.subtract(comparison.left, comparison.right))
    if not (np.any(ends[0]) and np.any(ends[1])):
        return terms
    offset = terms.affine.offset
    cancels = np.isnan(offset) | (np.abs(offset) < CANCELLED * np.abs(ends[0]))
    return Terms(terms.affine.with_offset(np.where(cancels, 0.0, offset)), terms.weights)


def _is_magnitude(node: Node) -> bool:
    return is_piecewise_linear(node) and algebra.is_affine(node.children[0])


class _Normaliser:
    def __init__(self, point: Point, unknowns: Sequence[Unknown]) -> None:
        self.point, self.unknowns = point, unknowns
        self.symmetry = Symmetry(unknowns)
        self.linear = LinearPart(point.size, self.symmetry)
        self.norms: list[Norms] = []
        self.wholes: list[Whole] = []
        self.lifted: list[Lifted] = []
        # Curved conditions wait until the bounds are known, since their convexity may depend on them.
        self.waiting: list[_Waiting] = []
        self.general: list[_Waiting] = []
        self.ends, self.labelled = [0], list[bool]()
        self.restatements: list[tuple[Postsolve, Node]] = []

    def run(self, constraints: Sequence[BoundConstraint], refusals: list[NotConvex] | None) -> Normalised:
        for constraint in constraints:
            for condition in constraint.conditions:
                compares = isinstance(condition, Comparison)
                count = (condition.left if isinstance(condition, Comparison) else condition.matrices).size
                is_labelled = bool(constraint.label) and len(constraint.conditions) == 1
                # A comparison's multiplier is how fast the least value falls as its limit grows.
                origin = self._origin(count, -1.0 if compares else 1.0, is_labelled)
                if count:
                    self._condition(constraint, condition, origin)
        for terms, origin, constraint, comparison in self.waiting:
            self._curved(terms, origin, constraint, comparison)
        self.wholes, traces = wholes.simplified(self.wholes)
        for trace, origin in traces:
            self.linear.add(trace, origin)
        form, stated_rows = self._form()
        lifted: list[Lifted] = []
        for may_restate in (True, False):
            if self.general:
                lifted += self._general(form, refusals, may_restate)
                if may_restate and self.restatements:
                    form, stated_rows = self._form()
        return Normalised(
            replace(form, lifted=(*form.lifted, *lifted)) if lifted else form,
            self.linear.empty,
            np.array(self.ends[1:], int),
            np.array(self.labelled, bool),
            self.linear.stated_bounds,
            stated_rows,
            self.restatements,
        )

    def _origin(self, count: int, rate: float, is_labelled: bool) -> Postsolve:
        self.ends.append(self.ends[-1] + count)
        self.labelled.append(is_labelled)
        return Postsolve(range(*self.ends[-2:]), rate)

    def _general(self, form: NormalForm, refusals: list[NotConvex] | None, may_restate: bool) -> list[Lifted]:
        """A condition that is restated in a convex form goes through the rules again."""
        box, lifted = bounding_box(form, []), []
        setting = Setting(self.point, self.symmetry, form.lower, form.upper, form.stated(box))
        general, self.general = self.general, []
        for terms, origin, constraint, comparison in general:
            try:
                lifted += lift(terms, origin, constraint, comparison, setting, box)
            except NotConvex as refusal:
                if may_restate and (new := restated(terms, self.point, setting.prover())):
                    self.restatements.append((origin, new.rate))
                    origin = self._origin(terms.count, -1.0, bool(constraint.label))
                    self._curved(Terms.of(new.node), origin, constraint, comparison)
                elif refusals is None:
                    raise
                else:
                    refusals.append(refusal)
        return lifted

    def _form(self) -> tuple[NormalForm, list[StatedLimits]]:
        rows, stated_rows = self.linear.finish()
        parts = rows, Norms.stack(self.norms), tuple(self.wholes), tuple(self.lifted)
        return NormalForm(self.linear.lower, self.linear.upper, *parts, self.symmetry), stated_rows

    def _condition(
        self, constraint: BoundConstraint, condition: Comparison | MatrixCondition, origin: Postsolve
    ) -> None:
        if isinstance(condition, MatrixCondition):
            self._matrices(constraint, condition, origin)
            return
        # Mirroring takes a pass over the point, which only a bound on much of it is worth.
        is_large = not self.symmetry.unknowns or 4 * condition.left.size >= self.point.size
        if is_large and (bound := bare_bound(condition, self.point.size)):
            self.linear.add_bare(bound, origin, condition.equal)
            return
        terms = _difference(condition)
        if condition.equal:
            flat = terms.nonlinear_counts() == 0
            self.linear.add(terms.affine.pick(flat), origin.pick(flat), equal=True)
            terms, origin = terms.pick(~flat), origin.pick(~flat)
        stack = [(terms, origin)] + ([(terms.scaled(-1.0), origin.scaled(-1.0))] if condition.equal else [])
        while stack:
            terms, origin = stack.pop()
            if not terms.weights:
                self.linear.add(terms.affine, origin)
                continue
            counts = terms.nonlinear_counts() * np.isfinite(terms.affine.offset)
            left = counts > 0
            self.linear.add(terms.affine.pick(~left), origin.pick(~left))
            for child, weights in terms.weights.items():
                alone = np.flatnonzero((counts == 1) & (weights.lengths == 1))
                alone = alone[can_invert(child, weights.pick(alone).value, terms.affine.lengths[alone] == 0)]
                if alone.size:
                    term = weights.pick(alone)
                    stack += invert(
                        child, term.column, term.value, terms.affine.pick(alone), origin.pick(alone)
                    )
                    left[alone] = False
            if left.any():
                self.waiting.append((terms.pick(left), origin.pick(left), constraint, condition))

    def _matrices(self, constraint: BoundConstraint, condition: MatrixCondition, origin: Postsolve) -> None:
        if not algebra.is_affine(condition.matrices):
            raise ModelError(
                "this constraint cannot be shown convex: the matrix is not linear in the unknowns",
                constraint.span,
                fix="keep every entry linear, by a Schur complement: for `X >> z @ z'` write "
                "`[[X, z], [z', 1]] >> 0`, and for `A >> B' @ inv(C) @ B` write `[[A, B'], [B, C]] >> 0`",
            )
        whole = wholes.matrix_condition(condition, origin, self.unknowns, self.symmetry)
        if whole is not None:
            self.wholes.append(whole)
            return
        forms, order = Terms.of(condition.matrices).affine, condition.order
        images = transposition(order, forms.count // order**2)
        mirrored = forms.pick(images)
        skew = (forms - mirrored).with_offset(wholes.asymmetry(forms.offset, mirrored.offset))
        skew = skew.pick(images > np.arange(forms.count))
        self.linear.add(skew, Postsolve.unasked(skew.count), equal=True)
        forms = (forms + mirrored).scaled(0.5)
        if condition.kind == "sdd":
            self._add_norms(wholes.dominance(forms, order))
        else:
            builder = ConicBuilder(self.point.size)
            builder.semidefinite(forms, order, origin)
            self.lifted.append(builder.finish(self.symmetry))

    def _curved(
        self, terms: Terms, origin: Postsolve, constraint: BoundConstraint, comparison: Comparison
    ) -> None:
        for rule in (self._one_sided, self._magnitudes, self._quadratics, self._roots, self._matrix_norms):
            taken = rule(terms, origin)
            if taken.all():
                return
            terms, origin = terms.pick(~taken), origin.pick(~taken)
        self.general.append((terms, origin, constraint, comparison))

    def _one_sided(self, terms: Terms, origin: Postsolve) -> Array:
        """Conditions that are linear, since the bounds keep each argument to one side of zero."""
        box = self.linear.lower, self.linear.upper
        taken = np.zeros(terms.count, dtype=bool)
        for places, forms, rates in linear_within(terms, *box):
            self.linear.add(forms, origin.pick(places).scaled(rates))
            taken[places] = True
        return taken

    def _magnitudes(self, terms: Terms, origin: Postsolve) -> Array:
        taken = terms.made_of(_is_magnitude)
        if not taken.any():
            return taken
        terms, origin = terms.pick(taken), origin.pick(taken)
        inners, rest, fits = [], terms.affine, np.ones(terms.count, dtype=bool)
        for child, weights in terms.weights.items():
            inner = Terms.of(child.children[0]).affine.pick(weights.column).scaled(weights.value)
            assert isinstance(child, Apply) and child.atom.slopes
            left, right = child.atom.slopes
            if left != -right:
                # As `pos(t)` is `(t + abs(t)) / 2`, it is a norm only if the linear parts cancel.
                rest = rest + inner.scaled((right + left) / 2).summed(weights.row, terms.count)
                fits &= weights.lengths == 0
            inner = inner if right - left == 2 else inner.scaled((right - left) / 2)
            inners.append(inner)
        fits |= rest.lengths == 0
        held = Squares.gather(inners, [weights.row for weights in terms.weights.values()], rest)
        euclidean = np.zeros(terms.count, dtype=bool)
        self._add_norms(Norms(held.inner, held.group, rest.scaled(-1.0), euclidean, origin).pick(fits))
        taken[taken] = fits
        return taken

    def _quadratics(self, terms: Terms, origin: Postsolve) -> Array:
        taken = terms.made_of(is_quadratic, positive=False)
        squares = as_squares(terms.pick(taken), self.point, self.symmetry) if taken.any() else None
        if squares is None:
            return np.zeros(terms.count, dtype=bool)
        squares, origin = completed(squares), origin.pick(taken)
        curved = anywhere(squares.group, squares.inner.lengths > 0, squares.rest.count)
        closed = curved & (squares.rest.lengths == 0)
        radius = np.sign(-squares.rest.offset) * np.sqrt(np.abs(squares.rest.offset))
        balls = Norms(
            squares.inner, squares.group, Forms.constants(radius), curved, origin.scaled(0.5 / radius)
        )
        self._add_norms(balls.pick(closed))
        flat = squares.rest.shifted(np.bincount(squares.group, squares.inner.offset**2, squares.rest.count))
        self.linear.add(flat.pick(~curved), origin.pick(~curved))
        taken[taken] = closed | ~curved
        return taken

    def _roots(self, terms: Terms, origin: Postsolve) -> Array:
        taken = np.zeros(terms.count, dtype=bool)
        alone = terms.nonlinear_counts() == 1
        for child, weights in terms.weights.items():
            if not (isinstance(child, Power) and child.exponent == 0.5):
                continue
            chosen = alone & anywhere(weights.row, weights.value > 0, terms.count)
            term = weights.pick(chosen)
            operand = Terms.of(child.operand).pick(term.column)
            if not chosen.any() or not all(map(is_quadratic, operand.weights)):
                continue
            squares = as_squares(operand, self.point, self.symmetry)
            if squares := squares and under_root(squares):
                right = terms.affine.pick(chosen).scaled(-1 / term.value)
                rates = origin.pick(chosen).scaled(1 / term.value)
                self._add_norms(Norms(squares.inner, squares.group, right, chosen[chosen], rates))
                taken |= chosen
        return taken

    def _matrix_norms(self, terms: Terms, origin: Postsolve) -> Array:
        taken = np.zeros(terms.count, dtype=bool)
        alone = (terms.nonlinear_counts() == 1) & (terms.affine.lengths == 0)
        for child, weights in terms.weights.items():
            for place, weight in zip(weights.row, weights.value, strict=True):
                if not isinstance(child, MatrixFunction):
                    break
                if alone[place] and weight > 0:
                    rate = origin.pick(np.array([place])).scaled(1 / weight)
                    ball = wholes.matrix_ball(
                        child, -terms.affine.offset[place] / weight, rate, self.symmetry
                    )
                    self.wholes += [ball] if ball else []
                    taken[place] = ball is not None
        return taken

    def _add_norms(self, norms: Norms) -> None:
        """Keep those that are neither linear nor idle within the bounds."""
        if not norms.count:
            return
        inner, count, bounds = (
            self.symmetry.folded(norms.inner),
            norms.count,
            (self.linear.lower, self.linear.upper),
        )
        constant = norms.right.lengths == 0
        self.linear.empty |= bool(np.any(constant & (norms.right.offset < 0)))
        low, high = inner.interval(*bounds)
        idle = norms.of(np.maximum(-low, high)) <= norms.right.interval(*bounds)[0]

        signed = ~norms.euclidean & ~anywhere(norms.group, (low < 0) & (high > 0), count) & ~idle
        if signed.any():
            totals = inner.scaled(np.where(low >= 0, 1.0, -1.0)).summed(norms.group, count)
            self.linear.add((totals - norms.right).pick(signed), norms.origin.pick(signed))
        single = (np.bincount(norms.group, minlength=count) == 1) & ~signed & ~idle
        if single.any():
            some = norms.pick(single)
            for side in (1.0, -1.0):
                self.linear.add(some.inner.scaled(side) - some.right, some.origin)
        # An l1 ball of radius zero stays a ball, since it has a multiplier.
        pinnable = norms.euclidean | anywhere(norms.group, inner.lengths > 1, count)
        pinned = constant & (norms.right.offset == 0) & pinnable
        if pinned.any():
            zeros = inner.pick(pinned[norms.group])
            self.linear.add(zeros, Postsolve.unasked(zeros.count), equal=True)

        norms = Norms(inner, norms.group, self.symmetry.even(norms.right), norms.euclidean, norms.origin)
        norms = norms.pick(~(idle | signed | single | pinned))
        self.norms.append(self._shared(norms) if self.symmetry.unknowns else norms)

    def _shared(self, norms: Norms) -> Norms:
        """The same norms, where a term in an entry off a diagonal is shared with its mirror image."""
        inner = norms.inner
        paired = anywhere(inner.row, self.symmetry.mirror(inner.column) != inner.column, inner.count)
        inner = inner.scaled(np.where(paired, np.where(norms.euclidean[norms.group], 0.5**0.5, 0.5), 1.0))
        images = self.symmetry.mirrored(inner.pick(paired))
        both = Squares.gather([inner, images], [norms.group, norms.group[paired]], norms.right)
        return Norms(both.inner, both.group, norms.right, norms.euclidean, norms.origin)
