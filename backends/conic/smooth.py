"""Smooth convex inequalities, by sequential quadratic programming over the rest of the form."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from backends.arrays import EPS, Array, Matrix, largest
from backends.conic.errors import Unbounded
from backends.conic.program import ROUGH, Program, Quadratic, Solution, diagonal_matrix
from backends.conic.standard import Standard
from backends.conic_form import SmoothInequalities
from backends.sets.base import EmptySet, ProjectionFailed
from backends.sets.pieces import ratio

SETTLED = 1e-11  # the error of an answer once the steps have died out


@dataclass(frozen=True, eq=False)
class Tangent:
    """The inequalities' values and Jacobian at a point."""

    point: Array
    values: Array
    jacobian: Matrix

    def cut(self, standard: Standard) -> Standard:
        """The standard form with the tangent planes, which every point of the set satisfies."""
        return standard.with_rows(self.jacobian, self.jacobian @ self.point - self.values)

    def steepness(self, units: Array | float = 1.0) -> Array:
        return abs(self.jacobian * units).max(axis=1).toarray().ravel()


class Inequalities:
    """All the smooth inequalities of a form, as one."""

    def __init__(self, parts: tuple[SmoothInequalities, ...]) -> None:
        self.parts = parts
        self.counts: list[int] = []
        self.allowance: Array | float = 0.0  # a hair of room, for a set that has no interior without it

    def tangent(self, point: Array) -> Tangent | None:
        """`None` where a value or a derivative is not finite."""
        from scipy import sparse

        with np.errstate(all="ignore"):
            values = self.values(point)
            if not np.isfinite(values).all():
                return None
            jacobian = sparse.vstack([sparse.csr_array(part.jacobian(point)) for part in self.parts], "csr")
        jacobian.eliminate_zeros()
        return Tangent(point, values, jacobian) if np.isfinite(jacobian.data).all() else None

    def values(self, point: Array) -> Array:
        with np.errstate(all="ignore"):
            values = [np.ravel(part.values(point)) for part in self.parts]
        self.counts = [len(own) for own in values]
        return np.concatenate(values) - self.allowance

    def split(self, weights: Array) -> list[Array]:
        return np.split(weights, np.cumsum(self.counts)[:-1])

    def hessian(self, point: Array, weights: Array) -> Matrix:
        from scipy import sparse

        total = sparse.csr_array((len(point), len(point)))
        with np.errstate(all="ignore"):
            for part, own in zip(self.parts, self.split(weights), strict=True):
                if own.any():
                    total = total + sparse.csr_array(part.hessian(point, own))
        total.data[~np.isfinite(total.data)] = 0.0
        return total


class _Relaxed(Inequalities):
    """The inequalities with room `scales * t`, for one more unknown `t` at the end."""

    def __init__(self, inner: Inequalities, scales: Array) -> None:
        self.inner, self.scales = inner, scales

    def tangent(self, point: Array) -> Tangent | None:
        from scipy import sparse

        inner = self.inner.tangent(point[:-1])
        if inner is None:
            return None
        jacobian = sparse.hstack([inner.jacobian, sparse.csr_array(-self.scales[:, None])], "csr")
        return Tangent(point, inner.values - self.scales * point[-1], jacobian)

    def hessian(self, point: Array, weights: Array) -> Matrix:
        hessian = self.inner.hessian(point[:-1], weights)
        hessian.resize((len(point), len(point)))
        return hessian


