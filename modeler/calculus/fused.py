"""The value and gradient of a long sum of entrywise formulas, in as few passes as a person would write.

The methods need curvatures and steps too, and go through the tape. This serves `Problem.value` and
`Problem.gradient`, from the same formulas.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from backends.arrays import Array
from modeler.calculus.compiled import Compiled
from modeler.calculus.quadratic import Product
from modeler.calculus.regions import Region, inner_nodes, is_entrywise
from modeler.calculus.straight_line import Listing, Scaled, Spares
from modeler.expressions import algebra, composing
from modeler.expressions.evaluation import power
from modeler.expressions.functions import FUNCTIONS
from modeler.expressions.maps import Added, Chain, LinearMap, Scale, Take
from modeler.expressions.nodes import Linear

_LEAST_SIZE = 5000  # below this, calls cost more than passes do
_MOST_TERMS = 100


class Fused:
    """A value leaves registers behind, from which one gradient can follow."""

    def __init__(self, compiled: Compiled, formulas: Sequence[tuple[Region, Any]]) -> None:
        self._compiled, self._listing = compiled, Listing()
        self._point, self._gradient = self._listing.given(), self._listing.given()
        self._sums: list[Scaled] = []
        self._pull_backs: list[int] = []
        for product in compiled.split.products:
            self._add_product(product)
        for region, weights in formulas:
            self._add_formula(region, weights)
        self._stages = self._listing.stages([total.register for total in self._sums], self._pull_backs)

    @classmethod
    def of(cls, compiled: Compiled) -> Fused | None:
        """`None` unless the objective is large, and each term is one formula in affine functions."""
        terms = compiled.split.rest.terms if compiled.split.rest else {}
        if compiled.size < _LEAST_SIZE or len(terms) + len(compiled.split.products) > _MOST_TERMS:
            return None
        if not all(map(is_entrywise, terms)):
            return None
        formulas = [(Region(node, inner_nodes([node])), composing.row_of(row)) for node, row in terms.items()]
        flat = all(algebra.is_affine(node) for region, _ in formulas for node in region.inputs)
        return cls(compiled, formulas) if flat else None

    def value(self, point: Array, spares: Spares) -> tuple[float, list[Any]]:
        split, registers = self._compiled.split, self._listing.initial.copy()
        registers[self._point] = point
        self._stages[0].run(registers, spares)
        value = sum(total.factor * registers[total.register] for total in self._sums)
        return float(
            value + (0.0 if split.slope is None else split.slope @ point) + split.constant
        ), registers

    def gradient(self, registers: list[Any], spares: Spares) -> Array:
        slope = self._compiled.split.slope
        registers[self._gradient] = gradient = (
            np.zeros(self._compiled.size) if slope is None else slope.copy()
        )
        self._stages[1].run(registers, spares)
        return gradient

    def _add_product(self, product: Product) -> None:
        times, weights = self._listing.times, self._listing.constant(product.weights)
        right = self._image(product.right)
        weighted = times(weights, right if product.left is product.right else self._image(product.left))
        self._add_sum(times(weighted, right), product.right.size)
        if product.gradient_doubles:
            self._pull_back(product.right, times(2.0, weighted))
        else:
            self._pull_back(product.right, weighted)
            self._pull_back(product.left, times(weights, right))

    def _add_formula(self, region: Region, weights: Any) -> None:
        listing, formula = self._listing, region.formula
        inputs, found = [algebra.as_linear(node) for node in region.inputs], list[Any]()
        for known, (operation, first, *rest) in zip(region.registers, formula.instructions, strict=True):
            if known is not None:
                found.append(listing.constant(known))
            elif operation == "input":
                found.append(self._image(inputs[first]))
            elif operation == "apply":
                found.append(self._applied(rest[0], found[first]))
            elif operation == "power":
                found.append(self._raised(found[first], rest[0]))
            else:
                found.append(
                    (listing.plus if operation == "add" else listing.times)(found[first], found[rest[0]])
                )
        weights = listing.constant(weights)
        self._add_sum(listing.times(weights, found[formula.value]), inputs[0].size)
        for node, slope in zip(inputs, formula.slopes, strict=True):
            self._pull_back(node, listing.times(weights, found[slope]))

    def _image(self, node: Linear) -> Any:
        value = self._listing.constant(node.offset)
        for of in node.terms.values():
            value = self._listing.plus(self._mapped(of, Scaled(1.0, self._point)), value)
        return self._array(value, node.size)

    def _array(self, value: Scaled | float, size: int) -> Scaled:
        return value if isinstance(value, Scaled) else Scaled(value, self._listing.given(np.ones(size)))

    def _mapped(self, of: LinearMap, value: Any) -> Any:
        listing = self._listing
        if isinstance(of, Scale):
            return listing.times(listing.constant(of.factor), value)
        if isinstance(of, Chain):
            return self._mapped(of.outer, self._mapped(of.inner, value))
        if isinstance(of, Added):
            total: Any = 0.0
            for term in of.terms:
                total = listing.plus(total, self._mapped(term, value))
            return total
        if isinstance(of, Take) and value.register == self._point:
            return Scaled(value.factor, listing.emit(of.selection.read, value.register, fresh=False))
        return Scaled(value.factor, listing.emit(partial(_flatly, of.apply), value.register, fresh=False))

    def _applied(self, name: str, operand: Scaled) -> Any:
        function = FUNCTIONS[name]
        if function.cofactor:
            return self._listing.times(operand, self._applied(function.cofactor, operand))
        return Scaled(1.0, self._listing.emit(_CALLS[name], self._listing.plain(operand)))

    def _raised(self, base: Scaled, exponent: float) -> Any:
        listing = self._listing
        if exponent == 1:
            return base
        if exponent in (2, 3, 4, 5, 6):
            half = self._raised(base, exponent // 2)
            return listing.times(listing.times(half, half), base if exponent % 2 else 1.0)
        return Scaled(
            1.0, listing.emit(partial(_flatly, partial(power, exponent=exponent)), listing.plain(base))
        )

    def _add_sum(self, value: Scaled | float, size: int) -> None:
        factor, register = self._array(value, size)
        last = self._listing.operations[register]
        if last and last.function in (np.multiply, np.square):
            total = self._listing.emit(_dot, last.sources[0], last.sources[-1])
        else:
            total = self._listing.emit(np.sum, register)
        self._sums.append(Scaled(factor, total))

    def _pull_back(self, node: Linear, slope: Scaled | float) -> None:
        for of in node.terms.values():
            part: Any = self._array(slope, node.size)
            if isinstance(of, Scale):
                part, of = self._mapped(of, part), Scale(of.rows)
            elif isinstance(of, Chain) and isinstance(of.outer, Scale):
                part, of = self._mapped(of.outer, part), of.inner
            sign = -1.0 if part.factor == -1 else 1.0
            register = self._listing.plain(Scaled(sign * part.factor, part.register))
            self._pull_backs.append(
                self._listing.emit(partial(_add_to, of.T, sign), self._gradient, register)
            )


def _flatly(function: Any, values: Array) -> Array:
    return function(values.reshape(-1))


def _dot(first: Any, second: Any) -> float:
    return np.vdot(first, second) if np.ndim(first) and np.ndim(second) else np.sum(first) * np.sum(second)


def _add_to(of: LinearMap, sign: float, total: Array, part: Array) -> None:
    of.add_to(total, part.reshape(-1), sign)


_CALLS = {
    name: entry.evaluate if isinstance(entry.evaluate, np.ufunc) else partial(_flatly, entry.evaluate)
    for name, entry in FUNCTIONS.items()
}
