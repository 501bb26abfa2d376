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
from modeler.calculus.known_forms import ONE, KnownForm, NormPower, Respelt, SquareOver
from modeler.calculus.monomials import Monomial
from modeler.calculus.perspectives import Perspective
from modeler.calculus.ranges import Ranges
from modeler.calculus.signs import StatedRows
from modeler.calculus.symmetry import Symmetry
from modeler.expressions import algebra
from modeler.expressions.nodes import Apply, MatrixFunction, Node, Point, Power, Reduce
from modeler.recognition.forms import Forms, anywhere, greatest, runs, sums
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
    stated: StatedRows | None = None

    def prover(self) -> Prover:
        return Prover(Ranges(np.array(self.lower), np.array(self.upper), stated=self.stated), self.symmetry)


class NoRule(Exception):
    """No rule shows that this node has the curvature that it must, or it has no conic form."""

    def __init__(self, node: Node) -> None:
        self.node = node


def _ones(count: int) -> Forms:
    return Forms.constants(np.ones(count))


def _power(cones: ConicBuilder, exponent: float, base: Forms, unit: Forms | None = None) -> Forms:
    conic = lookup("power", Entrywise, exponent).conic
    assert conic
    return conic(cones, base, unit or _ones(base.count))


class Epigraph(ConicBuilder):
    def __init__(self, setting: Setting) -> None:
        super().__init__(setting.point.size)
        self.setting = setting
        self.prover = setting.prover()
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
        low, high = self._range(terms)
        if not atom.curvature:
            least, most = self.prover.ranges.signed(node.operand)
            low, high = np.maximum(low, least[entries]), np.minimum(high, most[entries])
        argument = low, high
        if not atom.conic or not np.all(atom.curvature_on(argument)[side < 0]):
            return None
        if terms.weights and self._is_known_whole(node, entries, side):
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

    def _is_known_whole(self, node: Apply | Power, entries: Array, side: int) -> bool:
        """Whether an atom has its curvature as a known form, and not by composition."""
        if self.prover.composed(node)[side < 0][entries].all():
            return False
        return self._known_form(node, entries, side) is not None

    def _known_form(self, node: Node, entries: Array, side: int) -> KnownForm | None:
        form = self.prover.known_form(node)
        fits = form and np.broadcast_to(self.prover.curvature_of(form)[side < 0], node.size)[entries].all()
        return form if fits else None

    def _known(self, node: Node, entries: Array, side: int) -> Forms:
        def picked(part: Node) -> Terms:
            return Terms.of(part).pick(entries)

        form = self._known_form(node, entries, side)
        if form is None and side == CONVEX and isinstance(node, Power) and node.exponent == 0.5:
            form = NormPower(node.operand, 2.0, 1.0)  # quadratics are factorised entry by entry below
        match form:
            case NormPower():
                norm = self._norm(node, picked(form.powers), form.order)
                return _power(self, form.exponent, norm) if abs(form.exponent - 1) > ONE else norm
            case SquareOver():
                squares, top = self._root_of(node, picked(form.squares)), self.fresh(len(entries))
                divisor = picked(algebra.scale(form.divisor, 1 / form.weights))
                self.squares_below(squares.inner, squares.group, top, self._toward(node, divisor, -1))
                self.lifted.divisors += [] if divisor.weights else [divisor.affine]
                return top
            case Respelt():
                return self._toward(node, picked(form.node), side)
            case Monomial():
                return self._monomial(node, form, entries, side).scaled(form.weights[entries])
            case Perspective():
                return self._perspective(node, form, entries, side)
        raise NoRule(node)

    def _perspective(self, node: Node, form: Perspective, entries: Array, side: int) -> Forms:
        inner = Epigraph(Setting(form.point, Symmetry(), *form.ranges.box))
        try:
            results = inner._toward(node, Terms.of(form.body).pick(entries), side)
        except NoRule:
            raise NoRule(node) from None
        tops = Forms.of_matrix(form.numerators[:, :-1]).with_offset(form.numerators[:, [-1]].toarray()[:, 0])
        if form.curved is not None:
            convex, concave = self.prover.curvature(form.curved)
            tops += self._toward(node, Terms.of(form.curved), 1 * convex - 1 * concave)
            # The body is monotone only while each numerator keeps its sign.
            signs = 1.0 * (form.ranges.box[1] <= 0) - 1.0 * (form.ranges.box[0] >= 0)
            self.at_most_zero(tops.scaled(signs).pick(signs * (1 * convex - 1 * concave) > 0))
        scales, labels = Terms.of(form.scale).affine, np.append(form.divisors, form.labels[entries])
        self.lifted.divisors.append(scales.pick(entries))
        return self.homogenised(inner.lifted, results, tops, labels, scales)

    def _monomial(self, node: Node, form: Monomial, entries: Array, side: int) -> Forms:
        """Each case says that a weighted geometric mean is at least one form."""
        count, wanted = len(entries), np.isin(form.owners, entries)
        terms = Terms.of(algebra.concatenate([algebra.pick(f.node, f.entries) for f in form.factors]))
        terms, exponents = terms.pick(wanted), form.exponents[wanted]
        owners, is_floor = entries.searchsorted(form.owners[wanted]), (exponents > 0) & (side == CONVEX)
        bases, spare = self._toward(node, terms, np.where(is_floor, 1, -1)), 1 - form.degrees[entries]
        is_affine = terms.nonlinear_counts() == 0
        self.at_most_zero(bases.pick(is_affine & (self._range(terms)[0] < 0)).scaled(-1.0))
        self.lifted.divisors.append(bases.pick(is_affine & (exponents < 0)))
        padded = np.flatnonzero(-side * spare > 0)
        factors = [bases.pick(~is_floor), _ones(len(padded))]
        places, weights = np.append(owners[~is_floor], padded), np.append(exponents[~is_floor], spare[padded])
        if side != CONVEX:
            return self.mean_below(Forms.stack(factors), places, weights)
        top, has_floor = self.fresh(count), anywhere(owners, is_floor, count)
        places, weights = np.append(places, np.arange(count)), np.append(-weights, np.ones(count))
        floor = bases.pick(is_floor).summed(owners[is_floor], count).shifted(1.0 - has_floor)
        self.at_most_zero(floor - self.mean_below(Forms.stack([*factors, top]), places, weights))
        return top

    def _norm(self, node: Node, powers: Terms, order: float) -> Forms:
        """Forms that are at least the roots of sums of powers; or at most, for an order below 1."""
        root = self.fresh(powers.count)
        if order == 2:
            squares = self._root_of(node, powers)
            self.length_below(squares.inner, squares.group, root)
            return root
        group = np.flatnonzero(powers.affine.offset)
        inners = [Forms.constants(powers.affine.offset[group] ** (1 / order))]
        for child, weights in powers.weights.items():
            bases = Terms.of(child.children[0]).pick(weights.column)
            inner = self._outward(node, bases) if order >= 1 else self._toward(node, bases, -1)
            inners.append(inner.scaled(weights.value ** (1 / order)))
            group = np.append(group, weights.row)
        excess = _power(self, order, Forms.stack(inners), root.pick(group)).summed(group, root.count) - root
        self.at_most_zero(excess.scaled(-1.0 if 0 < order < 1 else 1.0))
        return root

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
