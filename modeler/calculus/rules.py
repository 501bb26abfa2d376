"""The value and the first two derivatives of each kind of node, at one point.

At a kink the first derivative is a subgradient.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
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
    def forward(self, moves: Sequence[Array]) -> Array:
        """How the value moves when the inputs do."""

    @abstractmethod
    def backward(self, weights: Array) -> list[Array]:
        """The gradient of the weighted sum, for each input."""

    def bend(self, weights: Array, moves: Sequence[Array]) -> list[Any]:
        """The Hessian of the weighted sum times the moves, for each input; `None` for zero."""
        return [None] * len(self.inputs)

    def diagonal(self, weights: Array, above: Array | None) -> list[Any]:
        """The Hessian's diagonal for each input, given that for the value and ignoring cross terms."""
        return [None] * len(self.inputs)


class FormulaRule(Rule):
    node: Region

    def _value(self) -> Array:
        self._registers = self.node.registers.copy()
        value = self.read(self.node.formula.value)
        return value if value.size == self.inputs[0].size else np.full(self.inputs[0].size, value)

    def read(self, register: int) -> Array:
        return self.node.formula.run(register, self._registers, self.inputs)

    @cached_property
    def slopes(self) -> list[Array]:
        return [self.read(register) for register in self.node.formula.slopes]

    def bends(self, weights: Array) -> dict[tuple[int, int], Array]:
        """The weighted second derivatives. Hessian products ask again and again with the same weights."""
        kept = vars(self).get("_bends")
        if kept is None or kept[0] is not weights:
            weighted = {pair: weights * self.read(at) for pair, at in self.node.formula.bends.items()}
            kept = self._bends = weights, weighted
        return kept[1]

    def forward(self, moves: Sequence[Array]) -> Array:
        first, *others = (_along(slope, move) for slope, move in zip(self.slopes, moves, strict=True))
        return sum(others, first)

    def backward(self, weights: Array) -> list[Array]:
        return [weights * slope for slope in self.slopes]

    def bend(self, weights: Array, moves: Sequence[Array]) -> list[Any]:
        found: list[Any] = [None] * len(moves)
        for (i, j), bend in self.bends(weights).items():
            for target, source in {(i, j), (j, i)}:
                found[target] = added(found[target], _along(bend, moves[source]))
        return found

    def diagonal(self, weights: Array, above: Array | None) -> list[Any]:
        bends = self.bends(weights)
        carried = [None if above is None else above * slope * slope for slope in self.slopes]
        return [added(bends.get((i, i)), part) for i, part in enumerate(carried)]


def _along(rate: Array, move: Array) -> Array:
    """An infinite rate, on the edge of a domain, counts for nothing where nothing moves."""
    product = rate * move
    return np.where(move == 0, 0.0, product) if np.isnan(product.sum()) else product


def added(first: Any, second: Any) -> Any:
    return second if first is None else first if second is None else first + second


class LinearRule(Rule):
    node: Linear

    def forward(self, moves: Sequence[Array]) -> Array:
        total = np.zeros(self.node.size)
        for of, move in zip(self.node.terms.values(), moves, strict=True):
            of.add_to(total, move)
        return total

    def backward(self, weights: Array) -> list[Array]:
        return [of.T.apply(weights) for of in self.node.terms.values()]

    def diagonal(self, weights: Array, above: Array | None) -> list[Any]:
        squares = [None if above is None else of.squared() for of in self.node.terms.values()]
        return [None if above is None or square is None else square.T.apply(above) for square in squares]


class MatMulRule(Rule):
    node: MatMul

    def _shaped(self, pair: Sequence[Array]) -> tuple[Array, Array]:
        m, k, n = self.node.sizes
        return pair[0].reshape(m, k), pair[1].reshape(k, n)

    def _pulled(self, weights: Array, pair: Sequence[Array]) -> list[Array]:
        (left, right), grid = self._shaped(pair), weights.reshape(self.node.sizes[0], -1)
        return [(grid @ right.T).reshape(-1), (left.T @ grid).reshape(-1)]

    def forward(self, moves: Sequence[Array]) -> Array:
        (left, right), (left_move, right_move) = self._shaped(self.inputs), self._shaped(moves)
        return (left_move @ right + left @ right_move).reshape(-1)

    def backward(self, weights: Array) -> list[Array]:
        return self._pulled(weights, self.inputs)

    def bend(self, weights: Array, moves: Sequence[Array]) -> list[Any]:
        return self._pulled(weights, moves)

    def diagonal(self, weights: Array, above: Array | None) -> list[Any]:
        return [None, None] if above is None else self._pulled(above, [part * part for part in self.inputs])


class ReduceRule(Rule):
    """Both kinds are averages of their pieces, to first order, with these `shares`."""

    node: Reduce

    def _totals(self, values: Array) -> Array:
        return np.add.reduceat(values, np.cumsum(self.node.counts) - self.node.counts)

    def _spread(self, values: Array) -> Array:
        return np.repeat(values, self.node.counts)

    @cached_property
    def shares(self) -> Array:
        below = self.inputs[0] - self._spread(self.value)
        shares = np.exp(below) if self.node.kind == "logsumexp" else (below == 0) * 1.0
        return shares / self._spread(self._totals(shares))

    def forward(self, moves: Sequence[Array]) -> Array:
        return self._totals(self.shares * moves[0])

    def backward(self, weights: Array) -> list[Array]:
        return [self.shares * self._spread(weights)]

    def bend(self, weights: Array, moves: Sequence[Array]) -> list[Any]:
        if self.node.kind == "max":
            return [None]
        return [self.backward(weights)[0] * (moves[0] - self._spread(self.forward(moves)))]

    def diagonal(self, weights: Array, above: Array | None) -> list[Any]:
        own = self.backward(weights)[0] * (1 - self.shares) if self.node.kind == "logsumexp" else None
        return [added(own, None if above is None else self._spread(above) * self.shares**2)]


class MatrixRule(Rule):
    node: MatrixFunction

    @cached_property
    def slope(self) -> Array:
        matrix = self.inputs[0].reshape(self.node.shape)
        if not np.isfinite(self.value[0]):
            return np.full(matrix.shape, np.nan)
        if self.node.kind == "logdet":
            try:
                return np.linalg.inv(matrix).T
            except np.linalg.LinAlgError:
                return np.full(matrix.shape, np.nan)
        left, singular, right = np.linalg.svd(matrix, full_matrices=False)
        rank = 1 if self.node.kind == "spectral" else int(np.sum(singular > 1e-14 * singular[0]))
        return left[:, :rank] @ right[:rank]

    def forward(self, moves: Sequence[Array]) -> Array:
        return np.array([self.slope.reshape(-1) @ moves[0]])

    def backward(self, weights: Array) -> list[Array]:
        return [weights * self.slope.reshape(-1)]

    def bend(self, weights: Array, moves: Sequence[Array]) -> list[Any]:
        if self.node.kind != "logdet":
            return [None]
        return [-weights * (self.slope @ moves[0].reshape(self.node.shape).T @ self.slope).reshape(-1)]

    def diagonal(self, weights: Array, above: Array | None) -> list[Any]:
        scales = self.slope.diagonal()
        return [-weights * np.outer(scales, scales).reshape(-1) if self.node.kind == "logdet" else None]


RULES: dict[type[Node], type[Rule]] = {
    Linear: LinearRule,
    MatMul: MatMulRule,
    Reduce: ReduceRule,
    MatrixFunction: MatrixRule,
}
