"""Convex quadratic objectives over bounds, rows and cones, at any scale, with every answer checked."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from backends.arrays import EPS, Array, Matrix, dense, largest
from backends.conic.cones import outside
from backends.conic.errors import Unbounded
from backends.conic.interior import InteriorPoint, Outcome
from backends.conic.local import POLISHED, Candidate, Local
from backends.conic.rays import length_along, steepest_ray
from backends.conic.scaling import (
    column_units,
    curvature_units,
    linked_groups,
    neutral_units,
    rescaled,
    row_factors,
)
from backends.conic.standard import Standard
from backends.sets.base import EmptySet, ProjectionFailed

ROUGH = 1e-8  # the error up to which an answer that cannot be polished is accepted
_DENSE_ENTRIES = 30_000  # below this, dense arithmetic beats the overhead of sparse arrays
_DUST = 1e-13  # entries below this share of a step are its rounding
_NO_LIMIT = 1e19  # data files write such numbers for infinity
_POLISHED_TRIANGLE = 465  # order 30: the Newton system of a semidefinite cone is dense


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


def can_polish(standard: Standard) -> bool:
    return all(block.kind != "psd" or block.sizes.max() <= _POLISHED_TRIANGLE for block in standard.blocks)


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
        if (height + width) * width <= max(_DENSE_ENTRIES, 6 * self.matrix.nnz):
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
        self.polishes = can_polish(standard)
        self.last: Solution | None = None
        self.interior = InteriorPoint()
        self.has_points = False
        self._groups = linked_groups(standard)
        self.anchor = np.clip(0.0, standard.lower, standard.upper) if anchor is None else anchor
        if anchor is None:
            nothing = np.zeros(len(self.anchor))
            self.anchor = self.minimize(Quadratic(diagonal_matrix(nothing), nothing, self.anchor)).point
            if not standard.rhs.any():
                self.anchor /= max(largest(self.anchor), 1.0)
        self.has_points = True

    def distance(self, frame: Frame, point: Array) -> float:
        """About how far the point is from the set, in the frame's units."""
        return largest(outside(self.standard, frame.slack(point)))

    def extent(self, frame: Frame) -> float:
        """A typical length in the set, in the frame's units; 0 for a cone, which has none."""
        if not frame.rhs.any():
            return 0.0
        size = max(largest(self.anchor / frame.units), self.distance(frame, self.anchor))
        if largest(outside(self.standard, frame.rhs)) > 0:
            return size
        # A set that holds zero may have an anchor that is zero but for rounding. Too short a length costs
        # another solve, but too long a one would hide errors.
        limits = np.abs(frame.rhs[(frame.rhs != 0) & (np.abs(self.standard.rhs) < _NO_LIMIT)])
        return max(size, float(limits.min())) if limits.size else size

    def minimize(self, objective: Quadratic, warm: bool = False) -> Solution:
        """The minimiser. With `warm`, the last such answer's active constraints are tried first."""
        solution, failure = None, None
        tried: list[Array] = []
        for units in self._choices_of_units(objective.hessian.diagonal()):
            if any(np.array_equal(units, other) for other in tried):
                continue
            tried.append(units)
            try:
                found = self._search(units, objective, self.last if warm else None)
            except ProjectionFailed as error:
                failure = error
                continue
            solution = found if solution is None or found.error < solution.error else solution
            if solution.error <= 10 * POLISHED or not self.polishes:
                break
        if solution is None:
            raise failure or AssertionError
        if warm:
            self.last = solution
        return solution

    def _choices_of_units(self, diagonal: Array) -> Iterator[Array]:
        """The constraints and the Hessian may want different units; the compromise comes first."""
        yield curvature_units(self.frame.units, diagonal, self._groups, 0.5)
        yield curvature_units(self.frame.units, diagonal, self._groups, 1.0)
        neutral = neutral_units(self.standard)
        if np.ptp(np.log2(neutral / self.frame.units)) > 6:
            yield curvature_units(neutral, diagonal, self._groups, 0.5)
        yield curvature_units(self.frame.units, diagonal, self._groups, 0.0)
        if np.ptp(np.log2(self.frame.units)) > 12:
            # A start far from the set's own scale may suit none of those.
            yield curvature_units(np.ones(len(diagonal)), diagonal, self._groups, 0.5)

    def _search(self, units: Array, objective: Quadratic, last: Solution | None) -> Solution:
        with np.errstate(all="ignore"):
            if not np.array_equal(units, self._last_frame.units):
                self._last_frame = Frame(self.standard, units)
            return _Search(self, self._last_frame, objective).run(last)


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
        self.first, self.rays_ruled_out = self._local(), False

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
            # Zero has no relative error, so what rounding leaves of it would count as a wrong answer.
            dust = _DUST * max(largest(candidate.step), 1e-6) * self.length
            point[np.abs(point) <= dust * self.frame.units] = 0.0
            matrix = standard.matrix
            bounds = np.flatnonzero(candidate.held & (np.diff(matrix.indptr) == 1))
            entries = matrix.indptr[bounds]
            point[matrix.indices[entries]] = standard.rhs[bounds] / matrix.data[entries] + 0.0
        point = np.clip(point, standard.lower, standard.upper)
        return Solution(point, candidate.dual * self.frame.factors * self.force, max(candidate.error, EPS))

    def run(self, last: Solution | None) -> Solution:
        local = self.first
        reach = 1e4 * max(self.length, largest(self.origin / self.frame.units))
        solution = self._resume(local, last) if last is not None and self.program.polishes else None
        if solution is not None and largest(solution.point / self.frame.units) <= reach:
            return solution
        try:
            solution = self._solve(local)
        except ProjectionFailed:
            self._rule_out_rays()
            raise
        # Far enough out, a steady descent is lost in the rounding of the other terms.
        doubtful = self.program.polishes and solution.error > POLISHED
        if doubtful or largest(solution.point / self.frame.units) > reach:
            self._rule_out_rays()
        return solution

    def _resume(self, local: Local, last: Solution) -> Solution | None:
        step = (last.point - self.origin) / (self.length * self.frame.units)
        dual = last.dual / self.frame.factors
        if largest(step) > 1e5:
            return None
        candidate = local.polish(step, dual / (largest(dual) or 1.0), 6)
        return self._solution(candidate) if candidate.error <= POLISHED else None

    def _rule_out_rays(self) -> None:
        hessian, self.rays_ruled_out, done = self.first.hessian, True, self.rays_ruled_out
        dominant = np.all(abs(hessian).sum(axis=1) < 1.9 * hessian.diagonal())
        ray = None if done or dominant else steepest_ray(self.first, self.program.polishes)
        if ray is not None:
            raise self._unbounded(ray)

    def _unbounded(self, ray: Array) -> Unbounded:
        direction = ray * self.frame.units
        return Unbounded(direction / largest(direction))

    def _solve(self, local: Local) -> Solution:
        program = self.program
        best: Solution | None = None
        careful, tries, status = False, 0.0, ""
        while tries < 4:
            outcome = program.interior.solve(local, careful)
            status, size = outcome.status, largest(outcome.step)
            if not program.has_points and (status == "PrimalInfeasible" or local.refuted_by(outcome.dual)):
                raise EmptySet("the constraints contradict each other")
            if status.endswith("DualInfeasible") and 0 < size < np.inf:
                length = length_along(local, outcome.step)
                if length == np.inf:
                    raise self._unbounded(outcome.step)
                self._rule_out_rays()
                self._zoom(self.length * (1e4 if np.isnan(length) else np.clip(length, 100.0, 1e8)))
                tries += 0.4
            elif status.endswith("Infeasible") or not size < np.inf:
                self._zoom(self.length * (1e3 if program.has_points else 1.0))
                careful, tries = True, tries + 1
            else:
                candidate = self._candidate(local, outcome)
                solution = self._solution(candidate)
                if candidate.held is not None and candidate.error <= POLISHED:
                    return solution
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

    def _candidate(self, local: Local, outcome: Outcome) -> Candidate:
        rough = local.rough(outcome.step, outcome.slack, outcome.dual)
        if not self.program.polishes or largest(outcome.step) > 1e8:
            return rough
        polished = local.polish(outcome.step, outcome.dual, 10)
        return polished if polished.error <= max(POLISHED, rough.error) else rough
