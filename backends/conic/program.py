"""Convex quadratic objectives over bounds, rows and cones, at any scale, with every answer checked."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from backends.arrays import EPS, Array, Matrix, dense, largest
from backends.conic.cones import outside
from backends.conic.errors import Unbounded
from backends.conic.interior import InteriorPoint
from backends.conic.local import POLISHED, Candidate, Local
from backends.conic.scaling import column_units, curvature_units, rescaled, row_factors
from backends.conic.standard import Standard
from backends.sets.base import EmptySet, ProjectionFailed

ROUGH = 1e-8  # the error up to which an answer that cannot be polished is accepted
_DENSE_ENTRIES = 30_000  # below this, dense arithmetic beats the overhead of sparse arrays
_POLISHED_TRIANGLE = 820  # order 40: the Newton system of a semidefinite cone is dense


@dataclass(frozen=True, eq=False)
class Quadratic:
    """`slope @ (z - point) + (z - point) @ hessian @ (z - point) / 2`; the Hessian is dense or by rows."""

    hessian: Matrix
    slope: Array
    point: Array

    def gradient(self, z: Array) -> Array:
        return self.slope + self.hessian @ (z - self.point)


@dataclass(frozen=True, eq=False)
class Solution:
    point: Array
    dual: Array  # for each entry of the slack
    error: float


def diagonal_matrix(entries: Array) -> Matrix:
    from scipy import sparse

    size = len(entries)
    if size * size <= _DENSE_ENTRIES:
        return np.diag(entries)
    return sparse.csr_array((entries, np.arange(size), np.arange(size + 1)), shape=(size, size))


class Frame:
    """The constraints in given units of the unknowns, with each row's greatest entry near 1."""

    def __init__(self, standard: Standard, units: Array) -> None:
        self.units = units
        self.factors = row_factors(standard, units)
        self.rhs = standard.rhs * self.factors
        self.matrix = rescaled(standard.matrix, self.factors, units)
        height, width = self.matrix.shape
        if (height + width) * width <= _DENSE_ENTRIES:
            self.matrix = dense(self.matrix)

    def slack(self, point: Array) -> Array:
        return self.rhs - self.matrix @ (point / self.units)

    def terms(self, point: Array) -> Array:
        """The size of what is summed for each entry of the slack."""
        return np.abs(self.rhs) + abs(self.matrix) @ np.abs(point / self.units)

    def hessian(self, hessian: Matrix) -> Matrix:
        """A Hessian in these units, stored as the matrix is."""
        from scipy import sparse

        stored = dense(hessian) if isinstance(self.matrix, np.ndarray) else sparse.csr_array(hessian)
        return rescaled(stored, self.units, self.units)


class Program:
    """Minimises over one set. It remembers the last answer, whose active constraints often serve again."""

    def __init__(self, standard: Standard, anchor: Array | None = None, units: Array | None = None) -> None:
        """`anchor` is a point in or near the set. Without it one is found, or `EmptySet` is raised."""
        self.standard = standard
        self.frame = self._last_frame = Frame(standard, column_units(standard) if units is None else units)
        self.polishes = all(b.kind != "psd" or b.sizes.max() <= _POLISHED_TRIANGLE for b in standard.blocks)
        self.last: Solution | None = None
        self.interior = InteriorPoint()
        self.has_points = False
        self.anchor = np.clip(0.0, standard.lower, standard.upper) if anchor is None else anchor
        if anchor is None:
            nothing = np.zeros(len(self.anchor))
            self.anchor = self.minimize(Quadratic(diagonal_matrix(nothing), nothing, self.anchor)).point
        self.has_points = True

    def distance(self, frame: Frame, point: Array) -> float:
        """About how far the point is from the set, in the frame's units."""
        return largest(outside(self.standard, frame.slack(point)))

    def extent(self, frame: Frame) -> float:
        """A typical length in the set, in the frame's units; 0 for a cone seen from its apex."""
        size = max(largest(self.anchor / frame.units), self.distance(frame, self.anchor))
        if size:
            return size
        slacks = np.abs(frame.rhs[frame.rhs != 0])
        return float(np.quantile(slacks, 0.25, method="lower")) if slacks.size else 0.0

    def minimize(self, objective: Quadratic, warm: bool = False) -> Solution:
        """The minimiser. With `warm`, the last such answer's active constraints are tried first."""
        with np.errstate(all="ignore"):
            units = curvature_units(self.frame.units, objective.hessian.diagonal())
            if not np.array_equal(units, self._last_frame.units):
                self._last_frame = Frame(self.standard, units)
            solution = _Search(self, self._last_frame, objective).run(self.last if warm else None)
        if warm:
            self.last = solution
        return solution


