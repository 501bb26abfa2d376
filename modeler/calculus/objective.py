"""A compiled node as the methods see it. `A @ x` is cached along the search line."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from backends.arrays import EPS, Array, Matrix
from backends.objective import Direction, Objective, Position
from modeler.calculus import constants
from modeler.calculus.compiled import Compiled
from modeler.calculus.hessians import summed
from modeler.calculus.quadratic import Factors
from modeler.calculus.ranges import Ranges
from modeler.calculus.tape import Sweep

_ONE = np.ones(1)
_TEMPORARIES, _LARGEST_BLOCK = 20, 4_000_000  # arrays of one evaluation; entries that glibc adapts to
_LARGEST_KEPT = 1_000_000  # unknowns, of a point whose evaluation is held for the next call


class ModelObjective(Objective):
    """`ranges` hold on the feasible set, and `lipschitz` finds the constant there."""

    def __init__(
        self,
        compiled: Compiled,
        ranges: Ranges,
        convex: bool = False,
        lipschitz: Callable[[], tuple[float, str] | None] = lambda: None,
    ) -> None:
        self.compiled, self._ranges, self._lipschitz = compiled, ranges, lipschitz
        self.size, self.constant, self.convex = compiled.size, compiled.split.constant, convex
        self.quadratic = compiled.tape is None
        self.linear = self.quadratic and not compiled.split.products
        self.barrier, self.product_cost = bool(compiled.domain), compiled.product_cost
        # An unknown fixed on the edge of the domain has an infinite derivative that means nothing.
        self.fixed = np.flatnonzero(ranges.box[0] == ranges.box[1]) if self.barrier else None

    @cached_property
    def data_entries(self) -> float:  # type: ignore[override]
        compiled = self.compiled
        maps = [of for pairing in compiled.split.pairings for of in {pairing.left, pairing.right}]
        maps += [of for of in compiled.tape.maps if of is not None] if compiled.tape else []
        is_plain = not (compiled.tape and not compiled.tape.flat) and not any(of.opaque for of in maps)
        return (
            max((of.cost for of in maps), default=0.0) if is_plain and not compiled.symmetry.unknowns else 0.0
        )

    def at(self, point: Array) -> ModelPosition:
        return ModelPosition(self, point)

    def direction(self, vector: Array) -> ModelDirection:
        return ModelDirection(self.compiled, vector)

    def combine(self, weights: Sequence[float], directions: Sequence[Any]) -> ModelDirection:
        compiled = self.compiled
        combined = ModelDirection(compiled, _weighted(weights, [part.vector for part in directions]))
        if compiled.split.products:
            combined.known_hvp = _weighted(weights, [part.hvp for part in directions])
        for slot, kept in enumerate(compiled.kept):
            if kept:
                combined.known_tangents[slot] = _weighted(
                    weights, [part.tangent(slot) for part in directions]
                )
        return combined

    def lipschitz(self) -> tuple[float, str] | None:
        return self._lipschitz()

    def strong_convexity(self) -> float:
        return constants.strong_convexity(self.compiled, self._ranges)

    def floor(self) -> float:
        return constants.floor(self.compiled.split, self._ranges)

    def cleaned(self, vector: Array) -> Array:
        """A fresh gradient or Hessian product, made fit for the unknowns in place."""
        if self.fixed is not None and self.fixed.size:
            vector[self.fixed] = np.nan_to_num(vector[self.fixed], posinf=0.0, neginf=0.0)
        return self.compiled.symmetry.impose(vector)


def _weighted(weights: Sequence[float], vectors: Sequence[Array]) -> Array:
    total = weights[0] * vectors[0]
    for weight, vector in zip(weights[1:], vectors[1:], strict=True):
        total += vector if weight == 1.0 else weight * vector
    return total


def _advanced(origin: Array, length: float, tangent: Array) -> Array:
    if length == 1.0:
        return origin + tangent
    result = length * tangent
    result += origin
    return result


class ModelDirection(Direction):
    def __init__(self, compiled: Compiled, vector: Array) -> None:
        self.vector, self._compiled = vector, compiled
        self.known_hvp: Array | None = None
        self.known_tangents: dict[int, Array] = {}
        self.known_slope: tuple[object, float] = None, 0.0  # of the quadratic terms, and where
        self._curvature: float | None = None

    @property
    def hvp(self) -> Array:
        """Under the Hessian of the quadratic terms."""
        if self.known_hvp is None:
            self.known_hvp = self._compiled.quadratic_times(self.vector)
        return self.known_hvp

    @property
    def curvature(self) -> float:
        if self._curvature is None:
            self._curvature = float(self.vector @ self.hvp) if self._compiled.split.products else 0.0
        return self._curvature

    def tangent(self, slot: int) -> Array:
        if slot not in self.known_tangents:
            assert self._compiled.tape
            self.known_tangents[slot] = self._compiled.tape.tangent(slot, self.vector)
        return self.known_tangents[slot]

    def tangents(self) -> list[Array]:
        return [self.tangent(slot) for slot in range(len(self._compiled.kept))]


class ModelPosition(Position):
    """Each `_from_*` holds what one quantity needs of the step that led here, until it is computed."""

    _from_point: Any = None
    _from_gradient: Any = None
    _from_inputs: Any = None
    _factors: Factors | None = None
    _quadratic_value: float | None = None
    _quadratic_gradient: Array | None = None
    _gradient: Array | None = None
    _sweep: Sweep | None = None
    _slot_gradients: list[Array] | None = None
    _noise: float | None = None
    _quadratic_change = _tape_value_before = _change_noise = 0.0
    _counted = False

    def __init__(self, objective: ModelObjective, point: Array | None) -> None:
        self._objective, self._compiled, self._point = objective, objective.compiled, point
        self._identity = object()

    @property
    def point(self) -> Array:
        if self._point is None:
            self._point, self._from_point = _advanced(*self._from_point), None
        return self._point

    def _count(self) -> None:
        self._objective.evaluations += not self._counted
        self._counted = True

    @property
    def value(self) -> float:
        self._count()
        return self._smooth_value() + self._tape_value()

    @property
    def change(self) -> float:
        self._count()
        return self._quadratic_change + (self._tape_value() - self._tape_value_before)

    @property
    def change_noise(self) -> float:
        return self._change_noise

    def _smooth_value(self) -> float:
        if self._quadratic_value is None:
            self._factors = self._compiled.split.factors(self.point)
            self._quadratic_value = self._compiled.split.value(self.point, self._factors)
        return self._quadratic_value

    def _smooth_gradient(self) -> Array:
        if self._quadratic_gradient is None:
            if self._from_gradient:
                self._quadratic_gradient = _advanced(*self._from_gradient)
            else:
                self._smooth_value()
                assert self._factors is not None
                self._quadratic_gradient = self._objective.cleaned(
                    self._compiled.split.gradient(self._factors)
                )
            self._from_gradient = self._factors = None
        return self._quadratic_gradient

    def _swept(self) -> Sweep:
        if self._sweep is None:
            tape = self._compiled.tape
            assert tape
            if self._from_inputs:
                inputs, length, direction = self._from_inputs
                inputs = [
                    _advanced(cached, length, direction.tangent(slot))
                    if kept
                    else tape.input_at(slot, self.point)
                    for slot, (cached, kept) in enumerate(zip(inputs, self._compiled.kept, strict=True))
                ]
                self._sweep, self._from_inputs = Sweep(tape, inputs), None
            else:
                self._sweep = tape.at(self.point)
        return self._sweep

    def _tape_value(self) -> float:
        return float(self._swept().value[0]) if self._compiled.tape else 0.0

    def _tape_gradients(self) -> list[Array]:
        if self._slot_gradients is None:
            self._slot_gradients = self._swept().vjp(_ONE)
        return self._slot_gradients

    @property
    def gradient(self) -> Array:
        if self._gradient is None:
            self._objective.gradients += 1
            smooth = self._smooth_gradient()
            self._gradient = self._with_tape(smooth.copy()) if self._compiled.tape else smooth
        return self._gradient

    def _with_tape(self, total: Array) -> Array:
        tape = self._compiled.tape
        return self._objective.cleaned(tape.pull_back(self._tape_gradients(), total)) if tape else total

    def last_gradient(self) -> Array:
        """The gradient of a point that serves no more, in the array of the quadratic terms' own."""
        return self._with_tape(self._smooth_gradient())

    def _smooth_slope(self, direction: ModelDirection) -> float:
        if direction.known_slope[0] is not self._identity:
            direction.known_slope = self._identity, float(self._smooth_gradient() @ direction.vector)
        return direction.known_slope[1]

    def slope(self, direction: Any) -> float:
        if self._compiled.tape is None:
            return self._smooth_slope(direction)
        if self._gradient is not None or self._objective.barrier:
            return float(self.gradient @ direction.vector)
        pairs = zip(self._tape_gradients(), direction.tangents(), strict=False)
        return self._smooth_slope(direction) + sum(float(part @ tangent) for part, tangent in pairs)

    def step(self, direction: Any, length: float, point: Array | None = None) -> ModelPosition:
        moved = ModelPosition(self._objective, point)
        if point is None:
            moved._from_point = self.point, length, direction.vector
        first, second = length * self._smooth_slope(direction), 0.5 * length * (length * direction.curvature)
        moved._quadratic_change = first + second
        moved._quadratic_value = self._smooth_value() + moved._quadratic_change
        moved._change_noise = 4 * EPS * (abs(first) + abs(second))
        if self._compiled.split.products:
            moved._from_gradient = self._smooth_gradient(), length, direction.hvp
        else:
            moved._quadratic_gradient = self._smooth_gradient()
        if self._compiled.tape:
            if self._noise is None:
                self._noise = self._swept().noise(self._tape_gradients())
            moved._from_inputs = self._swept().inputs, length, direction
            moved._tape_value_before = self._tape_value()
            moved._change_noise += self._noise
        return moved

    def curvatures(self, directions: Sequence[Any]) -> Array:
        table = np.zeros((len(directions), len(directions)))
        for i, direction in enumerate(directions):
            table[i, i] = direction.curvature
            if self._compiled.split.products:
                table[i, :i] = [direction.hvp @ other.vector for other in directions[:i]]
            if self._compiled.tape:
                for slot, part in enumerate(self._swept().hvp(self._tape_gradients(), direction.tangents())):
                    if part is not None:
                        table[i, : i + 1] += [part @ other.tangent(slot) for other in directions[: i + 1]]
            table[:i, i] = table[i, :i]
        return table

    def hessian_times(self, vector: Array) -> Array:
        compiled = self._compiled
        if compiled.tape_hessian is None:
            return compiled.quadratic_times(vector)
        product = compiled.tape_hessian.times(self._swept(), self._tape_gradients(), vector)
        if compiled.split.products:
            product += compiled.split.hessian.apply(vector)
        return self._objective.cleaned(product)

    def hessian_diagonal(self) -> Array:
        compiled = self._compiled
        total = compiled.quadratic_diagonal.copy()
        if compiled.tape_hessian:
            total += compiled.tape_hessian.diagonal(self._swept(), self._tape_gradients())
        return self._objective.cleaned(total)

    def hessian(self) -> Matrix | None:
        return self.sampled_hessian(None)

    def sampled_hessian(self, rows: int | None) -> Matrix | None:
        compiled = self._compiled
        parts = [compiled.quadratic_matrix] if compiled.split.products or not compiled.tape else []
        if compiled.tape_hessian and all(part is not None for part in parts):
            parts.append(compiled.tape_hessian.matrix(self._swept(), self._tape_gradients(), rows=rows))
        if any(part is None for part in parts):
            return None
        return compiled.symmetry.restrict(summed(parts))


class Evaluator:
    """The objective at a caller's points. A gradient after a value at the same point shares its work."""

    def __init__(self, objective: ModelObjective) -> None:
        self._objective = objective
        self._kept: dict[str, ModelPosition] = {}  # `pop` hands it to one thread only
        # Once glibc has freed a block this large, it keeps the pages of smaller ones from call to call.
        np.empty(min(_TEMPORARIES * objective.size, _LARGEST_BLOCK))

    def value(self, point: Array) -> float:
        with np.errstate(all="ignore"):
            is_kept = point.size <= _LARGEST_KEPT
            position = self._objective.at(point.copy() if is_kept else point)
            value = position.value + self._objective.constant
        self._kept = {"last": position} if is_kept else {}
        return value

    def gradient(self, point: Array) -> Array:
        """A new array; NaN where the objective is undefined."""
        position = self._kept.pop("last", None)
        if position is None or not np.array_equal(position.point, point):
            position = self._objective.at(point)
        with np.errstate(all="ignore"):
            return np.full(point.size, np.nan) if np.isnan(position.value) else position.last_gradient()
