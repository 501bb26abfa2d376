"""Newton's step on the support: the entries in which the penalty is smooth around the point."""

from __future__ import annotations

import math

import numpy as np

from backends.arrays import EPS, Array
from backends.deadline import check_deadline
from backends.newton.solver import CALL
from backends.objective import Position
from backends.proximal.penalty import Penalty, Piece
from backends.proximal.smooth import Smooth
from backends.threads import threads_for

_MOST_DENSE = 2500
_BLOCKED = 8  # multiplications of a factorisation that take as long as one of a product with a vector
_DAMPINGS = (1e-13, 1e-9, 1e-5)  # on a unit diagonal; a support larger than the data's rank needs one
_FORCING, _FIRST_PRODUCTS, _MOST_PRODUCTS = 1e-2, 20, 2000
_HALVINGS = 30


class SupportNewton:
    """By a factorisation where that costs less than conjugate gradients have needed."""

    def __init__(self, smooth: Smooth, penalty: Penalty) -> None:
        self._smooth, self._penalty = smooth, penalty
        self._products = _FIRST_PRODUCTS
        self._product_cost = smooth.step_cost + 10 * smooth.size + 4 * CALL

    def _dense_cost(self, count: int) -> float:
        if count > _MOST_DENSE:
            return math.inf
        return self._smooth.hessian_cost(count) + count**2 * (10 + count / 3 / _BLOCKED)

    def _is_dense(self, count: int) -> bool:
        return self._dense_cost(count) <= 2 * self._products * self._product_cost

    def cost(self, count: int, changes: int) -> float:
        """Of one step on that many entries, in multiplications. `changes` of them just left or joined."""
        if self._is_dense(count):
            return self._dense_cost(count) + changes * (5 * CALL + count**2) + 30 * CALL
        return self._products * self._product_cost + 30 * CALL

    def step(self, position: Position) -> Position | None:
        """A lower point, or one that is nearer to the answer where rounding hides the fall."""
        piece = self._penalty.piece(position.point)
        count = piece.entries.size
        slope = position.gradient[piece.entries] + piece.slope
        if not slope.any():
            return None
        hessian = self._smooth.hessian_on(position, piece.entries) if self._is_dense(count) else None
        if hessian is None:
            move = self._by_conjugate_gradients(position, piece, slope)
        else:
            hessian, start = _with_bending(hessian, piece), position.point[piece.entries]
            with threads_for(hessian.size):  # SciPy's threads would contend with NumPy's
                move = _by_active_set(hessian, slope, piece, start)
        return None if move is None else self._searched(position, piece, move, -float(slope @ move))

    def _searched(self, position: Position, piece: Piece, move: Array, hoped: float) -> Position | None:
        """Along the move, with each entry and group stopped at its kink."""
        penalty, start = self._penalty, position.point[piece.entries]
        before = penalty.value(position.point)
        noise = 16 * EPS * (abs(position.value) + before + np.abs(position.gradient) @ np.abs(position.point))
        for _ in range(_HALVINGS):
            ends = np.minimum(np.maximum(start + move, piece.lower), piece.upper)
            # `start + (bound - start)` may fall short of the bound by rounding.
            ends = np.where(move == piece.lower - start, piece.lower, ends)
            ends = np.where(move == piece.upper - start, piece.upper, ends)
            if (groups := piece.groups) is not None:
                is_reversed = (
                    groups.members & (groups.sums(piece.arms * (piece.arms + move)) <= 0)[groups.owners]
                )
                ends = np.where(is_reversed, penalty.middle[piece.entries], ends)
            point = position.point.copy()
            point[piece.entries] = ends
            trial = position.step(self._smooth.direction(point - position.point), 1.0, point)
            change, blur = trial.change + penalty.value(point) - before, noise + trial.change_noise
            if -math.inf < change < 0 or (abs(change) <= blur and hoped <= 4 * blur):
                return trial
            move = move / 2
        return None

    def _by_conjugate_gradients(self, position: Position, piece: Piece, slope: Array) -> Array | None:
        entries, groups = piece.entries, piece.groups
        diagonal = np.abs(position.hessian_diagonal()[entries])
        if groups is not None:
            stiffness, units = _bending(piece)
            diagonal += stiffness * (1 - units**2)
        diagonal[diagonal == 0] = diagonal.max() or 1.0
        whole, move, residual = np.zeros(position.point.size), np.zeros(entries.size), -slope
        inverse = self._smooth.inverse_hessian(position)

        def preconditioned(vector: Array) -> Array:
            whole[entries] = vector
            return vector / diagonal if inverse is None else inverse(whole)[entries]

        direction = preconditioned(residual)
        first = squared = float(residual @ direction)
        used = 0
        while used < 2 * self._products and squared > _FORCING**2 * first:
            check_deadline()
            used += 1
            whole[entries] = direction
            product = position.hessian_times(whole)[entries]
            if groups is not None:
                product += stiffness * (direction - units * groups.sums(units * direction)[groups.owners])
            curvature = float(direction @ product)
            if not curvature > _DAMPINGS[1] * float(direction @ (diagonal * direction)):
                used = 2 * self._products
                break
            move += squared / curvature * direction
            residual -= squared / curvature * product
            scaled = preconditioned(residual)
            last, squared = squared, float(residual @ scaled)
            direction = scaled + squared / last * direction
        self._products = min(max(used, self._products), _MOST_PRODUCTS)
        return move if move.any() else None

    def failed(self) -> None:
        """A step did little. Products cannot follow a changing support, so a factorisation gains favour."""
        self._products = min(2 * self._products, _MOST_PRODUCTS)


