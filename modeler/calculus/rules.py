"""The value and the first two derivatives of each kind of node, at one point.

At a kink the first derivative is a subgradient.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Container, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from backends.arrays import Array
from modeler.calculus.regions import Region
from modeler.expressions.evaluation import value_of
from modeler.expressions.nodes import Linear, MatMul, MatrixFunction, Node, Reduce


class Rule(ABC):
    """One node, at given values of its inputs. `weights` are those of a weighted sum of its entries."""

    def __init__(self, node: Any, inputs: Sequence[Array]) -> None:
        self.node, self.inputs = node, inputs
        self.value = self._value()

    def _value(self) -> Array:
        return value_of(self.node, dict(zip(self.node.children, self.inputs, strict=True)))

    @abstractmethod
    def jvp(self, tangents: Sequence[Array]) -> Array:
        """The Jacobian times the tangents of the inputs."""

    @abstractmethod
    def vjp(self, weights: Array) -> list[Array]:
        """The gradient of the weighted sum, for each input."""

    def hvp(self, weights: Array, tangents: Sequence[Array]) -> list[Any]:
        """The Hessian of the weighted sum times the tangents, for each input; `None` for zero."""
        return [None] * len(self.inputs)

    def diagonal(self, weights: Array, above: Array | None) -> list[Any]:
        """The Hessian's diagonal for each input, given that for the value and ignoring cross terms."""
        return [None] * len(self.inputs)


class FormulaRule(Rule):
    node: Region

    def _value(self) -> Array:
        self._registers = self.node.registers.copy()
        value = self.read(self.node.formula.value, self.node.temporaries)
        return value if value.size == self.inputs[0].size else np.full(self.inputs[0].size, value)

    def read(self, register: int, spare: Container[int] = ()) -> Array:
        return self.node.formula.run(register, self._registers, self.inputs, spare)

    @cached_property
    def partials(self) -> list[Array]:
        return [self.read(register, self.node.temporaries) for register in self.node.formula.gradient]

    def second_partials(self, weights: Array) -> dict[tuple[int, int], Array]:
        """The weighted second derivatives. Hessian products ask again and again with the same weights."""
        kept = vars(self).get("_second_partials")
        if kept is None or kept[0] is not weights:
            weighted = {pair: weights * self.read(at) for pair, at in self.node.formula.hessian.items()}
            kept = self._second_partials = weights, weighted
        return kept[1]

    def jvp(self, tangents: Sequence[Array]) -> Array:
        first, *others = (
            _along(partial, tangent) for partial, tangent in zip(self.partials, tangents, strict=True)
        )
        return sum(others, first)

    def vjp(self, weights: Array) -> list[Array]:
        if weights.strides[0] or "partials" in vars(self):
            return [weights * partial for partial in self.partials]
        return [self._times_partial(weights, register) for register in self.node.formula.gradient]

    def _times_partial(self, weights: Array, register: int) -> Array:
        """Equal weights join the derivative's constant factor, which saves a pass over the entries."""
        operation, factor, *rest = self.node.formula.instructions[register]
        if operation != "multiply" or (data := self.node.registers[factor]) is None:
            return weights * self.read(register, self.node.temporaries)
        if self.node.registers[rest[0]] is not None:
            return weights * self.read(register)
        varying = self.read(rest[0], self.node.temporaries)
        if rest[0] not in self.node.temporaries:
            return (weights[0] * data) * varying
        self._registers[rest[0]] = None
        return np.multiply(weights[0] * data, varying, out=varying)

    def hvp(self, weights: Array, tangents: Sequence[Array]) -> list[Any]:
        found: list[Any] = [None] * len(tangents)
        for (i, j), second in self.second_partials(weights).items():
            for target, source in {(i, j), (j, i)}:
                found[target] = added(found[target], _along(second, tangents[source]))
        return found

    def diagonal(self, weights: Array, above: Array | None) -> list[Any]:
        second_partials = self.second_partials(weights)
        carried = [None if above is None else above * partial * partial for partial in self.partials]
        return [added(second_partials.get((i, i)), part) for i, part in enumerate(carried)]


