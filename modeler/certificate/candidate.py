"""A point under examination, how accurate it must be, and what each test says of it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from backends.arrays import EPS, Array, largest
from backends.objective import Position
from backends.sets.base import ConvexSet
from modeler.calculus.objective import ModelObjective
from modeler.calculus.quadratic import Split
from modeler.expressions import algebra
from modeler.expressions.bound import Comparison, MatrixCondition
from modeler.expressions.evaluation import evaluate
from modeler.expressions.magnitudes import absolute_image, magnitudes
from modeler.expressions.nodes import Linear, Node

if TYPE_CHECKING:
    from modeler.certificate.conic import DualBound
    from modeler.pipeline.compiling import CompiledProblem

SMALL, LARGE = 100, 1200  # columns for which dense algebra is the first choice, and the last resort
_HUGE = 5000  # unknowns from which norms stand in for arrays of magnitudes
_SHARE = 1e-13  # by which terms are moved to see their effect; a little above their rounding
_OF_DATA = 1e-12  # of the data's terms, the rounding at a point that is not far beyond the data
_LOST_DIGITS = 1e-4  # rounding excuses an error of at most this share of the value


@dataclass(frozen=True, eq=False)
class Evidence:
    """What one test found. `verified` is `None` if it cannot tell."""

    verified: bool | None
    reason: str = ""  # a clause, unless verified
    gap: float = math.inf  # proved
    step: Array | None = None  # in the model's unknowns: a way to a better point, for a solver to take
    ray: Array | None = None  # along it the objective seems to fall for ever
    saddle: bool = False  # the step is along downward curvature
    rough: bool = False  # verified, but Newton's steps would make the point much more accurate
    isolated: bool = False  # verified as beside a strict minimiser, and so on no asymptote
    flat: bool = False  # verified, though along some direction there is no curvature to judge by
    condition: float = 1.0  # of the scaled data on the face
    weakest: Array | None = None  # the direction that the data determines least
    multipliers: list[Array] | None = None
    residuals: tuple[float, float] | None = None  # stationarity and complementarity
    bound: DualBound | None = None


def _quadratic_terms(split: Split, point: Array) -> float:
    """A bound on the magnitude of a quadratic, by the inequality of Cauchy and Schwarz."""
    sizes = np.abs(point)
    total = abs(split.constant) + (0.0 if split.linear is None else float(np.abs(split.linear) @ sizes))

    def norms(factor: Linear) -> tuple[float, float]:
        [linear] = factor.terms.values()
        offset = float(np.linalg.norm(factor.offset)) * (1 if np.ndim(factor.offset) else factor.size**0.5)
        terms = float(np.linalg.norm(absolute_image(linear, sizes))) + offset
        return float(np.linalg.norm(evaluate([factor], point)[factor])) + _SHARE * terms, terms

    for product in split.products:
        left = norms(product.left)
        right = left if product.right is product.left else norms(product.right)
        total += float(np.max(np.abs(product.weights))) * (left[0] * right[1] + left[1] * right[0])
    return total


class Candidate:
    """Values are those of the minimised objective, or of its square if it is a norm.

    Everything is evaluated afresh, on an objective and a set that no solver has used.
    """

    def __init__(self, problem: CompiledProblem, point: Array, tol: float, is_conic: bool = False) -> None:
        """A model that `is_conic` is convex, and is taken as it is written."""
        self.problem, self.model, self.point, self.tol = problem, problem.model, point, tol
        is_conic = is_conic or problem.composite is not None  # so is one with a penalty
        self.as_written = is_conic or self.has_auxiliaries
        self.objective = problem._minimised if self.as_written else problem.form.objective
        is_conic = is_conic or (not problem.has_cheap_projection and problem.conic is not None)
        self.convex = is_conic or problem._solved_proof.convex is True
        self.values: dict[Node, Array] = {}  # of every node, unless the objective is a huge quadratic
        if point.size > _HUGE and not self.as_written and self.smooth.quadratic:
            self.terms = _quadratic_terms(problem._compiled.split, point)
            self.value = self.position.value + self.smooth.constant
        else:
            values = self.values = evaluate([self.objective], point)
            self.value = float(values[self.objective][0])
            self.terms = float(magnitudes([self.objective], values, np.abs(point), _SHARE)[self.objective][0])
        self.rounding = 4 * EPS * self.terms
        # An additive constant must not loosen the test.
        self._varying = min(self.value, self.value - float(algebra.offset_of(self.objective)[0]), key=abs)
        self.size = abs(self._varying)
        self.allowance = tol * self.size + min(self.rounding, _LOST_DIGITS * self.size)

    @property
    def has_auxiliaries(self) -> bool:
        return self.problem.form.point is not self.model.point

    @property
    def has_matrices(self) -> bool:
        return any(isinstance(c, MatrixCondition) for each in self.model.constraints for c in each.conditions)

    @property
    def is_squared(self) -> bool:
        """Whether the methods minimise the square of the objective."""
        return not self.has_auxiliaries and self.problem.form.original is not None

    @property
    def is_polyhedral(self) -> bool:
        return self.smooth.quadratic and self.problem._solved_set.normalised.form.polyhedral

    @cached_property
    def smooth(self) -> ModelObjective:
        """The objective that the methods minimise, whose unknowns may include auxiliary ones."""
        return ModelObjective(self.problem._compiled, self.problem._ranges, self.convex)

    @cached_property
    def position(self) -> Position:
        return self.smooth.at(self.problem.form.extend(self.point))

    @cached_property
    def region(self) -> ConvexSet:
        return self.problem._solved_set.region()

    @property
    def has_cheap_oracles(self) -> bool:
        """Whether the set is projected onto without the conic solver."""
        return self.problem.has_cheap_projection

    @cached_property
    def data_size(self) -> float:
        """What a value of zero is measured against: the objective's terms at the origin.

        If it has none there, a point as large as the constraints' limits stands in. The examined point would
        not do, since far enough out any value is small beside its terms.
        """

        def terms(point: Array) -> float:
            values = evaluate([self.objective], point)
            return float(magnitudes([self.objective], values, np.abs(point), 1.0)[self.objective][0])

        at_origin, constant = terms(np.zeros(self.point.size)), abs(algebra.offset_of(self.objective)[0])
        if at_origin > constant or abs(self.value) < constant / 2:
            return at_origin
        conditions = [c for each in self.model.constraints for c in each.conditions]
        sides = [
            s for c in conditions for s in ((c.left, c.right) if isinstance(c, Comparison) else [c.matrices])
        ]
        limits = [np.abs(algebra.as_linear(side).offset) for side in sides]
        size = max(
            (float(np.max(each, where=np.isfinite(each), initial=0.0)) for each in limits), default=0.0
        )
        ordinary = self.point if self.point.any() else np.ones(self.point.size)
        shrunk = (size or 1.0) / (largest(ordinary) or 1.0)
        return terms(ordinary * (min(shrunk, 1.0) if at_origin else shrunk))

    @property
    def is_near_zero(self) -> bool:
        return self.size <= self.tol * self.data_size

    def is_tight(self, gap: float, rounding: float = 0.0) -> bool:
        """Whether a gap, which includes the rounding of the value, is within the tolerance."""
        rounding = max(rounding, self.rounding)
        if gap - rounding <= self.allowance and rounding <= _LOST_DIGITS * abs(self.value):
            return True
        if gap == 0 or not gap <= 4 * rounding:
            return gap == 0
        return gap <= self.tol**2 * self.data_size

    def is_drowned(self, rounding: float, size: float | None = None) -> bool:
        """Whether rounding takes the digits of the value, or of `size`, and far exceeds that of the data."""
        size = abs(self.value) if size is None else size
        return rounding > _LOST_DIGITS * size and rounding > _OF_DATA * self.data_size

    def vanishes(self, error: float, move: Array) -> bool:
        """A least value of zero has no relative error. Then each unknown's `move` to the answer counts."""
        if abs(self._varying - error) > abs(error) + self.rounding:
            return False
        if error < -self.rounding and largest(move) > _OF_DATA * largest(self.point):
            return False  # the zero is owed to a broken row, and the least value is above it
        if not max(abs(error), self.size) <= self.tol * self.data_size:
            return False
        scales, moves = np.abs(self.point), np.abs(move)
        for unknown in self.model.unknowns.values():
            scales[unknown.entries] = np.maximum(
                scales[unknown.entries], self.tol * largest(scales[unknown.entries])
            )
        to_zero = np.abs(self.point + move) <= 2 * moves
        return bool(np.all(moves <= self.tol * np.where(to_zero, max(largest(self.point), self.tol), scales)))

    def in_model(self, gap: float) -> float:
        """A gap of the objective as written."""
        if self.as_written or not gap < math.inf or not self.is_squared:
            return gap
        value = self.problem.form.model_value
        return value(self.value) - value(self.value - gap) + 2 * EPS * abs(value(self.value))

    def from_lower_bound(self, lower: float) -> float:
        """The gap that a lower bound on the minimised objective as written gives."""
        if self.as_written or not self.is_squared:
            return abs(self.value - lower) + self.rounding
        value, least = (self.problem.form.model_value(square) for square in (self.value, 0.0))
        share = min(1.0, 2 * abs(value - lower) / (value - least)) if value > least else 0.0
        return share * self.value + self.rounding

    def falls_by(self, error: float) -> str:
        amount = self.in_model(abs(error))
        if error < 0:
            return f"its objective owes about {amount:.2g} to constraints that are slightly broken"
        return f"it is not stationary: a Newton step is expected to improve the objective by {amount:.2g}"