def _bending(piece: Piece) -> tuple[Array, Array]:
    """A group's Hessian is `stiffness (I - u u')`. For each entry, that factor and its part of `u`."""
    groups = piece.groups
    assert groups is not None
    lengths = groups.lengths(piece.arms)
    lengths[-1] = np.inf
    return (groups.weights / lengths)[groups.owners], piece.arms / lengths[groups.owners]


def _with_bending(hessian: Array, piece: Piece) -> Array:
    if piece.groups is not None:
        (stiffness, units), owners = _bending(piece), piece.groups.owners
        hessian -= np.outer(stiffness * units, units) * (owners == owners[:, None])
        hessian.flat[:: len(hessian) + 1] += stiffness
    return hessian


def _by_active_set(hessian: Array, slope: Array, piece: Piece, start: Array) -> Array | None:
    """Heads for the quadratic's minimiser. Whatever reaches its kink stays there, and the rest head on."""
    from scipy.linalg.lapack import dpotrf, dpotrs

    count, roots = len(slope), np.sqrt(np.abs(hessian.diagonal()))
    roots[roots == 0] = roots.max() or 1.0
    hessian /= roots
    hessian /= roots[:, None]
    for damping in _DAMPINGS:
        hessian.flat[:: count + 1] += damping * count
        factor, failure = dpotrf(hessian.T, lower=True, clean=False)
        if not failure:
            break
    else:
        return None
    aim = dpotrs(factor, -slope / roots, lower=True)[0] / roots
    if not np.isfinite(aim).all():
        return None
    move, stops, is_free = np.zeros(count), np.zeros(count), np.ones(count, bool)
    below, above = piece.lower - start, piece.upper - start
    # The inverse on the free entries is the first one less the squares of these rows.
    downdates, held = np.empty((count, count)), 0
    while True:
        check_deadline()
        way = np.where(is_free, aim - move, 0.0)
        length, entries, places = _first_kink(piece, move, way, below, above)
        if not length < 1:
            return np.where(is_free, aim, stops)
        move += length * way
        units = np.zeros((count, entries.size), order="F")
        units[entries, np.arange(entries.size)] = 1.0
        for entry, place, column in zip(entries, places, dpotrs(factor, units, lower=True)[0].T, strict=True):
            if is_free[entry]:
                column -= downdates[:held, entry] @ downdates[:held]
                is_free[entry], stops[entry], move[entry] = False, place, place
                if not column[entry] > 0:
                    return move
                aim += column / roots * ((place - aim[entry]) * roots[entry] / column[entry])
                downdates[held], held = column / math.sqrt(column[entry]), held + 1


def _first_kink(
    piece: Piece, move: Array, way: Array, below: Array, above: Array
) -> tuple[float, Array, Array]:
    """How much of `way` leads to it, the entries that stop there, and their moves."""
    places = np.where(way > 0, above, below)
    lengths = np.where(way != 0, (places - move) / way, np.inf)
    first = lengths.argmin(axis=0, keepdims=True)
    length, groups = float(lengths[first[0]]), piece.groups
    if groups is not None:
        # A group's kink is taken to be where it has gone back by its own length.
        rates = groups.sums(piece.arms * way)[:-1]
        reaches = np.where(rates < 0, groups.sums(piece.arms * (piece.arms + move))[:-1] / -rates, np.inf)
        if reaches.min() < length:
            entries = np.flatnonzero(groups.owners == reaches.argmin())
            return max(float(reaches.min()), 0.0), entries, -piece.arms[entries]
    return max(length, 0.0), first, places[first]