class ScalarFormulaRule(FormulaRule):
    """A formula with one entry, as in a recurrence, where the calls cost more than the arithmetic.

    It runs on scalars, and its derivatives are one small vector and one small matrix.
    """

    def _value(self) -> Array:
        self._registers, self._numbers = self.node.numbers.copy(), [each[0] for each in self.inputs]
        return np.array([self.read(self.node.formula.value)])

    def read(self, register: int, spare: Container[int] = ()) -> Array:
        return self.node.formula.run(register, self._registers, self._numbers)

    @cached_property
    def _gradient(self) -> Array:
        return np.array([[self.read(register)] for register in self.node.formula.gradient])

    @cached_property
    def _hessian(self) -> Array:
        hessian = np.zeros((len(self.inputs),) * 2)
        for (i, j), register in self.node.formula.hessian.items():
            hessian[i, j] = hessian[j, i] = self.read(register)
        return hessian

    def jvp(self, tangents: Sequence[Array]) -> Array:
        product = np.concatenate(tangents).dot(self._gradient)
        return super().jvp(tangents) if math.isnan(product[0]) else product

    def vjp(self, weights: Array) -> list[Array]:
        return list(weights[0] * self._gradient)

    def hvp(self, weights: Array, tangents: Sequence[Array]) -> list[Any]:
        product = weights[0] * self._hessian.dot(np.concatenate(tangents))
        return super().hvp(weights, tangents) if math.isnan(product.dot(product)) else list(product[:, None])


class SumOfSquaresRule(FormulaRule):
    """The sum of a formula that ends in a square, as one inner product. Only a tape's root may use it."""

    def _value(self) -> Array:
        self._registers = self.node.registers.copy()
        formula = self.node.formula
        base = self.read(formula.instructions[formula.value][1], self.node.temporaries)
        return np.array([base @ base])

    def _spread(self, weights: Array) -> Array:
        return np.ndarray(self.inputs[0].shape, float, weights.copy(), strides=(0,))

    def second_partials(self, weights: Array) -> dict[tuple[int, int], Array]:
        if vars(self).get("_weights", (None,))[0] is not weights:
            self._weights = weights, self._spread(weights)
        return super().second_partials(self._weights[1])

    def jvp(self, tangents: Sequence[Array]) -> Array:
        return super().jvp(tangents).sum(keepdims=True)

    def vjp(self, weights: Array) -> list[Array]:
        return super().vjp(self._spread(weights))


def _along(rate: Array, tangent: Array) -> Array:
    """An infinite rate, on the edge of a domain, counts for nothing where the tangent is zero."""
    product = rate * tangent
    return np.where(tangent == 0, 0.0, product) if np.isnan(product.sum()) else product


def added(first: Any, second: Any) -> Any:
    return second if first is None else first if second is None else first + second


class LinearRule(Rule):
    node: Linear

    def jvp(self, tangents: Sequence[Array]) -> Array:
        total = np.zeros(self.node.size)
        for of, tangent in zip(self.node.terms.values(), tangents, strict=True):
            of.add_to(total, tangent)
        return total

    def vjp(self, weights: Array) -> list[Array]:
        return [of.T.apply(weights) for of in self.node.terms.values()]

    def diagonal(self, weights: Array, above: Array | None) -> list[Any]:
        squares = [None if above is None else of.squared() for of in self.node.terms.values()]
        return [None if above is None or square is None else square.T.apply(above) for square in squares]


