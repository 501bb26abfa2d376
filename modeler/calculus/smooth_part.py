"""The smooth part of a penalised objective, as the proximal methods see it."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from backends.arrays import EPS, Array, dense
from backends.newton.solver import CALL
from backends.objective import Position
from backends.proximal.smooth import Smooth
from modeler.calculus.compiled import Compiled
from modeler.calculus.hessians import by_columns
from modeler.calculus.objective import ModelObjective
from modeler.calculus.ranges import Ranges
from modeler.calculus.symmetry import Symmetry
from modeler.expressions import composing
from modeler.expressions.nodes import Linear, MatrixFunction, Point, in_order
from modeler.expressions.restricting import as_array, restricted

_BLOCKED = 16  # multiplications of a Gram matrix that take as long as one of a product with a vector
_WIDE = 3  # multiplications in a gradient, for each unknown, from which fewer columns save time
_KEPT_WHOLE = 1000  # unknowns up to which a constant Hessian is formed once, and sliced


class SmoothPart(ModelObjective, Smooth):
    def __init__(self, compiled: Compiled, ranges: Ranges) -> None:
        super().__init__(compiled, ranges, convex=True)
        nodes = in_order([compiled.node])
        maps = [of for node in nodes if isinstance(node, Linear) for of in node.terms.values()]
        self._decompositions = sum(n.operand.size**1.5 for n in nodes if isinstance(n, MatrixFunction))
        self._has_columns = not (
            compiled.symmetry.unknowns or self._decompositions or any(of.opaque for of in maps)
        )
        self.separates = self._has_columns and self.product_cost > _WIDE * self.size

    @property
    def step_cost(self) -> float:
        if not self.quadratic:  # a tape's calls are many, and a matrix function is decomposed
            return self.product_cost + 10 * CALL + self._decompositions
        return self.compiled.split.hessian.cost

    def restricted(self, entries: Array, point: Array) -> SmoothPart:
        compiled = Compiled(restricted(self.compiled.node, entries, point), entries.size, Symmetry())
        return SmoothPart(compiled, Ranges(*(end[entries] for end in self._ranges.box)))

    def _is_kept_whole(self, count: int) -> bool:
        return self.quadratic and self.size <= min(_KEPT_WHOLE, 4 * count + 100)

    @cached_property
    def _whole(self) -> Array:
        return as_array(self.compiled.split.hessian)

    def hessian_on(self, position: Position, entries: Array) -> Array | None:
        if self.compiled.symmetry.unknowns:
            return None
        if self._has_columns and self._is_kept_whole(entries.size):
            return self._whole.take(entries, 0).take(entries, 1)
        if self._has_columns:
            part = self if entries.size == self.size else self.restricted(entries, position.point)
            block = part._whole if self.quadratic else part.at(position.point[entries]).hessian()
            return None if block is None else np.array(dense(block))

        def product(vector: Array) -> Array:
            spread = np.zeros(self.size)
            spread[entries] = vector
            return position.hessian_times(spread)[entries]

        return by_columns(product, entries.size)

    def hessian_cost(self, count: int) -> float:
        tape = self.compiled.tape
        if self.compiled.symmetry.unknowns:
            return math.inf
        if not self._has_columns:
            return count * (self.product_cost + 4 * CALL)
        if self._is_kept_whole(count):
            return 0.0 if "_whole" in vars(self) else self.size**2 + 10 * CALL
        narrow = self.product_cost * count / self.size
        if tape and not tape.flat:
            return count * (narrow + 4 * CALL)
        return narrow * (2 + count / _BLOCKED) + 30 * CALL

    @cached_property
    def _logdet_weight(self) -> float:
        """`c`, if this is `-c logdet(X)` plus convex quadratic terms, and `X` is all the unknowns; else 0."""
        split = self.compiled.split
        if split.rest is None or len(split.rest.terms) > 1 or not all(each.convex for each in split.products):
            return 0.0
        [(node, of)] = split.rest.terms.items()
        is_logdet = (
            isinstance(node, MatrixFunction) and node.kind == "logdet" and isinstance(node.operand, Point)
        )
        is_whole = [each.size for each in self.compiled.symmetry.unknowns] == [self.size]
        return max(-float(composing.row_of(of)), 0.0) if is_logdet and is_whole else 0.0

    def inverse_hessian(self, position: Position) -> Callable[[Array], Array] | None:
        if not (weight := self._logdet_weight) or self.compiled.split.products:
            return None
        matrix = position.point.reshape(math.isqrt(self.size), -1)
        return lambda slope: self.cleaned(
            (matrix @ slope.reshape(matrix.shape) @ matrix).reshape(-1) / weight
        )

    def most_gain(self, position: Position, residual: Array) -> float:
        """By the conjugate of `-logdet`, with any quadratic terms replaced by their tangent."""
        if not (weight := self._logdet_weight):
            return math.inf
        shape = math.isqrt(self.size), -1
        try:
            root = np.linalg.cholesky(position.point.reshape(shape))
            values = np.linalg.eigvalsh(root.T @ residual.reshape(shape) @ root) / weight
        except np.linalg.LinAlgError:
            return math.inf
        # The gradient holds the inverse, which has lost the digits of the scaled condition number.
        condition = np.sqrt(np.abs(position.hessian_diagonal()) / weight) @ np.abs(position.point)
        values += np.copysign(EPS * condition, values)
        return weight * float(np.sum(values - np.log1p(values))) if values.min() > -1 else math.inf
