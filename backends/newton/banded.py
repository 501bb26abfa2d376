"""Newton's equations on a large face of a box, by factoring a sparse Hessian that is nearly banded."""

from __future__ import annotations

import math

import numpy as np

from backends.arrays import EPS, Array
from backends.newton.system import Proposal, Solution, System

PER_ENTRY = 500  # what ordering and factoring cost for each stored entry, in multiplications


class BandedSolver:
    def __init__(self) -> None:
        self.cost = 0.0  # of the latest factorisation, made or foreseen; infinite if there can be none

    def solve(self, system: System, free: Array, affordable: float) -> Solution | None:
        """`None` if it would cost too much, or the Hessian on the face is not positive definite."""
        position = system.position
        if self.cost > affordable:
            return None
        hessian = position.hessian() if _is_flat_box(system, free) else None
        if hessian is None or isinstance(hessian, np.ndarray):
            self.cost = math.inf
            return None
        from scipy import sparse
        from scipy.sparse.csgraph import reverse_cuthill_mckee
        from scipy.sparse.linalg import splu

        hessian = hessian.tocsr()
        free = free[reverse_cuthill_mckee(hessian[free][:, free], symmetric_mode=True)]
        block = hessian[free][:, free]
        self.cost = PER_ENTRY * block.nnz
        if not block.diagonal().min() > 0:
            return None
        widths = np.arange(free.size) - np.minimum.reduceat(block.indices, block.indptr[:-1])
        self.cost += float(np.sum(widths.astype(float) ** 2))
        if self.cost > affordable:
            return None
        # The shift keeps a singular Hessian's pivots above their rounding.
        shifted = block + sparse.diags_array(4 * EPS * block.diagonal())
        try:
            factors = splu(shifted.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0.0)
        except RuntimeError:
            return None
        if not factors.U.diagonal().min() > 0:
            return None
        step = np.zeros(position.point.size)
        step[free] = -factors.solve(position.gradient[free])
        slope = float(position.gradient @ step)
        real = -slope > system.scaled_norm.slope_rounding(step)
        return Solution([Proposal(step, slope)] if real else [], cost=self.cost)


def _is_flat_box(system: System, free: Array) -> bool:
    """Whether the face lets each free entry move by itself."""
    probe = np.zeros(system.position.point.size)
    probe[free] = np.random.default_rng(0).standard_normal(free.size)
    return system.face.bending is None and np.array_equal(system.face.tangent(probe), probe)