class ScalarLinearRule(LinearRule):
    """A linear node whose operands and result have one entry each: one product with its coefficients."""

    def __init__(self, subject: tuple[Linear, Array], inputs: Sequence[Array]) -> None:
        node, self._column = subject
        super().__init__(node, inputs)

    def _value(self) -> Array:
        return self.jvp(self.inputs) + self.node.offset

    def jvp(self, tangents: Sequence[Array]) -> Array:
        return np.concatenate(tangents).dot(self._column)

    def vjp(self, weights: Array) -> list[Array]:
        return list(weights[0] * self._column)


class MatMulRule(Rule):
    node: MatMul

    def _shaped(self, pair: Sequence[Array]) -> tuple[Array, Array]:
        m, k, n = self.node.sizes
        return pair[0].reshape(m, k), pair[1].reshape(k, n)

    def _pulled(self, weights: Array, pair: Sequence[Array]) -> list[Array]:
        (left, right), grid = self._shaped(pair), weights.reshape(self.node.sizes[0], -1)
        return [(grid @ right.T).reshape(-1), (left.T @ grid).reshape(-1)]

    def jvp(self, tangents: Sequence[Array]) -> Array:
        (left, right), (left_tangent, right_tangent) = self._shaped(self.inputs), self._shaped(tangents)
        return (left_tangent @ right + left @ right_tangent).reshape(-1)

    def vjp(self, weights: Array) -> list[Array]:
        return self._pulled(weights, self.inputs)

    def hvp(self, weights: Array, tangents: Sequence[Array]) -> list[Any]:
        return self._pulled(weights, tangents)

    def diagonal(self, weights: Array, above: Array | None) -> list[Any]:
        return [None, None] if above is None else self._pulled(above, [part * part for part in self.inputs])


class ReduceRule(Rule):
    node: Reduce

    @cached_property
    def gradient(self) -> Array:
        return self.node.atom.gradient(self.inputs[0], self.value, self.node.segments)

    def jvp(self, tangents: Sequence[Array]) -> Array:
        return self.node.segments.sums(self.gradient * tangents[0])

    def vjp(self, weights: Array) -> list[Array]:
        return [self.gradient * self.node.segments.spread(weights)]

    def hvp(self, weights: Array, tangents: Sequence[Array]) -> list[Any]:
        times, segments = self.node.atom.hessian_times, self.node.segments
        return [
            times and segments.spread(weights) * times(self.inputs[0], self.gradient, segments, *tangents)
        ]

    def diagonal(self, weights: Array, above: Array | None) -> list[Any]:
        diagonal, segments = self.node.atom.hessian_diagonal, self.node.segments
        own = diagonal and segments.spread(weights) * diagonal(self.inputs[0], self.gradient, segments)
        return [added(own, None if above is None else segments.spread(above) * self.gradient**2)]


class MatrixRule(Rule):
    node: MatrixFunction

    @cached_property
    def _at(self) -> tuple[Array, Array]:
        """The matrix, and the gradient there."""
        matrix = self.inputs[0].reshape(self.node.shape)
        is_defined = np.isfinite(self.value[0])
        return matrix, self.node.atom.gradient(matrix) if is_defined else np.full(matrix.shape, np.nan)

    def jvp(self, tangents: Sequence[Array]) -> Array:
        return np.array([self._at[1].reshape(-1) @ tangents[0]])

    def vjp(self, weights: Array) -> list[Array]:
        return [weights * self._at[1].reshape(-1)]

    def hvp(self, weights: Array, tangents: Sequence[Array]) -> list[Any]:
        times = self.node.atom.hessian_times
        return [times and weights * times(*self._at, tangents[0].reshape(self.node.shape)).reshape(-1)]

    def diagonal(self, weights: Array, above: Array | None) -> list[Any]:
        diagonal = self.node.atom.hessian_diagonal
        return [diagonal and weights * diagonal(*self._at).reshape(-1)]


RULES: dict[type[Node], type[Rule]] = {
    Linear: LinearRule,
    MatMul: MatMulRule,
    Reduce: ReduceRule,
    MatrixFunction: MatrixRule,
}
