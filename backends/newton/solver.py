"""Newton steps on the current face, each by the cheaper means."""

from __future__ import annotations

import numpy as np

from backends.newton.banded import BandedSolver
from backends.newton.conjugate import ConjugateGradients
from backends.newton.eigen import solve_by_eigenvalues
from backends.newton.system import Solution, System
from backends.objective import Position
from backends.scaled_norm import ScaledNorm
from backends.sets.base import Cost, Face
from backends.workspace import Workspace

SMALL_FACE = 150  # always decomposed
LARGEST_DECOMPOSED = 1500
STRUGGLE = 50  # products in one solve by conjugate gradients that make a sparse factorisation worth a look
LARGEST_COSTLY_FACE = 400_000  # past this, finding a face of a matrix set costs more than a whole solve
CALL = 10_000  # what a few calls into NumPy cost, in multiplications


def product_cost(work: Workspace) -> float:
    """What a product with the Hessian costs within conjugate gradients, in multiplications."""
    return work.objective.product_cost + 10 * work.objective.size + 4 * CALL


def iteration_cost(work: Workspace) -> float:
    size = work.objective.size
    projection = 0.0 if work.region.cost == Cost.LINEAR else (10 * size**1.5 + 20 * CALL) * work.region.cost
    return work.objective.product_cost + 30 * size + 10 * CALL + projection


def _widened(work: Workspace, face: Face, position: Position) -> Face:
    """Frees the entries that no slope holds on their bounds. Gradient steps would free them one at a time."""
    if face.moving is None:
        return face
    (lower, upper), point, gradient = work.region.bounding_box(), position.point, position.gradient
    moving = face.moving | ((gradient <= 0) & (point < upper)) | ((gradient >= 0) & (point > lower))
    return Face(lambda direction: direction * moving, moving=moving)


class NewtonSolver:
    def __init__(self, work: Workspace) -> None:
        self._work = work
        self._iterative = ConjugateGradients()
        self._banded = BandedSolver()
        self._budget = 50
        self.available = work.region.cost == Cost.LINEAR or work.region.size <= LARGEST_COSTLY_FACE

    def solve(self, position: Position, scaled_norm: ScaledNorm, accuracy: float | None) -> Solution | None:
        """`None` if the set cannot tell its face. Without an `accuracy`, a rough step will do."""
        work = self._work
        face = (
            work.region.face(position.point, position.gradient, scaled_norm.metric)
            if self.available
            else None
        )
        if face is None:
            return None
        if accuracy is None and set(work.region.name.split(" x ")) <= {"box", "free"}:
            face = _widened(work, face, position)
        system = System(position, face, scaled_norm)
        free = np.arange(position.point.size) if face.moving is None else np.flatnonzero(face.moving)
        if (count := free.size) == 0:
            return Solution()
        one_product = product_cost(work)
        direct = count**2 * (100 + count / 3) + 40 * CALL
        if not work.objective.quadratic:
            direct += one_product * count / 5
        affordable = 2 * self._iterative.products * one_product
        struggling = count > SMALL_FACE and self._iterative.products >= STRUGGLE
        if struggling and (factored := self._banded.solve(system, free, affordable)):
            return factored
        decomposable = count <= LARGEST_DECOMPOSED and scaled_norm.weights is not None
        if decomposable and (count <= SMALL_FACE or direct < affordable):
            solution = solve_by_eigenvalues(system, free)
            solution.cost = direct
            return solution
        budget = self._budget if accuracy is None else 10 * self._budget
        solution = self._iterative.solve(system, budget, accuracy)
        if self._iterative.products == budget:
            self._budget = min(2 * self._budget, 2000)
        solution.cost = self._iterative.products * one_product
        return solution