class _Search:
    """One minimisation. The solver is accurate for answers of size 1, so the view moves and zooms to fit."""

    def __init__(self, program: Program, frame: Frame, objective: Quadratic) -> None:
        self.program, self.frame, self.objective = program, frame, objective
        self.hessian = frame.hessian(objective.hessian)
        self.stiffness = largest(self.hessian.diagonal())
        if not np.isfinite(self.stiffness + largest(objective.slope) + largest(objective.point)):
            raise ProjectionFailed("the point or the objective is not finite")
        extent = program.extent(frame)
        self.origin, distance = objective.point, program.distance(frame, objective.point)
        if distance > 100 * extent > 0:
            self.origin, distance = program.anchor, 0.0
        pull = largest(objective.gradient(self.origin) * frame.units)
        free_length = pull / self.stiffness if self.stiffness else np.inf
        extent = max(extent, largest(self.origin / frame.units))
        self._zoom(max(distance, min(free_length, extent or np.inf)))

    def _zoom(self, length: float) -> None:
        # A closer look would magnify the rounding of the data into a contradiction.
        length = max(length, 1e-5 * largest(self.origin / self.frame.units))
        self.length = length if 0 < length < np.inf else 1.0

    def _local(self) -> Local:
        frame, length, objective = self.frame, self.length, self.objective
        slope = objective.gradient(self.origin) * frame.units
        self.force = max(largest(slope), self.stiffness * length) or 1.0
        sizes = (np.abs(self.origin) + np.abs(objective.point)) / frame.units
        return Local(
            self.program.standard,
            self.hessian * (length / self.force),
            slope / self.force,
            frame.matrix,
            frame.slack(self.origin) / length,
            (abs(self.hessian) @ sizes + np.abs(objective.slope) * frame.units) / self.force,
            frame.terms(self.origin) / length,
        )

    def _solution(self, candidate: Candidate) -> Solution:
        standard = self.program.standard
        point = self.origin + self.length * self.frame.units * candidate.step
        if candidate.held is not None:
            matrix = standard.matrix
            bounds = np.flatnonzero(candidate.held & (np.diff(matrix.indptr) == 1))
            entries = matrix.indptr[bounds]
            point[matrix.indices[entries]] = standard.rhs[bounds] / matrix.data[entries] + 0.0
        point = np.clip(point, standard.lower, standard.upper)
        return Solution(point, candidate.dual * self.frame.factors * self.force, max(candidate.error, EPS))

    def run(self, last: Solution | None) -> Solution:
        program, local = self.program, self._local()
        if last is not None and program.polishes:
            step = (last.point - self.origin) / (self.length * self.frame.units)
            dual = last.dual / self.frame.factors
            if largest(step) < 1e5:
                candidate = local.polish(step, dual / (largest(dual) or 1.0), 6)
                if candidate.error <= POLISHED:
                    return self._solution(candidate)

        best: Solution | None = None
        careful, tries, status = False, 0.0, ""
        while tries < 4:
            outcome = program.interior.solve(local, careful)
            status, size = outcome.status, largest(outcome.step)
            if status == "PrimalInfeasible" and not program.has_points:
                raise EmptySet("the constraints contradict each other")
            if status.endswith("DualInfeasible") and 0 < size < np.inf:
                length = local.length_along(outcome.step)
                if length == np.inf:
                    ray = outcome.step * self.frame.units
                    raise Unbounded(ray / largest(ray))
                self._zoom(self.length * length)
                tries += 0.3
            elif status.endswith("Infeasible") or not size < np.inf:
                self._zoom(self.length * (1e3 if program.has_points or careful else 1.0))
                careful, tries = True, tries + 1
            else:
                candidate = local.rough(outcome.step, outcome.slack, outcome.dual)
                if program.polishes and size < 1e8:
                    polished = local.polish(outcome.step, outcome.dual, 10)
                    if polished.error <= POLISHED:
                        return self._solution(polished)
                    candidate = min(candidate, polished, key=lambda found: found.error)
                solution = self._solution(candidate)
                if best is None or solution.error < max(best.error, ROUGH / 10):
                    best = solution
                if best.error <= ROUGH and (tries >= 2 or not program.polishes):
                    return best
                careful, tries = not careful and candidate.error > ROUGH, tries + 1
                if candidate.error < 1e-4:
                    self.origin = solution.point
                    self._zoom(self.length * max(size, 0.01) * 1e-2)
                elif size > 10:
                    self._zoom(self.length * min(size, 1e6))
            local = self._local()
        if best is not None and best.error <= ROUGH:
            return best
        raise ProjectionFailed(f"the conic solver did not reach its accuracy (it ended with {status})")
