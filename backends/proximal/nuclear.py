"""The proximal Newton step for a nuclear norm, which has no support, and whose prox takes no uneven metric.

An augmented Lagrangian minimises the quadratic model plus the norm, by semismooth Newton steps.
The whole Hessian enters them, so the units of the data do not set the pace.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from backends.arrays import EPS, Array, largest
from backends.newton.solver import CALL
from backends.objective import Position
from backends.proximal.penalty import Penalty
from backends.proximal.smooth import Smooth
from backends.semismooth import SemismoothNewton, Trial

_MOST_DENSE = 1500
_USUAL = 25  # factorisations in a step
_BLOCKED = 8  # multiplications of a factorisation that take as long as one of a product with a vector
_ROUNDS, _PER_ROUND, _GROWTH = 25, 20, 10.0
_ACCURACY = 1e-9  # of the forces, beside the norm's weight
_HALVINGS = 30


class NuclearNewton:
    """For a penalty that is one nuclear norm and nothing else."""

    def __init__(self, smooth: Smooth, penalty: Penalty) -> None:
        self._smooth, self._penalty = smooth, penalty

    def cost(self) -> float:
        """Of one step, in multiplications; infinite if it does not apply."""
        size, penalty = self._smooth.size, self._penalty
        is_free = penalty.unpenalized & np.isinf(penalty.lower) & np.isinf(penalty.upper)
        is_alone = penalty.blocks[0].is_nuclear and is_free.sum() + penalty.blocks[0].entries.size == size
        if size > _MOST_DENSE or not is_alone:
            return math.inf
        return self._smooth.hessian_cost(size) + _USUAL * (size**3 / 3 / _BLOCKED + 10 * CALL)

    def step(self, position: Position) -> Position | None:
        """A point that is no higher, to rounding."""
        penalty, point = self._penalty, position.point
        hessian = self._smooth.hessian_on(position, np.arange(point.size))
        if hessian is None or not (np.isfinite(hessian).all() and hessian.any()):
            return None
        try:
            end = _Lagrangian(position, hessian, penalty).minimiser()
        except np.linalg.LinAlgError:
            return None
        before = penalty.value(point)
        noise = 16 * EPS * (abs(position.value) + before)
        for _ in range(_HALVINGS):
            trial = position.step(self._smooth.direction(end - point), 1.0, end)
            if -math.inf < trial.change + penalty.value(end) - before <= noise + trial.change_noise:
                return trial
            end = (point + end) / 2
        return None


class _State(NamedTuple):
    move: Array
    gradient: Array
    force: Array  # the next multiplier
    factors: tuple[Array, Array, Array]  # the singular value decomposition that it is clipped from


class _Lagrangian(SemismoothNewton[_State]):
    """With the split-off copy of the matrix minimised out, which leaves the norm's Moreau envelope."""

    damping, damping_range = 1e-12, (1e-13, 1e-6)

    def __init__(self, position: Position, hessian: Array, penalty: Penalty) -> None:
        [block] = penalty.blocks
        self._position, self._hessian, self._weight = position, hessian, block.weight
        self._entries = block.entries if len(block.entries) >= block.entries.shape[1] else block.entries.T
        self._middle = penalty.middle[self._entries]
        self._force, self._stiffness = np.zeros(self._entries.shape), 1.0

    def minimiser(self) -> Array:
        point, entries = self._position.point, self._entries
        stiffest, size = self._hessian.diagonal()[entries].max(), largest(point[entries] - self._middle)
        self._stiffness = min(self._weight / size, stiffest) if size else stiffest
        move, wanted = np.zeros(point.size), _ACCURACY * self._weight
        for _ in range(_ROUNDS):
            noise = 100 * EPS * stiffest * largest((point + move)[entries])
            state = self._state(move)
            state = self.iterate(state, max(self.error(state) / 1e3, wanted), _PER_ROUND, noise)[0]
            # The copy differs from the matrix by this, and its slopes by that times the curvature.
            apart = largest(state.force - self._force) / self._stiffness
            left, values, right = state.factors
            copy = left * (np.maximum(values - self._weight, 0.0) / self._stiffness) @ right
            move, self._force = state.move, state.force
            if max(stiffest * apart, self.error(state)) <= max(wanted, noise):
                break
            self._stiffness = min(_GROWTH * self._stiffness, stiffest)
        end = point + move
        end[entries] = copy + self._middle
        return end

    def _state(self, move: Array) -> _State:
        arms = (self._position.point + move)[self._entries] - self._middle
        left, values, right = np.linalg.svd(self._force + self._stiffness * arms, full_matrices=False)
        force = left * np.minimum(values, self._weight) @ right
        gradient = self._position.gradient + self._hessian @ move
        gradient[self._entries] += force
        return _State(move, gradient, force, (left, values, right))

    def error(self, state: _State) -> float:
        return largest(state.gradient[self._entries]) if state.move.any() else largest(state.gradient)

    def line(self, state: _State, error: float, best: float) -> tuple[float, Trial[_State]]:
        from scipy.linalg import cho_factor, cho_solve

        matrix, entries = self._hessian.copy(), self._entries.reshape(-1)
        matrix[np.ix_(entries, entries)] += self._stiffness * clipping_jacobian(*state.factors, self._weight)
        diagonal = matrix.diagonal()
        np.fill_diagonal(matrix, np.where(diagonal > 0, diagonal * (1 + self.damping), 1.0))
        factor = cho_factor(matrix.T, overwrite_a=True, check_finite=False)
        direction = cho_solve(factor, -state.gradient, check_finite=False)

        def trial(length: float) -> tuple[float, bool, _State]:
            reached = self._state(state.move + length * direction)
            return -float(reached.gradient @ direction), self.error(reached) <= best / 2, reached

        return -float(state.gradient @ direction), trial


def clipping_jacobian(left: Array, values: Array, right: Array, most: float) -> Array:
    """Of clipping the singular values of a tall matrix at `most`, with its entries by rows."""
    clipped, (rows, columns) = np.minimum(values, most), left.shape
    is_below = values <= most
    with np.errstate(all="ignore"):
        both = is_below & is_below[:, None]
        symmetric = np.nan_to_num((clipped - clipped[:, None]) / (values - values[:, None]))
        skew = (clipped + clipped[:, None]) / (values + values[:, None])
        outside = np.where(is_below, 1.0, clipped / values)
    symmetric[both] = skew[both] = 1.0
    basis = np.kron(left, right.T).reshape(-1, columns, columns)
    images = basis * ((symmetric + skew) / 2) + basis.transpose(0, 2, 1) * ((symmetric - skew) / 2)
    jacobian = images.reshape(len(basis), -1) @ basis.reshape(len(basis), -1).T
    jacobian += np.kron(np.eye(rows) - left @ left.T, right.T * outside @ right)
    return jacobian
