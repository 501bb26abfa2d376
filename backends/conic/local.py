"""A quadratic problem centred on a point and scaled to size 1, with the test and polish of its answers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backends.arrays import Array, Matrix, largest
from backends.conic.cones import Contact, find_contact
from backends.conic.saddle import Saddle, stacked
from backends.conic.standard import Standard
from backends.deadline import check_deadline

POLISHED = 1e-12  # the error up to which an answer counts as exact


@dataclass(frozen=True)
class Candidate:
    step: Array
    dual: Array
    error: float  # the worst relative residual of the optimality conditions
    held: Array | None = None  # the rows known to have no slack


@dataclass(frozen=True, eq=False)
class Local:
    """Minimise `slope @ u + u @ hessian @ u / 2` with `rhs - matrix @ u` in the cones of `standard`."""

    standard: Standard
    hessian: Matrix
    slope: Array
    matrix: Matrix
    rhs: Array
    # The sizes of the terms that were summed for `slope` and `rhs`, which set their rounding.
    slope_terms: Array
    rhs_terms: Array

    @cached_property
    def _magnitudes(self) -> tuple[Matrix, Matrix]:
        return abs(self.hessian), abs(self.matrix)

    def error(self, step: Array, slack: Array, dual: Array, floor: float) -> float:
        """The worst residual, each relative to its own terms plus `floor` times the typical size."""
        lengths, (stiffness, absolute) = np.abs(step), self._magnitudes
        terms = self.standard.over_cones(absolute @ lengths + np.abs(self.rhs) + 0.01 * self.rhs_terms)
        primal = (self.rhs - self.matrix @ step - slack) / (terms + floor * max(largest(step), 1.0))
        terms = stiffness @ lengths + np.abs(self.slope) + 0.01 * self.slope_terms
        typical = max(largest(terms), 1e-3)
        value = max(float(terms @ lengths), typical)
        # Huge multipliers that cancel each other must not excuse a residual.
        terms += np.minimum(np.abs(dual) @ absolute, 1e4 * typical) + floor * typical
        residual = self.hessian @ step + self.slope + dual @ self.matrix
        # A small residual still matters if the step is long in its direction.
        drift = 0.01 * (np.abs(residual) @ lengths) / value
        return largest(np.concatenate([primal, residual / terms, [drift]]))

    def rough(self, step: Array, slack: Array, dual: Array) -> Candidate:
        """An interior point's answer as it is, with the duality gap counted in its error."""
        lengths = np.abs(step)
        value = lengths @ (np.abs(self.slope) + abs(self.hessian) @ lengths)
        gap = abs(slack @ dual) / max(value, 1.0)
        error = np.max([self.error(step, slack, dual, 1.0), gap])
        return Candidate(step, dual, float(error) if np.isfinite(error) else np.inf)

    def polish(self, step: Array, dual: Array, rounds: int) -> Candidate:
        """The best point of a few semismooth Newton steps: each solves with the active cones as equations."""
        best = Candidate(step, dual, np.inf)
        limit = 1e6 * max(largest(step), 1.0)
        for done in range(rounds + 1):
            if not (largest(step) < limit and largest(dual) < 1e30):
                break
            check_deadline()
            slack = self.rhs - self.matrix @ step
            contact = find_contact(self.standard, slack, dual)
            error = self.error(step, contact.slack, contact.dual, 0.01)
            settled = best.error <= POLISHED
            if error < best.error:
                best = Candidate(step, contact.dual, error, contact.held)
            if settled or (done and error <= POLISHED / 30) or done == rounds:
                break
            try:
                step, dual = self._newton(step, slack, contact)
            except np.linalg.LinAlgError:
                break
        return best

    def _newton(self, step: Array, slack: Array, contact: Contact) -> tuple[Array, Array]:
        held, curved = np.flatnonzero(contact.held), contact.curved()
        hessian, rows, misses, dual = self.hessian, self.matrix[held], slack[held], contact.dual.copy()
        if curved:
            normals, curvature = curved
            bent = curvature @ self.matrix
            hessian = hessian + self.matrix.T @ bent
            rows, misses = stacked(rows, normals @ self.matrix), np.concatenate([misses, normals @ slack])
            dual -= curvature @ (slack - contact.slack)
        residual = self.hessian @ step + self.slope + dual @ self.matrix
        move, forces = Saddle(hessian, rows).solve(-residual, misses)
        dual[held] += forces[: len(held)]
        if curved:
            dual += forces[len(held) :] @ normals + bent @ move
        return step + move, dual

    def refuted_by(self, dual: Array) -> bool:
        """Whether a dual in the cones rules out every point up to 10,000 times the size of the data."""
        reach = 1e4 * max(largest(self.rhs_terms), 1.0) * np.abs(dual @ self.matrix).sum()
        return bool(-(self.rhs @ dual) > reach + 1e-13 * (self.rhs_terms @ np.abs(dual)))
