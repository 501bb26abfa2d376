"""Cones for formulas whose convexity follows from the rules of composition.

Each convex term is replaced by a hidden entry above it, and each concave term by one below it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from backends.arrays import Array
from modeler.expressions import algebra
from modeler.expressions.nodes import Apply, MatrixFunction, Multiply, Node, Point, Power, Reduce
from modeler.recognition.forms import Forms, greatest, runs, sums
from modeler.recognition.lifting import ConicBuilder
from modeler.recognition.squares import Squares, as_squares, is_quadratic, squared_node, under_root
from modeler.recognition.symmetry import Symmetry, transposition
from modeler.recognition.terms import Terms


@dataclass(frozen=True, eq=False)
class Setting:
    """The point, and what is known of it wherever the constraints hold."""

    point: Point
    symmetry: Symmetry
    lower: Array
    upper: Array


class NoRule(Exception):
    """No rule shows that this node bends the way that it must."""

    def __init__(self, node: Node) -> None:
        self.node = node


def _ones(count: int) -> Forms:
    return Forms.constants(np.ones(count))


class Epigraph(ConicBuilder):
    def __init__(self, setting: Setting) -> None:
        super().__init__(setting.point.size)
        self.setting = setting

    def over(self, terms: Terms) -> Forms:
        """Forms that can come down to convex terms, and no lower."""
        parts = [terms.affine]
        if quadratic := [child for child in terms.weights if is_quadratic(child)]:
            parts.append(self._quadratic(terms.only(quadratic), terms.affine))
        for child, weights in terms.weights.items():
            for side in () if child in quadratic else (1, -1):
                chosen = side * weights.value > 0
                if chosen.any():
                    entries, place = np.unique(weights.column[chosen], return_inverse=True)
                    outer = Forms(weights.row[chosen], place, weights.value[chosen], weights.offset)
                    parts.append(outer.after(self._atom(child, entries, side)))
        return Forms.total(parts)

    def _range(self, terms: Terms) -> tuple[Array, Array]:
        return terms.interval(self.setting.lower, self.setting.upper)

    def _toward(self, node: Node, terms: Terms, side: int | Array) -> Forms:
        """Forms above the terms where `side` is 1 and below where it is -1. Where 0, they must be affine."""
        if not terms.weights:
            return terms.affine
        if np.any((side == 0) & (terms.nonlinear_counts() > 0)):
            raise NoRule(node)
        signs = np.where(np.broadcast_to(side, terms.count) < 0, -1.0, 1.0)
        return self.over(terms.scaled(signs)).scaled(signs)

    def _outward(self, node: Node, terms: Terms) -> Forms:
        """Forms at least as far from zero as the terms."""
        low, high = self._range(terms)
        return self._toward(node, terms, np.where(low >= 0, 1, np.where(high <= 0, -1, 0)))

    def _sign(self, node: Node, terms: Terms) -> Array:
        low, high = self._range(terms)
        if np.any((low < 0) & (high > 0)):
            raise NoRule(node)
        return np.where(low >= 0, 1.0, -1.0)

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

    def _atom(self, node: Node, entries: Array, side: int) -> Forms:
        match node:
            case Apply():
                return self._function(node, Terms.of(node.operand).pick(entries), side)
            case Power():
                return self._power(node, Terms.of(node.operand).pick(entries), side)
            case Reduce() if side > 0:
                return self._reduction(node, entries)
            case MatrixFunction() if algebra.is_affine(node.operand):
                return self._matrix(node, side)
            case Multiply() if side > 0:
                return self._product(node, entries)
        raise NoRule(node)

    def _function(self, node: Apply, terms: Terms, side: int) -> Forms:
        name, ones = node.function, _ones(terms.count)
        if side < 0 and name in ("abs", "pos"):
            signs = self._sign(node, terms)
            return self._toward(node, terms.scaled(signs if name == "abs" else np.maximum(signs, 0.0)), -1)
        if side < 0 and name in ("log", "log1p"):
            low = self.fresh(terms.count)
            self.exponential(low, ones, self._toward(node, terms, -1).shifted(float(name == "log1p")))
            return low
        match name if side > 0 else None:
            case "abs":
                return self._magnitude(self._outward(node, terms))
            case "pos":
                return self.above(self.over(terms), ones.scaled(0.0))
            case "exp":
                return self._exp(self.over(terms))
            case "softplus":
                return self._softplus(self.over(terms))
            case "cosh":
                inner = self._outward(node, terms)
                return (self._exp(inner) + self._exp(inner.scaled(-1.0))).scaled(0.5)
            case "log_cosh":
                inner = self._outward(node, terms)
                return (self._softplus(inner.scaled(2.0)) - inner).shifted(-math.log(2))
            case "huber":
                near = self.fresh(terms.count)
                return self._square(near).scaled(0.5) + self._magnitude(self._outward(node, terms) - near)
            case "xlogx":
                top = self.fresh(terms.count)
                self.exponential(top.scaled(-1.0), self._toward(node, terms, 0), ones)
                return top
        raise NoRule(node)

    def _magnitude(self, inner: Forms) -> Forms:
        return self.above(inner, inner.scaled(-1.0))

    def _square(self, inner: Forms) -> Forms:
        top = self.fresh(inner.count)
        self.squares_below(inner, np.arange(inner.count), top, _ones(inner.count))
        return top

    def _exp(self, inner: Forms) -> Forms:
        top = self.fresh(inner.count)
        self.exponential(inner, _ones(inner.count), top)
        return top

    def _log_sum_exp(self, inner: Forms, group: Array, count: int) -> Forms:
        top = self.fresh(count)
        self.at_most_zero(self._exp(inner - top.pick(group)).summed(group, count).shifted(-1.0))
        return top

    def _softplus(self, inner: Forms) -> Forms:
        both = Forms.stack([inner, inner.scaled(0.0)])
        return self._log_sum_exp(both, np.tile(np.arange(inner.count), 2), inner.count)

    def _reduction(self, node: Reduce, entries: Array) -> Forms:
        counts = node.counts[entries]
        members = runs((np.cumsum(node.counts) - node.counts)[entries], counts)
        inner, group = (
            self.over(Terms.of(node.operand).pick(members)),
            np.repeat(np.arange(len(counts)), counts),
        )
        if node.kind == "logsumexp":
            return self._log_sum_exp(inner, group, len(counts))
        top = self.fresh(len(counts))
        self.at_most_zero(inner - top.pick(group))
        return top

    def _matrix(self, node: MatrixFunction, side: int) -> Forms:
        matrix = self.setting.symmetry.folded(Terms.of(node.operand).affine)
        if node.kind != "logdet" and side > 0:
            return self.matrix_norm(node.kind, matrix, node.shape)
        if node.kind == "logdet" and side < 0 and matrix.equals(matrix.pick(transposition(node.shape[0]))):
            return self.log_determinant(matrix, node.shape[0])
        raise NoRule(node)

    def _power(self, node: Power, terms: Terms, side: int) -> Forms:
        power, count = node.exponent, terms.count
        if power == 0.5 and side > 0:
            squares, top = self._root_of(node, terms), self.fresh(count)
            self.length_below(squares.inner, squares.group, top)
            return top
        if power % 1 == 0 and not (power > 0 and power % 2 == 0):
            # Odd and negative powers bend one way only on each side of zero.
            signs = self._sign(node, terms)
            flips = signs if power % 2 else np.ones(count)
            if np.any(flips != side):
                raise NoRule(node)
            return self._positive_power(node, terms.scaled(signs), power).scaled(flips)
        if side != (-1 if 0 < power < 1 else 1):
            raise NoRule(node)
        if power > 1 and power % 2:
            self.at_most_zero(self._domain(node, terms).scaled(-1.0))
        return self._positive_power(node, terms, power)

    def _domain(self, node: Node, terms: Terms) -> Forms:
        """Those of the terms that may be negative, which must be affine."""
        return self._toward(node, terms.pick(self._range(terms)[0] < 0), 0)

    def _positive_power(self, node: Node, terms: Terms, power: float) -> Forms:
        """The size of the terms to a power: from below if it is between 0 and 1, else from above."""
        low, high = self._range(terms)
        reach = np.maximum(-low, high)
        unit = np.where(np.isfinite(reach) & (reach > 0), np.minimum(reach, 1.0), 1.0)
        terms, ones = terms.scaled(1 / unit), _ones(terms.count)
        if power == 2:
            return self._square(self._outward(node, terms)).scaled(unit**power)
        end = self.fresh(terms.count)
        if power > 1:
            self.mean_above(end, ones, 1 / power, self._outward(node, terms))
        elif power > 0:
            self.mean_above(self._toward(node, terms, -1), ones, power, end)
        else:
            self.mean_above(end, self._toward(node, terms, -1), 1 / (1 - power), ones)
        return end.scaled(unit**power)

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

    def _product(self, node: Multiply, entries: Array) -> Forms:
        """A square, or a sum of squares over something positive."""
        if (base := squared_node(node)) is not None:
            return self._positive_power(node, Terms.of(base).pick(entries), 2.0)
        for above, below in (node.children, node.children[::-1]):
            divisor = Terms.of(below).pick(entries)
            if len(divisor.weights) != 1 or divisor.affine.value.size or divisor.affine.offset.any():
                continue
            [(inverse, weights)] = divisor.weights.items()
            if isinstance(inverse, Power) and inverse.exponent == -1 and np.all(weights.lengths == 1):
                bottom = Terms.of(inverse.operand).pick(weights.column).scaled(1 / weights.value)
                if np.all(self._range(bottom)[0] >= 0):
                    squares, top = (
                        self._root_of(node, Terms.of(above).pick(entries)),
                        self.fresh(len(entries)),
                    )
                    self.squares_below(squares.inner, squares.group, top, self._toward(node, bottom, -1))
                    return top
        raise NoRule(node)
