"""Scalar affine expressions such as `3 * x[17] - y + 2`, read with plain floats.

A model written by a script holds thousands of them, and an array operation for each step would take seconds.
Whatever this does not understand, mistakes included, is left to the general route.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from modeler.binding.values import Value
from modeler.data.members import Members
from modeler.expressions import algebra, composing
from modeler.expressions.maps import Chain, LinearMap, Scale, Take, Times
from modeler.expressions.nodes import Node, Point
from modeler.expressions.selection import Selection
from modeler.syntax import tree

Affine = tuple[dict[int, float], float]  # coefficients by place in the point or among the states; a constant


class ScalarReader:
    def __init__(self, values: Mapping[str, Value], shapes: dict[tree.Expr, tuple[int, ...]]) -> None:
        self.values, self.shapes = values, shapes
        self.point = Point(0)
        self.offsets: dict[str, int] = {}  # of each unknown
        self.lets: dict[str, Affine | None] = {}
        self._refused: set[tree.Expr] = set()
        self._states: list[Node] = []

    def state(self, node: Node) -> Affine:
        """The form of a scalar node that cuts a long chain. Its place follows those of the point."""
        self._states.append(node)
        return {self.point.size + len(self._states) - 1: 1.0}, 0.0

    def read(self, expr: tree.Expr) -> Affine | None:
        """For an expression outside any loop."""
        if expr in self._refused:
            return None
        form = self._by_kind(expr)
        if form is None:
            self._refused.add(expr)
        else:
            self.shapes[expr] = ()
        return form

    def _by_kind(self, expr: tree.Expr) -> Affine | None:
        if isinstance(expr, tree.Number):
            return ({}, expr.value) if math.isfinite(expr.value) else None
        if isinstance(expr, tree.Binary):
            return self._product(expr)
        if isinstance(expr, tree.Index):
            return self._entry(expr.base, expr.indices) if isinstance(expr.base, tree.Name) else None
        if isinstance(expr, tree.Name):
            return self.lets.get(expr.name) or self._entry(expr, ())
        if isinstance(expr, tree.Negate):
            return _scaled(self.read(expr.operand), -1.0)
        return self._sum(expr) if isinstance(expr, tree.Sum) else None

    def _entry(self, name: tree.Name, indices: tuple[tree.Expr, ...]) -> Affine | None:
        value, place = self.values.get(name.name), 0
        if value is None or len(value.shape) != len(indices) or value.layout.row:
            return None
        if any(isinstance(labels, Members) for labels in value.layout.labels):  # no index is a position there
            return None
        for index, size in zip(indices, value.shape, strict=True):
            form = self.read(index)
            if form is None or form[1] % 1 or not 1 <= form[1] <= size:
                return None
            place = place * size + int(form[1]) - 1
        self.shapes[name] = value.shape
        if name.name in self.offsets:
            return {self.offsets[name.name] + place: 1.0}, 0.0
        if not value.is_data or value.is_sparse or value.is_operator:
            return None
        return _scaled(({}, float(value.numbers[place])), 1.0)

    def _product(self, expr: tree.Binary) -> Affine | None:
        if expr.operator[-1] not in "*/" or not (right := self.read(expr.right)):
            return None
        if expr.operator[-1] == "/":
            left = self.read(expr.left) if right[1] and not right[0] else None
            return left and _finite({at: a / right[1] for at, a in left[0].items()}, left[1] / right[1])
        if not (left := self.read(expr.left)) or (left[0] and right[0]):
            return None
        return _scaled(left, right[1]) if left[0] else _scaled(right, left[1])

    def _sum(self, expr: tree.Sum) -> Affine | None:
        coefficients: dict[int, float] = {}
        constant = 0.0
        for sign, term in zip(expr.signs, expr.terms, strict=True):
            if not (form := self.read(term)):
                return None
            constant += sign * form[1]
            for at, coefficient in form[0].items():
                coefficients[at] = coefficients.get(at, 0.0) + sign * coefficient
        return _finite(coefficients, constant)

    def value(self, expr: tree.Expr) -> Value | None:
        if not (form := self.read(expr)):
            return None
        size, pairs = self.point.size, form[0].items()
        coefficients = {at: coefficient for at, coefficient in pairs if coefficient and at < size}
        terms: dict[Node, LinearMap] = {self._states[at - size]: Scale(1, a) for at, a in pairs if at >= size}
        if not coefficients:
            return Value(algebra.linear(1, terms, form[1]))
        if len(coefficients) == 1:
            [(at, coefficient)] = coefficients.items()
            of = composing.scaled(composing.take(Selection.run(at, 1), self.point.size), coefficient)
        else:
            entries = Take(
                Selection(width=len(coefficients), listed=np.array([*coefficients])), self.point.size
            )
            of = Chain(Times(np.array([[*coefficients.values()]])), entries)
        return Value(algebra.linear(1, {self.point: of, **terms}, form[1]))

    def stacked(self, forms: Sequence[Affine]) -> Node:
        """One node with an entry for each form."""
        lengths = np.array([len(form[0]) for form in forms])
        positions = np.array([at for form in forms for at in form[0]], dtype=np.intp)
        coefficients = np.array([coefficient for form in forms for coefficient in form[0].values()])
        owners, parts = np.repeat(np.arange(len(forms)), lengths), []
        sources = np.maximum(positions - self.point.size, -1)
        for source in np.union1d(sources, [-1]):
            chosen = sources == source
            node, places = (
                (self.point, positions[chosen])
                if source < 0
                else (self._states[source], 0 * positions[chosen])
            )
            terms = algebra.scale(algebra.pick(node, places), coefficients[chosen])
            parts.append(algebra.place(terms, owners[chosen], len(forms)))
        sums = algebra.add(parts)
        return algebra.shift(sums, np.array([form[1] for form in forms]))


def _scaled(form: Affine | None, factor: float) -> Affine | None:
    return form and _finite({at: factor * a for at, a in form[0].items()}, factor * form[1])


def _finite(coefficients: dict[int, float], constant: float) -> Affine | None:
    return (coefficients, constant) if math.isfinite(sum(coefficients.values(), constant)) else None