class SmoothProgram:
    """Like `Program`, with smooth inequalities; their multipliers end the dual."""

    def __init__(self, base: Program, inequalities: Inequalities) -> None:
        self.base, self.inequalities = base, inequalities
        self.last: Solution | None = None
        self.anchor = self._inner_point(self._start())

    def _start(self) -> Tangent:
        """A point of the rest of the form, in the inequalities' domain."""
        base, units = self.base, self.base.frame.units
        tangent = self.inequalities.tangent(base.anchor)
        generator = np.random.default_rng(0)
        for attempt in range(40):
            if tangent is not None:
                return tangent
            spread = generator.normal(size=len(units)) * (attempt >= 10)
            target = (-1) ** attempt * 10.0 ** (0, -1, 1, -3, 3)[attempt // 2 % 5] * (1 + spread)
            nearest = base.minimize(Quadratic(diagonal_matrix(units**-2), 0 * units, target)).point
            tangent = self.inequalities.tangent(0.99 * nearest + 0.01 * base.anchor)
        raise ProjectionFailed("no point was found where the constraints' functions are defined")

    def _inner_point(self, start: Tangent) -> Array:
        """A point where the inequalities hold, strictly if possible: it minimises the room that they need."""
        if np.all(start.values < -ROUGH * (abs(start.jacobian) @ np.abs(start.point))):
            return start.point
        standard, units = self.base.standard, self.base.frame.units
        length = (
            max(largest(start.point / units), largest(ratio(start.values, start.steepness(units)))) or 1.0
        )
        scales = np.maximum(start.steepness(units), np.abs(start.values) / length)
        scales[scales == 0] = 1.0
        matrix = standard.matrix.copy()
        matrix.resize((matrix.shape[0], len(units) + 1))
        lower, upper = np.append(standard.lower, -np.inf), np.append(standard.upper, np.inf)
        point = np.append(start.point, (start.values / scales).max())
        slope = np.append(0 * units, 1.0)
        wider = Program(
            replace(standard, matrix=matrix, lower=lower, upper=upper), point, np.append(units, 1.0)
        )
        descent = _Descent(
            wider,
            _Relaxed(self.inequalities, scales),
            Quadratic(diagonal_matrix(0 * slope), slope, point),
            length,
        )
        for point in descent.iterates(point, None):  # noqa: B020
            room = (self.inequalities.values(point[:-1]) / scales).max()
            if room < min(point[-1] / 2, -ROUGH * largest(point[:-1] / units)):
                break
        hair = 1e-12 * max(largest(point[:-1] / units), 1e-3 * length)
        if room > 100 * hair:
            raise EmptySet("the constraints contradict each other")
        self.inequalities.allowance = scales * max(room + hair, 0.0)
        return point[:-1]

    def minimize(self, objective: Quadratic, warm: bool = False) -> Solution:
        last = self.last if warm else None
        # A start on the edge of a logarithm's domain would take many steps to leave it.
        start = self.anchor if last is None else last.point + 1e-4 * (self.anchor - last.point)
        length = largest(self.anchor / self.base.frame.units) or self.base.extent(self.base.frame) or 1.0
        descent = _Descent(self.base, self.inequalities, objective, length)
        *_, point = descent.iterates(start, last)
        assert descent.last is not None
        solution = Solution(point, descent.last.dual, max(descent.last.error, SETTLED))
        if warm:
            self.last = solution
        return solution


class _Descent:
    """Newton steps on the Lagrangian, cut back until an exact penalty falls."""

    def __init__(
        self, base: Program, inequalities: Inequalities, objective: Quadratic, length: float
    ) -> None:
        self.base, self.inequalities, self.objective, self.length = base, inequalities, objective, length
        self.last: Solution | None = None

    def iterates(self, start: Array, last: Solution | None) -> Iterator[Array]:
        """Ends at the minimiser, or raises `ProjectionFailed`."""
        here, self.last = self.inequalities.tangent(start), last
        if here is None:
            raise ProjectionFailed("a constraint's function is not finite inside the set")
        units, count = self.base.frame.units, len(here.values)
        weights = np.zeros(count) if last is None else last.dual[-count:]
        penalties, radius, previous = weights, self.length, np.inf
        for _ in range(150):
            answer = self._subproblem(here, weights, radius)
            step, wanted = answer.point - here.point, answer.dual[-count:]
            penalties = np.maximum(1.5 * wanted, (penalties + 1.5 * wanted) / 2)
            there, share = self._search(here, step, penalties)
            weights = weights + max(share, 0.1) * (wanted - weights)
            yield there.point
            size = max(largest(there.point / units), 1e-3 * self.length)
            moved = largest(step / units) / size
            stalled = previous / 2 < moved <= max(1e-9, 10 * answer.error**0.5 * (answer.error > 1e-11))
            if (moved <= 1e-12 or stalled) and self._settled(here, there, wanted, size):
                return
            if size > 1e15 * self.length:
                break
            radius = radius * 10 if share > 0.9 else max(min(radius, share * moved * size * 10), 1e-6 * size)
            here, previous = there, moved
        raise ProjectionFailed("the iteration on the nonlinear constraints did not settle")

    def _subproblem(self, here: Tangent, weights: Array, radius: float) -> Solution:
        from scipy import sparse

        units, slope = self.base.frame.units, self.objective.gradient(here.point)
        hessian = sparse.csr_array(self.objective.hessian) + self.inequalities.hessian(here.point, weights)
        # Tangent planes alone may leave the step unbounded; this keeps it within about `radius`.
        damping = largest(slope * units) / radius / units**2
        hessian = hessian + sparse.diags_array(np.maximum(damping - hessian.diagonal(), 0.0))
        program = Program(here.cut(self.base.standard), here.point, units)
        program.last = self.last
        try:
            self.last = program.minimize(Quadratic(sparse.csr_array(hessian), slope, here.point), warm=True)
        except Unbounded as error:  # of the tangent planes, which proves nothing about the set
            raise ProjectionFailed("the iteration on the nonlinear constraints ran away") from error
        return self.last

    def _search(self, here: Tangent, step: Array, penalties: Array) -> tuple[Tangent, float]:
        gradient = self.objective.gradient(here.point)
        slope, curvature = gradient @ step, step @ (self.objective.hessian @ step)
        excess = penalties @ np.maximum(here.values, 0.0)
        terms = (np.abs(gradient) + penalties @ abs(here.jacobian)) @ (np.abs(here.point) + np.abs(step))
        standard, share = self.base.standard, 1.0
        for _ in range(60):
            there = self.inequalities.tangent(
                np.clip(here.point + share * step, standard.lower, standard.upper)
            )
            if there is None:
                share *= 0.99 if share == 1 else 0.5
                continue
            change = (
                share * slope + share**2 * curvature / 2 + penalties @ np.maximum(there.values, 0.0) - excess
            )
            # Near the answer a full step may raise the penalty, and still be the right one.
            close = _relative_change(here, there) < 1e-2
            if close or change <= 1e-4 * share * (slope - excess) + 1e3 * EPS * terms:
                return there, share
            share *= 0.5
        raise ProjectionFailed("no step lowers the violation of the nonlinear constraints")

    def _settled(self, here: Tangent, there: Tangent, weights: Array, size: float) -> bool:
        """Whether a tiny step means an answer: not if a gradient still changes as an entry leaves a bound."""
        standard, units = self.base.standard, self.base.frame.units
        if np.any(there.values > 1e-9 * size * there.steepness(units)):
            return False
        change = np.abs(weights @ there.jacobian - weights @ here.jacobian) * units
        before, after = (
            np.minimum(at.point - standard.lower, standard.upper - at.point) for at in (here, there)
        )
        return not np.any((change > 1e-3 * largest(weights @ there.jacobian * units)) & (after > before))


def _relative_change(here: Tangent, there: Tangent) -> float:
    return largest(
        ratio(
            abs(there.jacobian - here.jacobian).sum(axis=1),
            abs(here.jacobian).sum(axis=1) + abs(there.jacobian).sum(axis=1),
        )
    )
