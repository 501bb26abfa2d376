"""Cones for formulas whose convexity follows from the rules of composition.

Each convex term is replaced by an auxiliary variable above it, and each concave term by one below it. The
curvature, the monotonicity and the known forms are the prover's, and the cones are each atom's own.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from backends.arrays import Array
from modeler.atoms import lookup
from modeler.atoms.records import CONVEX, Entrywise, Segments
from modeler.calculus.convexity import Prover
from modeler.calculus.known_forms import (
    KnownForm,
    Monomial,
    NormPower,
    RelativeEntropy,
    SquareOver,
    known_form,
)
from modeler.calculus.ranges import Ranges
from modeler.calculus.symmetry import Symmetry
from modeler.expressions import algebra
from modeler.expressions.nodes import Apply, MatrixFunction, Node, Point, Power, Reduce
from modeler.recognition.forms import Forms, greatest, runs, sums
from modeler.recognition.lifting import ConicBuilder
from modeler.recognition.squares import Squares, as_squares, is_quadratic, squared_node, under_root
from modeler.recognition.symmetry import transposition
from modeler.recognition.terms import Terms

_DEEPEST = 40  # nested terms; deeper ones wait behind an auxiliary variable, which bounds the recursion


@dataclass(frozen=True, eq=False)
class Setting:
    """The point, and what is known of it wherever the constraints hold."""

    point: Point
    symmetry: Symmetry
    lower: Array
    upper: Array


class NoRule(Exception):
    """No rule shows that this node has the curvature that it must, or it has no conic form."""

    def __init__(self, node: Node) -> None:
        self.node = node


def _ones(count: int) -> Forms:
    return Forms.constants(np.ones(count))


class Epigraph(ConicBuilder):
    def __init__(self, setting: Setting) -> None:
        super().__init__(setting.point.size)
        self.setting = setting
        self.prover = Prover(Ranges(np.array(setting.lower), np.array(setting.upper)), setting.symmetry)
        self._lowered: dict[tuple[Node, int, bytes], Forms] = {}
        self._deferred: list[tuple[Terms, Forms]] = []
        self._depth = 0

    def over(self, terms: Terms) -> Forms:
        """Forms that can come down to convex terms, and no lower."""
        if self._depth >= _DEEPEST:
            self._deferred.append((terms, self.fresh(terms.count)))
            return self._deferred[-1][1]
        self._depth += 1
        try:
            forms = self._sum(terms)
            while self._depth == 1 and self._deferred:
                inner, top = self._deferred.pop()
                self.at_most_zero(self._sum(inner) - top)
        finally:
            self._depth -= 1
        return forms

    def _sum(self, terms: Terms) -> Forms:
        parts = [terms.affine]
        if quadratic := [child for child in terms.weights if is_quadratic(child)]:
            parts.append(self._quadratic(terms.only(quadratic), terms.affine))
        for child, weights in terms.weights.items():
            for side in () if child in quadratic else (1, -1):
                chosen = side * weights.value > 0
                if chosen.any():
                    entries, place = np.unique(weights.column[chosen], return_inverse=True)
                    outer = Forms(weights.row[chosen], place, weights.value[chosen], weights.offset)
                    parts.append(outer.after(self._once(child, entries, side)))
        return Forms.total(parts)

    def _range(self, terms: Terms) -> tuple[Array, Array]:
        return terms.interval(self.prover.ranges)

    def _toward(self, node: Node, terms: Terms, side: int | Array) -> Forms:
        """Forms above the terms where `side` is 1 and below where it is -1. Where 0, they must be affine."""
        if not terms.weights:
            return terms.affine
        signs = np.where(np.broadcast_to(side, terms.count) < 0, -1.0, 1.0)
        exact = (side == 0) & (terms.nonlinear_counts() > 0)
        for child, weights in terms.pick(exact).weights.items() if exact.any() else ():
            if not np.logical_and(*self.prover.curvature(child))[weights.column].all():
                raise NoRule(node)
        forms = self.over(terms.scaled(signs)).scaled(signs)
        if exact.any():
            gaps = forms.pick(exact) + self.over(terms.pick(exact).scaled(-1.0))
            self.at_most_zero(gaps.pick(gaps.lengths > 0))
        return forms

    def _outward(self, node: Node, terms: Terms) -> Forms:
        """Forms at least as far from zero as the terms."""
        low, high = self._range(terms)
        return self._toward(node, terms, np.where(low >= 0, 1, np.where(high <= 0, -1, 0)))

    def _quadratic(self, terms: Terms, beside: Forms) -> Forms:
        squares = as_squares(terms, self.setting.point, self.setting.symmetry)
        if squares is None:
            raise NoRule(next(iter(terms.weights)))
        inner, count = squares.inner, terms.count
        used, group = np.unique(squares.group, return_inverse=True)
        # The cone is well conditioned if both its factors are about the size of the root of the sum.
        linear = beside + squares.rest
        steepest = greatest(squares.group, inner.peaks(), count, 0.0)
        unit = np.sqrt(np.abs(linear.offset) + sums(squares.group, inner.offset**2, count))
        unit = np.where(unit > 0, unit, linear.peaks() / steepest)
        unit = np.where(unit > 0, unit, steepest)[used]
        top = self.fresh(len(used))
        self.squares_below(inner, group, top, Forms.constants(unit))
        return top.scaled(unit).summed(used, count) + squares.rest

    def _once(self, node: Node, entries: Array, side: int) -> Forms:
        """Above some entries of a node if `side` is 1, else below. A shared node is lowered once."""
        key = node, side, entries.tobytes()
        if key not in self._lowered:
            forms = self._composed(node, entries, side)
            self._lowered[key] = self._known(node, entries, side) if forms is None else forms
        return self._lowered[key]

    def _composed(self, node: Node, entries: Array, side: int) -> Forms | None:
        """An atom's own conic form, where it has the curvature of this side."""
        if isinstance(node, Apply | Power):
            return self._entrywise(node, entries, side)
        if (
            not isinstance(node, Reduce | MatrixFunction)
            or node.atom.curvature != side
            or not node.atom.conic
        ):
            return None
        terms = Terms.of(node.operand)
        if isinstance(node, Reduce):
            segments = Segments(node.counts[entries])
            terms = terms.pick(runs(node.segments.starts[entries], segments.counts))
            return node.atom.conic(self, self._argument(node, terms, side), segments, _ones(segments.count))
        matrix = self.setting.symmetry.folded(terms.affine)
        if terms.weights or (node.atom.symmetric and not self.prover.is_symmetric(node)):
            return None
        if node.atom.symmetric:  # to the last digit
            images = np.append(transposition(node.shape[1]), np.arange(node.shape[1] ** 2, matrix.count))
            matrix = (matrix + matrix.pick(images)).scaled(0.5)
        return node.atom.conic(self, matrix, node.shape)

    def _argument(self, node: Apply | Power | Reduce, terms: Terms, side: int) -> Forms:
        """Forms on the side of the terms to which the atom's monotonicity lets them be relaxed."""
        if not terms.weights:
            return terms.affine
        increasing, decreasing = node.atom.monotonicity_on(self._range(terms))
        return self._toward(node, terms, side * np.where(increasing, 1, np.where(decreasing, -1, 0)))

    def _entrywise(self, node: Apply | Power, entries: Array, side: int) -> Forms | None:
        atom, terms = node.atom, Terms.of(node.operand).pick(entries)
        low, high = argument = self._range(terms)
        if not atom.conic or not np.all(atom.curvature_on(argument)[side < 0]):
            return None
        if isinstance(node, Power) and terms.weights and self._is_known_whole(node, entries, side):
            return None
        if atom.slopes and (side != atom.curvature or np.all((low >= 0) | (high <= 0))):
            return self._toward(node, terms.scaled(atom.slopes_on(argument)), side)
        inner, factor = self._argument(node, terms, side), np.ones(terms.count)
        if atom.parity and not atom.curvature:  # the conic form is that of the positive side
            inner = inner.scaled(np.where(low >= 0, 1.0, -1.0))
            factor = np.where(low >= 0, 1.0, float(atom.parity))
        if atom.degree and atom.degree != 1:  # the cone is best conditioned for arguments near 1
            if atom.degree > 1 and atom.domain.has_ends:
                self.at_most_zero(inner.pick(low < 0).scaled(-1.0))
            reach = np.maximum(-low, high)
            unit = np.where(np.isfinite(reach) & (reach > 0), np.minimum(reach, 1.0), 1.0)
            inner, factor = inner.scaled(1 / unit), factor * unit**atom.degree
        return atom.conic(self, inner, _ones(terms.count)).scaled(factor)

    def _is_known_whole(self, node: Power, entries: Array, side: int) -> bool:
        """Whether a power has its curvature as a known form, and not by composition."""
        if self.prover.composed(node)[side < 0][entries].all():
            return False
        return self._known_form(node, side) is not None

    def _known_form(self, node: Node, side: int) -> KnownForm | None:
        form = known_form(node, self.prover)
        return form if form and (form.convex if side == CONVEX else form.concave) else None

    def _known(self, node: Node, entries: Array, side: int) -> Forms:
        def picked(part: Node) -> Terms:
            return Terms.of(part).pick(entries)

        form = self._known_form(node, side)
        if form is None and side == CONVEX and isinstance(node, Power) and node.exponent == 0.5:
            form = NormPower(node.operand, 2.0, 1.0)  # quadratics are factorised entry by entry below
        match form:
            case NormPower():
                norm = self._norm(node, picked(form.powers), form.order)
                conic = lookup("power", Entrywise, form.exponent).conic
                return conic(self, norm, _ones(norm.count)) if conic and form.exponent > 1 + 1e-15 else norm
            case SquareOver():
                squares, top = self._root_of(node, picked(form.squares)), self.fresh(len(entries))
                divisor = picked(algebra.scale(form.divisor, 1 / form.weights))
                self.squares_below(squares.inner, squares.group, top, self._toward(node, divisor, -1))
                return top
            case RelativeEntropy():
                top = self.fresh(len(entries))
                self.exponential(top.scaled(-1.0), picked(form.first).affine, picked(form.second).affine)
                return top
            case Monomial():
                product = self._monomial([picked(base).affine for base in form.bases], form.exponents, side)
                return product.scaled(np.broadcast_to(form.weights, node.size)[entries])
        raise NoRule(node)

    def _monomial(self, bases: list[Forms], exponents: list[float], side: int) -> Forms:
        """Each case says that a weighted geometric mean is at least one form."""
        ones, spare = _ones(bases[0].count), 1 - sum(exponents)
        if side != CONVEX:
            padded = spare > 1e-15
            return self.mean_below(bases + [ones] * padded, exponents + [spare] * padded)
        top, pairs = self.fresh(ones.count), list(zip(bases, exponents, strict=True))
        factors = [(top, 1.0), *((base, -exponent) for base, exponent in pairs if exponent < 0)]
        factors += [(ones, -spare)] * (spare < 0)
        floor = next((base for base, exponent in pairs if exponent > 0), ones)
        self.at_most_zero(floor - self.mean_below(*map(list, zip(*factors, strict=True))))
        return top

    def _norm(self, node: Node, powers: Terms, order: float) -> Forms:
        """Forms that are at least the roots of sums of powers."""
        top = self.fresh(powers.count)
        if order == 2:
            squares = self._root_of(node, powers)
            self.length_below(squares.inner, squares.group, top)
            return top
        group = np.flatnonzero(powers.affine.offset)
        inners = [Forms.constants(powers.affine.offset[group] ** (1 / order))]
        for child, weights in powers.weights.items():
            inner = self._outward(node, Terms.of(child.children[0]).pick(weights.column))
            inners.append(inner.scaled(weights.value ** (1 / order)))
            group = np.append(group, weights.row)
        shares = self.fresh(len(group))
        self.mean_above(shares, top.pick(group), 1 / order, Forms.stack(inners))
        self.at_most_zero(shares.summed(group, powers.count) - top)
        return top

    def _root_of(self, node: Node, terms: Terms) -> Squares:
        """Forms whose norms are at least the roots of the terms."""
        setting = self.setting
        quadratic = [child for child in terms.weights if is_quadratic(child)]
        squares = as_squares(terms.only(quadratic).plus(terms.affine), setting.point, setting.symmetry)
        squares = squares and under_root(squares)
        if squares is None:
            raise NoRule(node)
        inners, groups = [squares.inner], [squares.group]
        for child, weights in terms.weights.items():
            if child not in quadratic:
                base = squared_node(child)
                if base is None or np.any(weights.value < 0):
                    raise NoRule(node)
                inner = self._outward(node, Terms.of(base).pick(weights.column))
                inners.append(inner.scaled(np.sqrt(weights.value)))
                groups.append(weights.row)
        return Squares.gather(inners, groups, squares.rest)
