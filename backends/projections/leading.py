"""The leading eigenpairs of a symmetric matrix, refined one step at a time.

Knyazev's locally optimal block conjugate gradient method (2001). A block finds every copy of a repeated
eigenvalue, up to its width. SciPy's version cannot be stopped on a test of our own, nor widened as it runs.
"""

from __future__ import annotations

import numpy as np

from backends.arrays import Array, Matrix
from backends.sets.eigen import decompose


def _orthonormal_to(basis: Array, block: Array) -> Array:
    """Twice, since the first round turns dependent columns into arbitrary ones."""
    for _ in range(2):
        block = np.linalg.qr(block - basis @ (basis.T @ block))[0]
    return block


class LeadingSpace:
    """Ritz pairs by falling value; each value is at most the eigenvalue of the same rank."""

    def __init__(self, matrix: Matrix, guess: Array) -> None:
        self.matrix = matrix
        self.products = 0  # of the matrix with one vector
        self._basis = self._images = np.empty((len(guess), 0))
        self.width = 0
        self.widen(guess)

    def widen(self, block: Array) -> None:
        self.width += block.shape[1]
        self._search(block)

    def refine(self) -> None:
        self._search(self.residuals)

    def _search(self, block: Array) -> None:
        known = min(self._basis.shape[1], self.width)
        block = _orthonormal_to(self._basis, block)
        self.products += block.shape[1]
        basis, images = np.hstack([self._basis, block]), np.hstack([self._images, self.matrix @ block])
        small = basis.T @ images
        values, turns = decompose(-0.5 * (small + small.T))
        leading, others = turns[:, : self.width], turns[:, self.width :]
        # Keep the direction of the last move too: what the old vectors have outside the new ones.
        kept = np.hstack([leading, others @ np.linalg.qr(others[:known].T)[0]])
        self._basis, self._images = basis @ kept, images @ kept
        self.values, self.vectors = -values[: self.width], self._basis[:, : self.width]
        self.residuals = self._images[:, : self.width] - self.vectors * self.values
