"""Any convex set, through the conic solver."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from backends.arrays import Array, Matrix, largest
from backends.conic.bounding_box import implied_bounds
from backends.conic.errors import Unbounded
from backends.conic.faces import active_face
from backends.conic.local import POLISHED
from backends.conic.prepared import Prepared
from backends.conic.program import ROUGH, Frame, Solution, diagonal_matrix
from backends.conic.smooth import SETTLED
from backends.conic_form import ConicForm
from backends.sets.base import ConvexSet, Cost, Face, ProjectionFailed
from backends.sets.pieces import ratio, worst

_MOST_AXES = 50  # each takes a solve


class ConicSet(ConvexSet):
    """The set of a `ConicForm`. Making it takes one solve, which finds a point or raises `EmptySet`.

    `accuracy` grows if an answer could not be polished, so it covers every projection made so far.
    """

    oracle = "solve a quadratic program by an interior-point method (Clarabel), then polish the answer"
    cost = Cost.SOLVER
    takes_metric = True
    reach = 1e4

    def __init__(self, form: ConicForm, name: str) -> None:
        self.form, self.name, self.size = form, name, form.size
        self._prepared = Prepared(form)
        self._hidden = len(form.lower) > form.size
        self._plain = Frame(self._prepared.standard, np.ones(len(form.lower)))
        self._known = self._prepared.program.anchor[: self.size]  # the last point found to be in the set
        self.accuracy = (SETTLED if form.smooth else POLISHED) if self._prepared.base.polishes else ROUGH

    def _visible(self, solution: Solution) -> Array:
        self._known = solution.point[: self.size]
        return self._known.copy()

    def project(self, point: Array, metric: Array | None = None) -> Array:
        if np.array_equal(point, self._known) or (not self._hidden and self.violation(point) == 0):
            return point.copy()
        hessian = diagonal_matrix(np.ones(self.size) if metric is None else metric)
        solution = self._prepared.minimize(hessian, np.zeros(self.size), point, warm=True)
        self.accuracy = max(self.accuracy, solution.error)
        return self._visible(solution)

    def minimize_quadratic(self, hessian: Matrix, slope: Array, point: Array) -> Array:
        """The `z` in the set with the least `slope @ (z - point) + (z - point) @ hessian @ (z - point) / 2`.

        The Hessian is positive semidefinite, dense or sparse. Raises `Unbounded` or `ProjectionFailed`.
        """
        return self._visible(self._minimize(hessian, slope, point))

    def _minimize(self, hessian: Matrix | None, slope: Array, point: Array) -> Solution:
        hessian = diagonal_matrix(np.zeros(self.size)) if hessian is None else hessian
        try:
            return self._prepared.minimize(hessian, slope, point, warm=bool(hessian.diagonal().all()))
        except Unbounded as error:
            direction = error.direction[: self.size]
            raise Unbounded(direction / largest(direction)) from None

    def violation(self, point: Array) -> float:
        if not np.isfinite(point).all():
            return np.inf
        if self._hidden:
            return largest(point - self.project(point))
        excess = self._prepared.base.distance(self._plain, point)
        inequalities = self._prepared.inequalities
        if inequalities is None or np.all(inequalities.values(point) <= 0):
            return excess
        planes = inequalities.tangent(point)
        if planes is None or not planes.steepness()[planes.values > 0].all():
            return np.inf
        return max(excess, worst(ratio(planes.values, planes.steepness())))

    def center(self) -> Array:
        # With nothing to minimise, an interior-point method ends in the relative interior.
        return self._prepared.program.anchor[: self.size].copy()

    @cached_property
    def _bounding_box(self) -> tuple[Array, Array]:
        lower, upper = implied_bounds(self._prepared.standard)
        return lower[: self.size], upper[: self.size]

    def bounding_box(self) -> tuple[Array, Array]:
        return self._bounding_box[0].copy(), self._bounding_box[1].copy()

    @cached_property
    def bounded(self) -> bool:  # type: ignore[override]
        """Any ray of the set would lead downhill for a random slope or for its opposite.

        That is a probe and no proof, so it only guides the choice of method.
        """
        if not self._open_ended.any():
            return True
        # Not a common seed, or the slope could be a row of a model's own random data.
        slope = np.random.default_rng(0x5EED_CAFE).normal(size=self.size) * self._open_ended
        return self._has_least_values([slope, -slope])

    @cached_property
    def _is_proved_bounded(self) -> bool:
        """Any ray leads downhill along some axis, or against all of them together."""
        places = np.flatnonzero(self._open_ended)
        if not 0 < len(places) <= _MOST_AXES:
            return not places.size
        axes = np.arange(self.size) == places[:, None]
        return self._has_least_values([-1.0 * self._open_ended, *axes])

    @property
    def _open_ended(self) -> Array:
        return np.asarray(np.isinf(self._bounding_box).any(axis=0))

    def _has_least_values(self, slopes: list[Array]) -> bool:
        try:
            for slope in slopes:
                self._minimize(None, slope / self._prepared.units[: self.size], self.center())
        except (Unbounded, ProjectionFailed):
            return False
        return True

    def minimize_linear(self, slope: Array) -> Array:
        return self._visible(self._minimize(None, slope, self.center()))

    def linear_gap(self, slope: Array, point: Array) -> float:
        if not slope.any():
            return 0.0
        try:
            solution = self._minimize(None, slope, point)
        except (Unbounded, ProjectionFailed):
            return np.inf
        # On an unbounded set, a residual in the dual can hide an endless gentle descent.
        if solution.error > POLISHED / 30 and not self._is_proved_bounded:
            return np.inf
        units, best = self._prepared.units[: self.size], solution.point[: self.size]
        length = max(largest(best / units), largest(point / units), largest(self.center() / units))
        return float(slope @ (point - best) + 4 * solution.error * length * (np.abs(slope) @ units))

    def face(self, point: Array, slope: Array, metric: Array | None = None) -> Face | None:
        # With hidden entries, the active constraints depend on values that the point does not fix.
        if self._hidden or not self._prepared.base.polishes:
            return None
        return active_face(self._prepared, point, slope, metric, 10 * self.accuracy)
